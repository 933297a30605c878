"""Absorbed fixed effects: the fit of a model with dummies, without forming them."""
