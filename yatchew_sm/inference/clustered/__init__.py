"""Errors that are related within clusters, or between nearby times."""
