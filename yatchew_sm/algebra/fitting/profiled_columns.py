"""Adding sparse columns to a Cox model, whose baseline hazard has been profiled out.

The model is fitted as a weighted least-squares problem that takes the baseline as known. Estimating
the baseline costs information, so the true information matrix is that problem's less a term R'R.
See docs/algebra.md, "Cox models".
"""

from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from yatchew_sm.arrays import Floats

from .fit import Fit
from .net_columns import Influences, NetColumns


class Baseline(Protocol):
    """What is needed of the partial likelihood. Its methods take unweighted n x k columns."""

    @property
    def predictor(self) -> Floats:
        """The linear predictor at which the least-squares problem was set up."""

    @property
    def expected(self) -> Floats:
        """Each row's expected number of events, which is its weight in that problem."""

    @property
    def residuals(self) -> Floats:
        """The martingale residuals, times any weights."""

    def lost(self, columns: Floats | csr_array) -> Floats:
        """R, where R'R is the information that these columns lose. It is 0 for a constant."""

    def met(self, columns: Floats) -> Floats:
        """For each row, the columns' means over the risk sets, averaged over its follow-up."""

    def row_scores(self, columns: Floats) -> Floats:
        """Each row's contribution to the columns' scores: its score residuals."""


class ProfiledColumns(NetColumns):
    """The equations of Newton's step, for the fit's own columns and the added ones together."""

    def __init__(
        self, fit: Fit, columns: csr_array, plain: csr_array, baseline: Baseline, fitted: Floats
    ) -> None:
        """`columns` are whitened, and `plain` are the same unweighted. `fitted` is from `fit`."""
        super().__init__(fit, columns, None)
        self._baseline, self._roots = baseline, fit.whiten(np.ones(fit.nobs))[:, None]
        unit = baseline.expected.max() ** -0.5  # Whitening divides the weights by the largest.
        of_basis = baseline.lost(fit.basis / self._roots) * unit
        of_columns = baseline.lost(plain) * unit
        of_columns -= of_basis @ self.shares
        # The fit has taken a step from the predictor, as if the baseline were known.
        step = fit.solution.to_unit_scale(fitted - baseline.predictor)
        of_step = baseline.lost(step[:, None])[:, 0] * unit

        self._inverse = np.linalg.inv(np.eye(fit.rank) - of_basis.T @ of_basis)
        crossed = of_basis.T @ of_columns
        rises, gains = self._inverse @ (of_step @ of_basis), self._inverse @ crossed
        values, vectors = np.linalg.eigh(self.gram - of_columns.T @ of_columns - crossed.T @ gains)
        self.gram = (vectors * np.maximum(values, 0)) @ vectors.T  # Rounding can give less than 0.
        self.scores = self.scores + of_step @ of_columns + rises @ crossed
        self.shares, self.shift = self.shares - gains, -rises

    def influences(self, combinations: Floats, of_basis: Floats) -> Influences:
        baseline, solution = self._baseline, self.fit.solution
        rows, mixture, _ = super().influences(combinations, self._inverse @ of_basis)
        plain = rows(slice(None)) / self._roots
        apart = plain - baseline.met(plain)
        # An event is compared with those at risk at its own time, not over its whole follow-up.
        more = baseline.row_scores(plain) - apart * baseline.residuals[:, None]
        more = solution.to_unit_scale(more) / baseline.expected.max()
        apart *= self._roots
        return Influences(lambda some: apart[some].copy(), mixture, more)
