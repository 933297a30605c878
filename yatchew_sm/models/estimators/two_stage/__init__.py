"""Two-stage least squares: its estimator, its first stages, and its checks in the report."""
