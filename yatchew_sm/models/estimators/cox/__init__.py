"""Cox's model: its partial likelihood, its `Estimator`, and its test of proportional hazards."""
