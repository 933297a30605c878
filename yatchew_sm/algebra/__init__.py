"""Least squares on plain arrays, shared by every test."""
