"""Whole rows that repeat more often than chance allows.

Rows with the same regressors form a cell. Discrete outcomes agree within a cell by chance, about as
often as they agree with those of the next cell, or as their rates of differing by one
step and by two steps imply.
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

FEWEST_REPEATED = 8
# Against chance: the ratio of the odds of agreeing, and the gap in standard errors.
LEAST_ODDS_RATIO, LEAST_GAP = 2.5, 3.5
# If outcomes agree by chance this often, a row may have only so many copies on average.
COMMON, MOST_COPIES = 0.1, 4


def repeated_rows(sample: Sample, path: Ints) -> Explanation | None:
    """`path` puts rows with similar regressors side by side."""
    originals = _originals(sample, path, sample.effects)
    if originals is None:
        return None
    seen = (
        f"Of the {sample.nobs:,} rows, {sample.nobs - originals.max() - 1:,} are duplicates of "
        "another in the outcome and every regressor, which is more than chance allows. A merge or "
        "a resample can do that."
    )
    return Explanation("copies", pd.Series(originals, name="duplicate rows"), seen, "", 1.0)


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
    if len(np.unique(joined)) < FEWEST_CLUSTERS:
        return None
    seen = (
        f"Of the {sample.nobs:,} rows, {crossing:,} have the outcome and regressors of a row in "
        "another cluster, which is more than chance allows. Stacking or resampling can do that."
    )
    return Explanation("copies", pd.Series(joined, name="duplicate rows"), seen, "", 1.0)


def _originals(sample: Sample, path: Ints, effects: Sequence[Grouping]) -> Ints | None:
    """A number for each distinct row; None unless rows repeat beyond chance."""
    outcomes = pd.factorize(sample.observed)[0]
    # Each copy moves the statistic by about 1 / sqrt(n), so a few cannot explain a rejection.
    fewest = max(FEWEST_REPEATED, math.sqrt(sample.nobs) / 4)
    if sample.nobs - outcomes.max() <= fewest:
        return None
    cells = sample.design.level_codes(sample.design.varying)
    for effect in effects:
        cells = pd.factorize(cells * effect.count + effect.codes)[0]
    originals = pd.factorize(cells * (outcomes.max() + 1) + outcomes)[0]
    if np.count_nonzero(np.bincount(originals) > 1) < fewest:
        return None
    return np.asarray(originals) if _agree_beyond_chance(sample, cells, path) else None


def _agree_beyond_chance(sample: Sample, cells: Ints, path: Ints) -> bool:
    outcomes, sizes = np.unique(sample.observed, return_inverse=True)[1], np.bincount(cells)
    counts = sparse.csr_array((np.ones(sample.nobs), (cells, outcomes)))
    # Each cell counts for its rows less one, which is about its number of independent pairs.
    weights, per_pair = (sizes - 1) / np.sum(sizes - 1), 1 / np.maximum(sizes * (sizes - 1), 1)
    agree = float(weights @ ((_matches(counts, counts) - sizes) * per_pair))
    pairs = int(np.sum(sizes - 1))
    one, two = (
        float(weights @ (_matches(counts[:, steps:], counts[:, :-steps]) * per_pair))
        for steps in (1, 2)
    )
    # A normal curve through those two rates peaks here. Errors under one step make it sharp.
    peak = one * (one / max(two, 1 / pairs)) ** (1 / 3) if counts.shape[1] > 2 else one
    rates = [one, min(peak, 1.0)]
    for order in (path, np.argsort(sample.centred_fitted)):
        chain = pd.unique(cells[order])
        shares = (
            _matches(counts[chain[1:]], counts[chain[:-1]]) / sizes[chain[1:]] / sizes[chain[:-1]]
        )
        both = weights[chain[1:]] + weights[chain[:-1]]
        rates.append(both @ shares / both.sum() if both.any() else 1.0)
    chance = float(max(rates))
    spread = math.sqrt(max(chance * (1 - chance), 1 / pairs) / pairs)
    has_high_odds = agree * (1 - chance) > LEAST_ODDS_RATIO * chance * (1 - agree)
    # A large cell in which a common outcome is commoner still is a wrong form.
    copies = (agree - chance) * float(weights @ (sizes - 1))
    is_plausible = chance < COMMON or copies <= MOST_COPIES * (1 - chance)
    return has_high_odds and is_plausible and agree - chance > LEAST_GAP * spread


def _matches(first: sparse.csr_array, second: sparse.csr_array) -> Floats:
    """For each line of two tables of counts, the pairs of rows that are in the same column."""
    return np.asarray(first.multiply(second).sum(axis=1)).ravel()
