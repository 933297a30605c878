"""`check_estimate`: one coefficient, estimated again with flexible controls.

`check.py` is the entry point. It finds the `controls`, and has `refit` add terms in them:
`candidates` and `indices` propose terms, and `selection` chooses among them. `comparison` then
tests the change in the estimate, and `cautions` gives any reasons to doubt it.
"""
