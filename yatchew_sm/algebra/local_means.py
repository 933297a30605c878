"""A quick smoother for plots."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .scaling import unit_multiplier


class LocalMeans(NamedTuple):
    centres: Floats
    means: Floats
    standard_errors: Floats
    sizes: Floats  # counts of rows, or sums of their weights


def local_means(
    x: Floats, y: Floats, clusters: Ints | None = None, weights: Floats | None = None
) -> LocalMeans:
    """Means of y in bins of x with about equal counts. Equal values of x share a bin."""
    bins = _bins(x)
    weights = np.ones(len(x)) if weights is None else weights
    sizes = np.asarray(np.bincount(bins, weights), float)
    shares = weights / sizes[bins]
    multiplier = unit_multiplier(np.abs(y).max())
    scaled = y * multiplier
    means = np.bincount(bins, scaled * shares)
    deviations, homes = (scaled - means[bins]) * shares, bins
    if clusters is not None:  # A cluster's rows in a bin count as one draw.
        cells, places = np.unique(clusters * len(sizes) + bins, return_inverse=True)
        deviations, homes = np.asarray(np.bincount(places, deviations), float), cells % len(sizes)
    draws = np.bincount(homes)
    standard_errors = np.sqrt(np.bincount(homes, deviations**2) * draws / np.maximum(draws - 1, 1))
    standard_errors[draws == 1] = scaled.std()
    centres, filled = np.asarray(np.bincount(bins, x * shares), float), draws > 0
    return LocalMeans(
        centres[filled],
        means[filled] / multiplier,
        standard_errors[filled] / multiplier,
        sizes[filled],
    )


def _bins(x: Floats) -> Ints:
    nobs = len(x)
    count = int(np.clip(nobs**0.4, 2, 60))
    cuts = np.sort(x)[np.arange(1, count) * nobs // count]
    # A value that spans several cuts gets a bin to itself.
    repeated = cuts[1:][cuts[1:] == cuts[:-1]]
    edges = np.unique(np.concatenate([cuts, np.nextafter(repeated, np.inf)]))
    return np.searchsorted(edges, x, side="right")
