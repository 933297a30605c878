"""One implementation of `sample.estimator.Estimator` for each way to estimate a mean."""
