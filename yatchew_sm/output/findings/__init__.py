"""What the checks find, as data, and its wording: one module for each topic."""
