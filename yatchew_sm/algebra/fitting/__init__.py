"""Least squares whose rank and residuals do not depend on the units of the columns."""
