"""A shortcut for the calibrated test on large data.

The path is cut into a few hundred stretches at most, called *runs*. The rows of a run are treated
as tied, so the test needs only the runs' totals. A *stop* is a set of rows that really are tied,
and is never split. See "Runs of neighbours" in docs/method.md, and in docs/algebra.md for the
symbols.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from yatchew_sm.algebra.blocks import dot
from yatchew_sm.algebra.effects.splitting import EXACT_ROWS
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.inference.evidence import PathEvidence
from yatchew_sm.inference.kernels import _runs
from yatchew_sm.inference.protocols import PathTest
from yatchew_sm.ordering.stops import Stops

from .run_sums import RunSource, RunSums
from .statistic import ClusterSums, weighted_evidence

# Up to this many rows times columns, a pass for each order is quicker than the runs' algebra.
EXACT_VALUES = 300_000
# An order of n / 5 gets the fewest runs. Each quartering of the order doubles them.
FEWEST_RUNS, MOST_RUNS = 40, 640
# The most pairs of neighbours that may share a cluster, as a share. Totals cannot leave them out.
MOST_RELATED = 0.05
# If removing K's diagonal leaves less than this share of tr K^2, the rest is rounding.
LEAST_SHARE = 1e-9


def suits_runs(fit: Fit, stops: Stops) -> bool:
    """Whether runs would be quicker, and the path passes through its values only once."""
    return fit.nobs > EXACT_ROWS and fit.block.size > EXACT_VALUES and stops.laps == 1


def run_starts(starts: Ints, count: int) -> Ints:
    """Where each of about `count` runs of equal length starts, given where the stops do.

    The cuts are made outwards from the centre, so a reversed path gets the same runs.
    """
    nobs = int(starts[-1])
    cuts = np.arange(1, count // 2, dtype=np.int64) * 2 * nobs // count
    # A stop joins the run that holds its midpoint. One at the very centre is a run of its own.
    doubled = starts[:-1] + starts[1:]
    below = np.searchsorted(doubled, (nobs - np.append(0, cuts)).astype(doubled.dtype), "left")
    above = np.searchsorted(doubled, (nobs + np.append(0, cuts)).astype(doubled.dtype), "right")
    return np.unique(starts[np.concatenate([[0, len(doubled)], below, above])])


class RunPath:
    """A `PathTest` that makes one pass over the rows, whatever the number of orders.

    An order that the runs cannot serve goes to the `exact` test.
    """

    uses_threads: ClassVar[bool] = False

    def __init__(
        self,
        source: RunSource,
        stops: Stops,
        row_scales: Floats | None,
        weight_scales: Floats | None,
        exact: Callable[[], PathTest],
    ) -> None:
        self._fit, self._make_exact = source.fit, exact
        self._starts = starts = run_starts(stops.starts, MOST_RUNS)
        self._stop_starts = stops.starts
        counts = np.ones(len(stops.rows)) if weight_scales is None else weight_scales
        self._total = dot(counts, counts)
        counts = counts if row_scales is None else counts * row_scales
        runs = _runs.label_runs(stops.rows, starts)
        self._sums = source.sums(runs, len(starts) - 1, row_scales, counts)
        self._own_pairs = np.bincount(runs, counts * counts)  # of each row with itself

    @cached_property
    def _exact(self) -> PathTest:
        return self._make_exact()

    def test(self, diff_order: int) -> PathEvidence:
        doublings = max(round(math.log(self._fit.nobs / 5 / diff_order, 4)), 0)
        starts = run_starts(self._stop_starts, min(FEWEST_RUNS << doublings, MOST_RUNS))
        firsts = np.searchsorted(self._starts, starts[:-1])
        sums, weights = _merged(self._sums, firsts), _runs.run_weights(starts, diff_order)
        own = np.diag(weights) @ np.add.reduceat(self._own_pairs, firsts)
        pairs, related = sums.sizes @ weights @ sums.sizes, np.vdot(weights, sums.related)
        traces = _traces(sums, csr_array(weights))
        if related - own > MOST_RELATED * (pairs - own) or traces is None:
            return self._exact.test(diff_order)
        return weighted_evidence(traces, self._fit, float(pairs - related) / self._total)


def _merged(sums: RunSums, firsts: Ints) -> RunSums:
    """The sums for longer runs, which start at these of the shorter ones."""
    if len(firsts) == len(sums.sizes):
        return sums
    edges = np.append(firsts, len(sums.sizes))
    merge = csr_array((np.ones(edges[-1]), np.arange(edges[-1]), edges))
    return sums._replace(
        residuals=merge @ sums.residuals,
        covariance=merge @ (merge @ sums.covariance).T,
        heavy=(merge @ sums.heavy.T).T,
        sizes=merge @ sums.sizes,
        related=merge @ (merge @ sums.related).T,
    )


def _traces(sums: RunSums, weights: csr_array) -> ClusterSums | None:
    """The sums behind the statistic's moments; None if its variance is only rounding.

    They are the traces of K = Z weights Z', and of its powers once its diagonal is removed.
    """
    product, heavy = weights @ sums.covariance, (weights @ sums.heavy.T).T
    turned = product.T.copy()
    trace, squares = float(np.trace(product)), float(np.vdot(turned, product))
    cubes = float(np.vdot(turned, product @ product))
    diagonal = np.einsum("gb,gb->g", heavy, sums.heavy)  # of K
    of_square = np.einsum("gb,gb->g", heavy @ sums.covariance, heavy)  # and of its square
    # The other clusters share the rest of the trace in proportion to their sizes.
    rest = trace - diagonal.sum()
    typical = rest * sums.concentration
    left = squares - dot(diagonal, diagonal) - typical * rest
    # A model that spans the runs leaves only rounding of V, whose trace is about 1 at most.
    if not left > LEAST_SHARE * squares or not trace > LEAST_SHARE * weights.diagonal().min():
        return None
    cubes -= 3 * (dot(diagonal, of_square) + typical * (squares - of_square.sum()))
    cubes += 2 * (dot(diagonal, diagonal**2) + typical**2 * rest)
    return ClusterSums(dot(sums.residuals, weights @ sums.residuals), trace, left, cubes)
