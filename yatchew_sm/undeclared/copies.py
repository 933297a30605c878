"""Whole rows that repeat more often than chance allows.

Rows with the same regressors form a cell. Discrete outcomes agree within a cell by chance, about as
often as they agree with those of a similar cell: the next on a path, or the next in fitted value.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ..algebra.groupings import Grouping
from ..arrays import Floats, Ints
from ..sample.dimensions import FEWEST_CLUSTERS
from ..sample.sample import Sample
from .explanation import Explanation

# The odds of agreeing within a cell, over the odds by chance.
LEAST_ODDS_RATIO = 5


def repeated_rows(sample: Sample, path: Ints) -> Explanation | None:
    """`path` puts rows with similar regressors side by side."""
    originals = _originals(sample, path, sample.effects)
    if originals is None:
        return None
    return _as_clusters(originals, sample.nobs - int(originals.max()) - 1)


def repeated_across_clusters(sample: Sample, path: Ints) -> Explanation | None:
    """Rows that recur in several of the sample's clusters, as stacked events' controls do.

    Its labels join the clusters that share a row. Each stack has its own effects, so those are not
    compared.
    """
    clusters = sample.dependence.codes
    if clusters is None or clusters.ndim > 1 or sample.dependence.cluster_by is None:
        return None
    originals = _originals(sample, path, ())
    if originals is None:
        return None
    holdings = sparse.csr_array((np.ones(sample.nobs), (originals, clusters)))
    distinct = holdings.shape[0]
    crossing = holdings.nnz - distinct
    if 2 * crossing <= sample.nobs - distinct:  # Most repeats are within a cluster.
        return None
    links = sparse.bmat([[None, holdings], [holdings.T, None]])
    joined = csgraph.connected_components(links, directed=False)[1][distinct:][clusters]
    return _as_clusters(joined, crossing)


def _as_clusters(codes: Ints, duplicates: int) -> Explanation | None:
    labels = pd.Series(codes, name="duplicate rows")
    if labels.nunique() < FEWEST_CLUSTERS:
        return None
    return Explanation("copies", labels, "", 1.0, duplicates=duplicates)


def _originals(sample: Sample, path: Ints, effects: Sequence[Grouping]) -> Ints | None:
    """A number for each distinct row; None unless rows repeat beyond chance."""
    outcomes = pd.factorize(sample.observed)[0]
    # Each copy moves the statistic by about 1 / sqrt(n), so a few cannot explain a rejection.
    fewest = math.sqrt(sample.nobs)
    if sample.nobs - outcomes.max() <= fewest:
        return None
    cells = sample.design.level_codes(sample.design.varying)
    for effect in effects:
        cells = pd.factorize(cells * effect.count + effect.codes)[0]
    originals = pd.factorize(cells * (outcomes.max() + 1) + outcomes)[0]
    if np.count_nonzero(np.bincount(originals) > 1) < fewest:
        return None
    orders = (path, np.argsort(sample.centred_fitted))
    return np.asarray(originals) if _agree_beyond_chance(outcomes, cells, orders) else None


def _agree_beyond_chance(outcomes: Ints, cells: Ints, orders: Sequence[Ints]) -> bool:
    counts, sizes = sparse.csr_array((np.ones(len(cells)), (cells, outcomes))), np.bincount(cells)
    # Each cell counts for its rows less one, which is about its number of independent pairs.
    # One more pair that differs keeps a few lucky ones from giving infinite odds.
    agree = np.sum((_matches(counts, counts) - sizes) / sizes) / (np.sum(sizes - 1) + 1)
    chance = 0.0
    for order in orders:
        chain = pd.unique(cells[order])
        first, second = chain[:-1], chain[1:]
        shares = _matches(counts[first], counts[second]) / sizes[first] / sizes[second]
        chance = max(chance, np.average(shares, weights=sizes[first] + sizes[second] - 2))
    return bool(agree * (1 - chance) > LEAST_ODDS_RATIO * chance * (1 - agree))


def _matches(first: sparse.csr_array, second: sparse.csr_array) -> Floats:
    """For each line of two tables of counts, the pairs of rows that are in the same column."""
    return np.asarray(first.multiply(second).sum(axis=1)).ravel()
