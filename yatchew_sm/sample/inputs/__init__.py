"""Reading the user's tables, formulas and design matrix."""
