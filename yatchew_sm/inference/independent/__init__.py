"""Errors that are independent between rows, with equal or unequal variances."""
