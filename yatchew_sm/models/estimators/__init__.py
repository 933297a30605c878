"""The `Estimator`s: least squares, GLMs, 2SLS, Cox, quantile regression and pooled fits.

Each restates its model as a weighted least-squares problem, which the tests then work on. Each also
has its own checks for the report.
"""
