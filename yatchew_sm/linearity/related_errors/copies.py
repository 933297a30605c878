"""Finding repeated rows, such as those of a bad merge or of stacked imputations.

Rows with the same regressors form a *cell*. Copies are rows of a cell that also share their
outcome. A discrete outcome does that by chance too, so we compare with two chance rates: how often
a row agrees with one in a similar cell, and how often two outcomes in a cell are one step apart.
Stacked imputations differ in some regressors, so we also try the cells of each regressor alone.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from yatchew_sm.algebra.groupings import Grouping, cells_of
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.ordering.path import calibrated_path
from yatchew_sm.ordering.stops import sort_columns
from yatchew_sm.sample.sample import Sample

from .excerpt import small_factors

# The odds of agreeing within a cell, over the odds by chance: for whole rows, and one regressor.
WHOLE_ODDS_RATIO, PARTIAL_ODDS_RATIO = 5, 20
# Partial copies must be this share of the rows. Fewer come from rounding, not from imputations.
LEAST_PARTIAL_SHARE = 0.25
# Heaped outcomes agree within cells too, but seldom, and they also recur across cells. So copies
# must agree this often, or else account for this share of the outcome's ties.
LEAST_AGREEMENT, MOST_TIES = 0.15, 0.9
NAME = "duplicate rows"


@dataclass(frozen=True)
class Copies(Grouping):
    """Groups that each hold one row and its copies."""

    # False if each cell has many outcomes, so that heaping could give the same picture.
    are_certain: bool


def repeated_rows(sample: Sample, regressors: Sequence[Floats]) -> Copies | None:
    """Group each row with its copies; None unless rows repeat more often than by chance."""
    # Each copy moves a statistic by about 1 / sqrt(n), so a few do no harm.
    fewest = math.sqrt(sample.nobs)
    if _repeats(sample.observed) < fewest:
        return None
    outcomes, found = Grouping("outcome", pd.factorize(sample.observed, sort=True)[0]), []
    for cells, columns, is_whole in _cells(sample, regressors, fewest):
        alike = cells_of(Grouping("cell", cells), outcomes).codes
        repeats = sample.nobs - alike.max() - 1
        if np.count_nonzero(np.bincount(alike) > 1) < fewest:
            continue
        if not is_whole and repeats < LEAST_PARTIAL_SHARE * sample.nobs:
            continue
        odds_ratio = WHOLE_ODDS_RATIO if is_whole else PARTIAL_ODDS_RATIO
        agreement = _agreement(outcomes.codes, cells, _chains(sample, cells, columns), odds_ratio)
        is_the_cause = is_whole and repeats >= MOST_TIES * (sample.nobs - outcomes.count)
        if agreement >= LEAST_AGREEMENT or (agreement and is_the_cause):
            found.append(Copies(NAME, alike, agreement >= LEAST_AGREEMENT))
    if not found:
        return None
    codes = reduce(joined, found[1:], Grouping(NAME, found[0].codes)).codes
    return Copies(NAME, codes, any(one.are_certain for one in found))


def _repeats(values: Floats) -> int:
    ascending = np.sort(values)
    return int(np.count_nonzero(ascending[1:] == ascending[:-1]))


def _cells(
    sample: Sample, regressors: Sequence[Floats], fewest: float
) -> Iterator[tuple[Ints, Sequence[Floats], bool]]:
    """Yield each way to form cells: their codes, their columns, and whether all columns count."""
    tied = [(x, pd.factorize(x)[0]) for x in regressors if _repeats(x) >= fewest]
    if len(tied) == len(regressors):
        parts = [*(Grouping("", codes) for _, codes in tied), *small_factors(sample)]
        everyone = Grouping("", np.zeros(sample.nobs, np.intp))  # A model may have no regressor.
        yield cells_of(everyone, *parts).codes, regressors, True
    yield from ((codes, [x], False) for x, codes in tied if codes.max() >= fewest)


def _chains(sample: Sample, cells: Ints, columns: Sequence[Floats]) -> Iterator[Ints]:
    """Yield orders of the cells that put similar ones side by side."""
    sizes, members = np.bincount(cells), np.empty(cells.max() + 1, np.intp)
    members[cells] = np.arange(len(cells))
    yield np.argsort(np.bincount(cells, sample.centred_fitted) / sizes)
    if columns:
        yield calibrated_path(sort_columns(np.array([x[members] for x in columns]))).rows


def _agreement(outcomes: Ints, cells: Ints, chains: Iterator[Ints], odds_ratio: float) -> float:
    """How often two rows of a cell share an outcome; 0 unless that is beyond chance."""
    counts, sizes = sparse.csr_array((np.ones(len(cells)), (cells, outcomes))), np.bincount(cells)
    # Each cell counts for its rows less one, which is about its number of independent pairs.
    # One more pair that differs keeps a few lucky ones from giving infinite odds.
    agree = np.sum((_matches(counts, counts) - sizes) / sizes) / (np.sum(sizes - 1) + 1)

    def beats(chance: float) -> bool:
        return bool(agree * (1 - chance) > odds_ratio * chance * (1 - agree))

    def with_the_next(chain: Ints) -> float:
        first, second = chain[:-1], chain[1:]
        shares = _matches(counts[first], counts[second]) / sizes[first] / sizes[second]
        return float(np.average(shares, weights=sizes[first] + sizes[second] - 2))

    one_step = np.sum(_matches(counts[:, 1:], counts[:, :-1]) / sizes) / (np.sum(sizes - 1) + 1)
    is_beyond = len(sizes) > 1 and beats(one_step) and all(map(beats, map(with_the_next, chains)))
    return float(agree) if is_beyond else 0.0


def _matches(first: sparse.csr_array, second: sparse.csr_array) -> Floats:
    """For each line of two tables of counts, the pairs of rows that are in the same column."""
    return np.asarray(first.multiply(second).sum(axis=1)).ravel()


def crossing(copies: Grouping, clusters: Grouping) -> int:
    """Count the copies that are in another cluster than their original; 0 unless most are."""
    apart = cells_of(copies, clusters).count - copies.count
    return apart if 2 * apart > len(copies.codes) - copies.count else 0


def joined(first: Grouping, second: Grouping) -> Grouping:
    """The smallest groups that split no group of either."""
    shared = sparse.csr_array((np.ones(len(first.codes)), (first.codes, second.codes)))
    links = sparse.bmat([[None, shared], [shared.T, None]])
    components = csgraph.connected_components(links, directed=False)[1]
    return Grouping(NAME, components[first.codes].astype(np.intp))
