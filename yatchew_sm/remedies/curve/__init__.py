"""`estimate_curve`: Yatchew's partial linear model, with a band for the whole curve."""
