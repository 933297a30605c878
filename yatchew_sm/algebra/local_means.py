"""Binned means with standard errors, which the residual plots draw."""

from typing import NamedTuple

import numpy as np

from yatchew_sm.arrays import Floats, Ints

from .cluster_variances import largest_variances
from .groupings import Grouping, cells_of
from .scaling import unit_multiplier


class LocalMeans(NamedTuple):
    centres: Floats
    means: Floats
    standard_errors: Floats
    sizes: Floats  # counts of rows, or sums of their weights


def local_means(
    x: Floats, y: Floats, clusters: Ints | None = None, weights: Floats | None = None
) -> LocalMeans:
    """Means of y in bins of x with about equal counts. Equal values of x share a bin.

    `clusters` has a code for each row; for two-way clusters, it has two such vectors.
    """
    bins = _bins(x)
    weights = np.ones(len(x)) if weights is None else weights
    sizes = np.asarray(np.bincount(bins, weights), float)
    shares = weights / sizes[bins]
    multiplier = unit_multiplier(np.abs(y).max())
    scaled = y * multiplier
    means = np.bincount(bins, scaled * shares)
    deviations, spread = (scaled - means[bins]) * shares, float(scaled.std())
    variances = [_variances(deviations, bins, codes, spread) for codes in _partitions(clusters)]
    standard_errors = np.sqrt(largest_variances(variances))
    centres, filled = np.asarray(np.bincount(bins, x * shares), float), sizes > 0
    return LocalMeans(
        centres[filled],
        means[filled] / multiplier,
        standard_errors[filled] / multiplier,
        sizes[filled],
    )


def _partitions(clusters: Ints | None) -> list[Ints | None]:
    if clusters is None or clusters.ndim == 1:
        return [clusters]
    return [*clusters, cells_of(*(Grouping("", codes) for codes in clusters)).codes]


def _variances(deviations: Floats, bins: Ints, clusters: Ints | None, spread: float) -> Floats:
    """The variance of each bin's mean.

    A bin with only one row or cluster cannot show its own, so it gets the variance of all the rows.
    """
    if clusters is not None:  # A cluster's rows in a bin count as one observation.
        count = int(bins.max()) + 1
        cells, places = np.unique(clusters * count + bins, return_inverse=True)
        deviations, bins = np.asarray(np.bincount(places, deviations), float), cells % count
    draws = np.bincount(bins)
    variances = np.bincount(bins, deviations**2) * draws / np.maximum(draws - 1, 1)
    return np.where(draws == 1, spread**2, variances)


def _bins(x: Floats) -> Ints:
    nobs = len(x)
    count = int(np.clip(nobs**0.4, 2, 60))
    cuts = np.sort(x)[np.arange(1, count) * nobs // count]
    # A value that spans several cuts gets a bin to itself.
    repeated = cuts[1:][cuts[1:] == cuts[:-1]]
    edges = np.unique(np.concatenate([cuts, np.nextafter(repeated, np.inf)]))
    return np.searchsorted(edges, x, side="right")
