"""New terms for a model: their columns, and the formula code that reproduces them.

The repair, the estimate check and the curve all build on these.
"""
