"""`NetColumns` for a likelihood from which a baseline has been profiled out, as Cox's.

Its information is the least-squares problem's, less R'R. docs/algebra.md derives the rest.
"""

from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from yatchew_sm.arrays import Floats

from .fit import Fit
from .net_columns import Influences, NetColumns


class Baseline(Protocol):
    """Columns are unweighted, with a line for each row."""

    @property
    def predictor(self) -> Floats:
        """Where the least-squares problem was posed."""

    @property
    def expected(self) -> Floats:
        """The weights of that problem."""

    @property
    def residuals(self) -> Floats:
        """The scores of the predictor."""

    def lost(self, columns: Floats | csr_array) -> Floats:
        """R for these columns. It is 0 for a constant."""

    def met(self, columns: Floats) -> Floats:
        """The part of each row's values that the baseline takes."""

    def row_scores(self, columns: Floats) -> Floats:
        """Each row's part in the columns' scores."""


class ProfiledColumns(NetColumns):
    """The equations of Newton's step for the fit's own columns and B together."""

    def __init__(
        self, fit: Fit, columns: csr_array, plain: csr_array, baseline: Baseline, fitted: Floats
    ) -> None:
        """`plain` has the columns before they were whitened. `fitted` are the fit's own values."""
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
