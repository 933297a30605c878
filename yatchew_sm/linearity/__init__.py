"""Tests of the functional form of the mean."""
