"""Tests of many terms, each added to a fit alone.

Q is the fit's orthonormal basis, e holds its residuals at length 1, and M projects off the model.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.fitting.added_variables import AddedVariables, add_variables
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable

from .evidence import AddedEvidence, Evidence

# Gives a batch of whitened terms on some of the rows, as a new terms x rows array.
Terms = Callable[[slice], Floats]


class ManyTerms(NamedTuple):
    """Terms that are computed on demand, as they are too many to store."""

    total: int
    make: Callable[[slice, slice], Floats]  # takes the terms' numbers, and then the rows


def few_terms(fit: Fit, columns: Sequence[Floats]) -> ManyTerms:
    """Wrap some stored, unweighted columns as `ManyTerms`."""

    def make(some: slice, rows: slice) -> Floats:
        stack = np.array([column[rows] for column in columns[some]])
        return stack if fit.root_weights is None else stack * fit.root_weights[rows]

    return ManyTerms(len(columns), make)


class SingleSums(NamedTuple):
    """The sums that test each term z, where r = Mz is its residual on the model."""

    raw_lengths: Floats  # z'z
    shares: Floats  # Q'z
    lengths: Floats  # r'r
    scores: Floats  # r'e
    variances: Floats  # the robust variance of r'e


def each_alone(
    fit: Fit,
    terms: ManyTerms,
    at_once: int,
    sums_of: Callable[[Terms, int], SingleSums],
    pvalues_of: Callable[[Fit, Floats, Floats, Floats], Floats],
) -> dict[int, Evidence]:
    """Test the terms in batches. `pvalues_of` takes the fit, scores, lengths and variances."""
    found = {}
    for first in range(0, terms.total, at_once):
        count = min(at_once, terms.total - first)
        sums = sums_of(partial(terms.make, slice(first, first + count)), count)
        lengths, scores, variances = sums.lengths, sums.scores, sums.variances
        is_new = lengths > fit.tolerance(np.sqrt(sums.raw_lengths), sums.shares) ** 2
        usable = np.flatnonzero(is_new & (variances > 1e-14 * lengths / fit.nobs))
        pvalues = pvalues_of(fit, scores[usable], lengths[usable], variances[usable])
        for k, pvalue in zip(usable.tolist(), pvalues, strict=True):
            share = (scores[k] ** 2 - variances[k]) / lengths[k]
            found[first + k] = Evidence(float(pvalue), float(share))
    return found


def each_added(
    fit: Fit, columns: Sequence[Floats], test: Callable[[AddedVariables], AddedEvidence]
) -> dict[int, Evidence]:
    """Test a few terms one by one, by the slower test for any number of terms."""
    found = {}
    for k, column in enumerate(columns):
        added = add_variables(fit, fit.whiten(column)[None])
        with suppress(NotApplicable):
            if added.df:
                evidence = test(added)
                found[k] = Evidence(evidence.pvalue, evidence.share)
    return found
