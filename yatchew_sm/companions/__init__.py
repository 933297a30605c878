"""Companion tests: heteroskedasticity, breaks, nonlinear restrictions, collinearity."""
