"""What a change is worth: a BIC that allows for unequal and clustered errors, and for outliers."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..algebra.blocks import dot, row_squares
from ..algebra.fitting.added_variables import AddedVariables, add_variables
from ..algebra.fitting.fit import Fit
from ..algebra.fitting.leverage import inverse_gap
from ..algebra.fitting.rounding import DERIVED_NOISE
from ..algebra.scaling import unit_multiplier
from ..arrays import Floats
from ..runtime.threads import checkpoint
from ..sample.sample import Sample
from .changes import Change
from .prices import coefficient_price, price_of

# Keeps the simpler of two exact fits ahead.
LEAST_NOISE = 1e-12


class Trial(NamedTuple):
    """What a change would gain. Sums of squares here are shares of the unchanged model's."""

    change: Change  # without the pieces that the model spans
    gain: float
    merit: float  # the gain that no one row accounts for, less the change's price
    price: float
    bought_by: int | None  # the row without which it would not be worth that price


class Deletions(NamedTuple):
    total: float
    without: Floats  # the sum of squares of a fit without each row
    misses: Floats  # each row's residual from that fit

    @classmethod
    def of(cls, residuals: Floats, leverage: Floats) -> "Deletions":
        total, misses = dot(residuals, residuals), residuals * inverse_gap(leverage)
        return cls(total, total - residuals * misses, misses)


class Judge:
    """Tries changes on one weighted least-squares problem."""

    def __init__(self, sample: Sample, *, plain_price: bool = False) -> None:
        self.sample, self.fit = sample, sample.fit
        self._price = coefficient_price(sample.nobs, plain=plain_price)
        self._without: dict[int, Fit] = {}

    @cached_property
    def _now(self) -> Deletions:
        return Deletions.of(self.fit.unit_residuals, self.fit.leverage)

    def _base(self, replaced: int | None) -> Fit:
        if replaced is None:
            return self.fit
        if replaced not in self._without:
            keep = [j for j in range(len(self.sample.design.names)) if j != replaced]
            self._without = {replaced: self.sample.fit_columns(keep)}
        return self._without[replaced]

    def trial(self, change: Change, to_beat: float) -> Trial | None:
        """Try a change. None if it cannot beat this merit, or the model already has it."""
        checkpoint()
        columns = change.columns
        sizes = np.maximum(columns.max(axis=1), -columns.min(axis=1))
        if not np.isfinite(sizes).all():
            return None
        columns *= unit_multiplier(sizes)[:, None]
        columns = self.fit.whiten(columns)
        # A term gains no more in place of a column than beside it, so this bounds both.
        if self._most_merit(change, columns) <= to_beat:
            return None
        base = self._base(change.replaces)
        if len(columns) + 3 > base.df_resid:
            return None
        added = add_variables(base, columns)
        pruned = _without_spanned(change, added.kept)
        if pruned is None:
            return None
        residuals = added.extra.residuals() * (base.residual_length / self.fit.residual_length)
        now, then = self._now, Deletions.of(residuals, added.leverage)
        pooled = max(self.sample.noise_share * then.total / added.df_resid, LEAST_NOISE)
        noise = max(pooled, self._noise(added, then))
        price = self._price * price_of(change, added.df)

        gain, gains = now.total - then.total, now.without - then.without
        row = int(gains.argmin())
        # A shape that cannot predict the outermost rows will not predict new ones either.
        predicted = dot(now.misses, now.misses) - dot(then.misses, then.misses)
        predicted += 2 * noise * (base.rank + added.df - self.fit.rank)
        merit = min(gain, float(gains[row]), predicted) - price * noise
        is_bought = gains[row] < price * pooled < gain and gains[row] < gain / 4
        return Trial(pruned, gain, merit, price * noise, row if is_bought else None)

    def _most_merit(self, change: Change, columns: Floats) -> float:
        """An upper bound on a change's merit: the plain BIC, which is quick."""
        left = self.fit.residualise(columns)
        gram, scores = left @ left.T, left @ self.fit.unit_residuals
        lengths = np.sqrt(np.diag(gram))
        is_new = lengths > DERIVED_NOISE * np.sqrt(row_squares(columns))
        cosines = gram[is_new][:, is_new] / np.outer(lengths[is_new], lengths[is_new])
        scores = scores[is_new] / lengths[is_new]
        solved, _, df, _ = np.linalg.lstsq(cosines, scores, rcond=1e-14)
        total = 1 - scores @ solved
        price = self._price * price_of(change, int(df)) * self.sample.noise_share
        return float(1 - total - price * total / self.fit.df_resid) if df else -np.inf

    def _noise(self, added: AddedVariables, then: Deletions) -> float:
        """What each new direction would gain by chance, from a sandwich of the new residuals."""
        covariance = self.sample.dependence.score_covariance(added.directions, then.misses)
        return float(np.trace(covariance)) / added.df


def _without_spanned(change: Change, kept: tuple[int, ...]) -> Change | None:
    """The change without the columns that add nothing; None if it then loses its shape."""
    pieces, first = [], 0
    for piece in change.pieces:
        own = [j - first for j in kept if first <= j < first + len(piece.columns)]
        first += len(piece.columns)
        if len(own) == len(piece.columns):
            pieces.append(piece)
        elif own:
            pieces.append(piece.only(own))
    # The last piece is what gives a curve its shape.
    if not pieces or (len(change.subjects) == 1 and first - 1 not in kept):
        return None
    is_cut = any(piece not in change.pieces for piece in pieces)
    return replace(change, pieces=tuple(pieces), has_empty_cells=is_cut)
