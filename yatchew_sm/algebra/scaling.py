"""Rescaling and standardising columns of any magnitude, without overflow."""

import numpy as np

from yatchew_sm.arrays import Floats

from .blocks import dot


def unit_multiplier(magnitude: Floats | float) -> Floats:
    """The power of two that brings a magnitude to about 1. Multiplying by it rounds nothing."""
    return np.ldexp(1.0, np.minimum(-np.frexp(magnitude)[1], 1000))


def skewness(column: Floats) -> float:
    values = standardise(column)
    return dot(values * values, values) / len(values)


def standardise(column: Floats) -> Floats:
    """Shift and scale a column to mean 0 and variance 1; a constant becomes all zeros."""
    low, high = column.min(), column.max()
    if low == high:
        return np.zeros(len(column))
    values = column * unit_multiplier(max(-low, high))
    values -= values.mean()
    values /= np.sqrt(dot(values, values) / len(values))
    return values
