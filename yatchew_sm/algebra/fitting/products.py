"""A quick screen for the products of two or three columns that would improve a fit."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np

from yatchew_sm.algebra.blocks import sum_blocks
from yatchew_sm.algebra.scaling import unit_multiplier
from yatchew_sm.arrays import Floats

from .fit import Fit

# Gives a column's values on some of the rows, so that nobody need store them all.
OnRows = Callable[[slice], Floats]


def promising_products(
    fit: Fit, columns: Sequence[OnRows], targets: Floats, *, with_triples: bool = False
) -> Iterator[tuple[tuple[int, ...], float]]:
    """The numbers of each pair or triple, and about its largest squared t for any target.

    `targets` is a stack of whitened vectors of length 1. It takes one pass over the rows.
    """
    count, nobs, roots = len(columns), fit.nobs, fit.whiten(np.ones(fit.nobs))
    if count < 2:
        return
    pairs = list(combinations(range(count), 2)) if with_triples else []
    firsts, seconds = np.array(pairs, np.intp).reshape(-1, 2).T
    whole = (column(slice(0, nobs)) for column in columns)
    scales = np.array([(one.mean(), unit_multiplier(float(np.ptp(one)))) for one in whole])

    def sums(rows: slice) -> Floats:
        singles = (np.array([column(rows) for column in columns]) - scales[:, :1]) * scales[:, 1:]
        leads = np.vstack([singles, singles[firsts] * singles[seconds]])
        whitened = singles * roots[rows]
        scores = [leads @ (whitened * target[rows]).T for target in targets]
        return np.stack([*scores, leads**2 @ whitened.T**2])

    *scores, lengths = sum_blocks(sums, nobs, (count + len(pairs)) // 4)
    promises = nobs * np.max(np.square(scores), axis=0) / np.where(lengths > 0, lengths, np.inf)
    for lead, row in zip([*((k,) for k in range(count)), *pairs], promises, strict=True):
        for last in range(lead[-1] + 1, count):
            yield (*lead, last), float(row[last])
