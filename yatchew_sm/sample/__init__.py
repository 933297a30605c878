"""The `Sample`: a model and its rows, in one form whichever library fitted it."""
