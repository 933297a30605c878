"""Quantile regression: its `Estimator`, its solver, its densities and its checks."""
