"""A quick smoother for plots."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .scaling import unit_factor


class LocalMeans(NamedTuple):
    centres: Floats
    means: Floats
    errors: Floats  # standard errors
    sizes: Ints


def local_means(x: Floats, y: Floats, clusters: Ints | None = None) -> LocalMeans:
    """Means of y in bins of x with about equal counts. Equal values of x share a bin."""
    nobs = len(x)
    count = int(np.clip(nobs**0.4, 2, 60))
    ascending = np.sort(x)
    cuts = ascending[np.arange(1, count) * nobs // count]
    # A value that spans several cuts gets a bin to itself.
    repeated = cuts[1:][cuts[1:] == cuts[:-1]]
    edges = np.unique(np.concatenate([cuts, np.nextafter(repeated, np.inf)]))
    bins = np.searchsorted(edges, x, side="right")
    sizes = np.bincount(bins)
    filled, divisors = sizes > 0, np.maximum(sizes, 1)
    factor = unit_factor(np.abs(y).max())
    scaled = y * factor
    means = np.bincount(bins, scaled) / divisors
    deviations, homes = scaled - means[bins], bins
    if clusters is not None:  # A cluster's rows in a bin count as one draw.
        cells, places = np.unique(clusters * len(sizes) + bins, return_inverse=True)
        deviations, homes = np.asarray(np.bincount(places, deviations), float), cells % len(sizes)
    draws = np.bincount(homes)
    squares = np.bincount(homes, deviations**2)
    errors = np.sqrt(squares * draws / np.maximum(draws - 1, 1)) / divisors
    errors[draws == 1] = scaled.std()
    centres = np.asarray(np.bincount(bins, x / divisors[bins]), float)
    return LocalMeans(
        centres[filled], means[filled] / factor, errors[filled] / factor, sizes[filled]
    )
