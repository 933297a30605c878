"""Quantile regression: its solver, the density of its errors, and its `Estimator`."""
