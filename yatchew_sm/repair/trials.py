"""What a change is worth: a BIC that allows for unequal and clustered errors, and for outliers."""

from dataclasses import replace
from functools import cached_property
from itertools import accumulate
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

    def __init__(self, sample: Sample) -> None:
        self.sample, self.fit = sample, sample.fit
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
        """Try a change. None if it cannot beat this merit, or would make the design singular."""
        checkpoint()
        base, columns = self._base(change.replaces), change.columns
        sizes = np.maximum(columns.max(axis=1), -columns.min(axis=1))
        if not np.isfinite(sizes).all() or len(columns) + 3 > base.df_resid:
            return None
        columns *= unit_multiplier(sizes)[:, None]
        columns = base.whiten(columns)
        if self._most_merit(change, base, columns) <= to_beat:
            return None
        added = add_variables(base, columns)
        pruned = _without_spanned(change, added.kept)
        if pruned is None:
            return None
        residuals = added.extra.residuals() * (base.residual_length / self.fit.residual_length)
        now, then = self._now, Deletions.of(residuals, added.leverage)
        pooled = max(then.total / added.df_resid, LEAST_NOISE)
        noise = max(pooled, self._noise(added, then))
        price = coefficient_price(base.nobs) * price_of(change, added.df)

        gain, gains = now.total - then.total, now.without - then.without
        row = int(gains.argmin())
        # A shape that cannot predict the outermost rows will not predict new ones either.
        predicted = dot(now.misses, now.misses) - dot(then.misses, then.misses)
        predicted += 2 * noise * (base.rank + added.df - self.fit.rank)
        merit = min(gain, float(gains[row]), predicted) - price * noise
        is_bought = gains[row] < price * pooled < gain and gains[row] < gain / 4
        return Trial(pruned, gain, merit, row if is_bought else None)

    def _most_merit(self, change: Change, base: Fit, columns: Floats) -> float:
        """An upper bound on a change's merit: the plain BIC, which is quick."""
        left = base.residualise(columns)
        gram, scores = left @ left.T, left @ base.unit_residuals
        lengths = np.sqrt(np.diag(gram))
        is_new = lengths > DERIVED_NOISE * np.sqrt(row_squares(columns))
        cosines = gram[is_new][:, is_new] / np.outer(lengths[is_new], lengths[is_new])
        scores = scores[is_new] / lengths[is_new]
        solved, _, df, _ = np.linalg.lstsq(cosines, scores, rcond=1e-14)
        total = (1 - scores @ solved) * (base.residual_length / self.fit.residual_length) ** 2
        price = coefficient_price(base.nobs) * price_of(change, int(df))
        return float(1 - total - price * total / base.df_resid) if df else -np.inf

    def _noise(self, added: AddedVariables, then: Deletions) -> float:
        """What each new direction would gain by chance, from a sandwich of the new residuals."""
        covariance = self.sample.dependence.score_covariance(added.directions, then.misses)
        return float(np.trace(covariance)) / added.df


def _without_spanned(change: Change, kept: tuple[int, ...]) -> Change | None:
    ends = accumulate(len(piece.columns) for piece in change.pieces)
    counts = [
        sum(end - len(piece.columns) <= j < end for j in kept)
        for piece, end in zip(change.pieces, ends, strict=True)
    ]
    pieces = tuple(piece for piece, count in zip(change.pieces, counts, strict=True) if count)
    is_whole = sum(counts) == sum(len(piece.columns) for piece in pieces)
    # The last piece is what gives a curve its shape.
    has_its_shape = counts[-1] or (pieces and len(change.subjects) == 2)
    return replace(change, pieces=pieces) if is_whole and has_its_shape else None
