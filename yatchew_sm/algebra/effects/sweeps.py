"""Sweeps, which subtract fixed effects from whitened vectors without forming the dummies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array, hstack

from yatchew_sm.algebra.fitting.fit import Sweep
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Floats
from yatchew_sm.runtime.threads import checkpoint

MOST_ITERATIONS = 20_000
BATCH_VALUES = 2**22


class OneFactor(Sweep):
    """Subtracts each level's weighted mean."""

    noise = 1e-14

    def __init__(self, factor: Grouping, root_weights: Floats) -> None:
        self.factors, self.rank = [factor], factor.count
        self.leverage = _own_shares(factor, root_weights)
        self._basis = factor.totals(np.sqrt(self.leverage))

    def __call__(self, stack: Floats, *, roughly: bool = False) -> Floats:
        means = np.asarray(self._basis.T @ (self._basis @ stack.T)).T
        if stack.flags.f_contiguous:  # The result then has the layout that `means` has.
            return np.subtract(stack, means, out=means)
        return stack - means

    def fit_sparse(self, columns: csr_array) -> tuple[csr_array, Floats]:
        return self._basis.T, (self._basis.tocsr() @ columns).toarray()


class SeveralFactors(Sweep):
    """Subtracts the effects of several factors together, which it finds by iteration.

    Its `leverage` counts only the first factor. With three or more factors, its `rank` may be too
    high.
    """

    noise = 1e-8

    def __init__(self, factors: Sequence[Grouping], root_weights: Floats) -> None:
        try:
            import within
        except ImportError as error:
            names = " and ".join(factor.name for factor in factors)
            raise ImportError(
                f"Absorbing {names} together needs the package within-py. Install it with "
                "`pip install within-py`, or with this package's [effects] extra."
            ) from error
        self.factors, self._root_weights = factors, root_weights
        self.leverage = _own_shares(factors[0], root_weights)
        repeats = _connected_sets(*factors[:2]) + len(factors) - 2
        self.rank = sum(factor.count for factor in factors) - repeats
        codes = np.array([factor.codes for factor in factors], np.uint32).T
        # The default preconditioner changes with what it has solved, and so with thread timing.
        fixed = within.PreconditionerConfig.Additive()
        self._solver = within.Solver(codes, np.asarray(root_weights**2, float), fixed)
        self._fine, self._rough = (within.LsmrOptions(t, MOST_ITERATIONS) for t in (1e-13, 1e-7))

    def __call__(self, stack: Floats, *, roughly: bool = False) -> Floats:
        left = np.empty(stack.shape)
        for some in self._batches(len(stack)):
            left[some] = self._solve(stack[some], roughly).demeaned.T * self._root_weights
        return left

    def fit_sparse(self, columns: csr_array) -> tuple[csr_array, Floats]:
        dummies = hstack([factor.totals(self._root_weights).T for factor in self.factors], "csr")
        stacks = (columns[:, some].toarray().T for some in self._batches(columns.shape[1]))
        return csr_array(dummies), np.hstack([self._solve(stack, False).x for stack in stacks])

    def _batches(self, count: int) -> list[slice]:
        size = max(2, BATCH_VALUES // len(self._root_weights))
        return [slice(first, first + size) for first in range(0, count, size)]

    def _solve(self, stack: Floats, roughly: bool) -> Any:
        checkpoint()
        values = np.asfortranarray((stack / self._root_weights).T)
        solved = self._solver.solve_batch(values, self._rough if roughly else self._fine)
        if not all(solved.converged):
            raise ValueError(
                "The absorbed effects could not be separated: their levels are too weakly "
                "connected. Keep the well-connected part of the data, or absorb fewer factors."
            )
        return solved


def sweep_of(factors: Sequence[Grouping], root_weights: Floats) -> Sweep:
    if len(factors) > 1:
        return SeveralFactors(factors, root_weights)
    return OneFactor(factors[0], root_weights) if factors else Sweep()


def _own_shares(factor: Grouping, root_weights: Floats) -> Floats:
    """Each row's share of its level's weight, which is its leverage under that factor."""
    weights = root_weights**2
    return weights / np.bincount(factor.codes, weights)[factor.codes]


def _connected_sets(first: Grouping, second: Grouping) -> int:
    """The number of connected sets of levels, where a row links its two levels.

    Each set makes one of the effects redundant.
    """
    size = first.count + second.count
    ends = (first.codes, first.count + second.codes)
    links = csr_array((np.ones(len(first.codes)), np.array(ends, np.int32)), (size, size))
    return int(csgraph.connected_components(links, directed=False, return_labels=False))
