"""Generalised linear models: logit, probit, Poisson and the rest."""
