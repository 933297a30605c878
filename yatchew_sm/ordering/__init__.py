"""Putting the rows in order, so that similar ones lie side by side.

Such an order is a *path*, and a set of rows that are tied on it is a *stop*. `path.py` builds the
calibrated test's path, and `subcubes.py` the classic test's.
"""
