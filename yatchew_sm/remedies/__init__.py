"""What to do about a wrong form: repair the formula, check an estimate, or draw a curve."""
