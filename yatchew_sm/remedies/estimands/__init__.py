"""What a fit says of one variable: a coefficient or an average effect, and its error."""
