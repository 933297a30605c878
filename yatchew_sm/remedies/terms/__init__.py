"""The terms that could be added to a model: their columns, and their checked spellings."""
