"""What a change is worth: a BIC that allows for unequal and clustered errors, and for outliers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.blocks import dot, row_squares
from yatchew_sm.algebra.fitting.added_variables import AddedVariables, add_variables
from yatchew_sm.algebra.fitting.fit import Fit, inverse_gap
from yatchew_sm.algebra.fitting.rounding import DERIVED_NOISE
from yatchew_sm.algebra.scaling import unit_multiplier
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.remedies.terms.changes import Change, Piece
from yatchew_sm.runtime.threads import checkpoint
from yatchew_sm.sample.fitting import fit_columns
from yatchew_sm.sample.sample import Sample

# On fewer rows, BIC's own price bought terms that predicted worse on public data.
FEWEST_ROWS = 1000
# These keep the simpler of two equal fits ahead.
LEAST_NOISE, TIE = 1e-12, 1e-12


def coefficient_price(nobs: int) -> float:
    """The fall in the sum of squares that one coefficient must bring, in error variances."""
    return math.log(max(nobs, FEWEST_ROWS))


class Trial(NamedTuple):
    """What a change would gain. Sums of squares here are shares of the unchanged model's."""

    change: Change  # without the pieces that the model spans
    identity: tuple[object, ...]  # of the change that was tried
    gain: float
    merit: float  # the gain that neither one row nor the wild rows account for, less the price


class Deletions(NamedTuple):
    total: float
    without: Floats  # the sum of squares of a fit without each row
    tame: float  # and without all the wild rows
    misses: Floats  # each row's residual from the fit without it

    @classmethod
    def of(cls, residuals: Floats, leverage: Floats, wild: Ints, basis: Floats) -> "Deletions":
        """`basis` has the wild rows of the fit's basis."""
        total, misses = dot(residuals, residuals), residuals * inverse_gap(leverage)
        without, gaps = total - residuals * misses, -basis @ basis.T
        np.fill_diagonal(gaps, 1 - leverage[wild])
        saved = residuals[wild] @ np.linalg.pinv(gaps, 1e-9, hermitian=True) @ residuals[wild]
        return cls(total, without, total - float(saved), misses)


class Judge:
    """Tries changes on one weighted least-squares problem."""

    def __init__(
        self,
        sample: Sample,
        wild: Ints,
        least_gain: float = 0.0,
        roughness: Mapping[str, float] | None = None,
    ) -> None:
        """A change gets no credit for the `wild` rows, and must gain at least `least_gain`.

        A term in a rough variable gains more by chance, by the factor that `roughness` has for it.
        """
        self._roughness = roughness or {}
        self.sample, self.fit, self._wild, self._least_gain = sample, sample.fit, wild, least_gain
        self._price = coefficient_price(sample.nobs)
        self._without: dict[int, Fit] = {}

    @cached_property
    def now(self) -> Deletions:
        fit, wild = self.fit, self._wild
        return Deletions.of(fit.unit_residuals, fit.leverage, wild, fit.basis[wild])

    def _base(self, replaced: int | None) -> Fit:
        if replaced is None:
            return self.fit
        if replaced not in self._without:
            keep = [j for j in range(len(self.sample.design.names)) if j != replaced]
            self._without = {replaced: fit_columns(self.sample, keep)}
        return self._without[replaced]

    def trials(self, changes: Sequence[Change], to_beat: float) -> Iterator[Trial]:
        """Try those of the changes that might have the most merit, and more than `to_beat`."""
        pieces = dict.fromkeys(piece for change in changes for piece in change.pieces)
        scaled = {
            one: self._scaled(one.columns) for one in pieces if np.isfinite(one.columns).all()
        }
        changes = [change for change in changes if all(one in scaled for one in change.pieces)]
        bounds = self._most_merits(changes, scaled) if changes else []
        # Outlying rows count against a curve more than against a step, which must not win by that.
        smooth = (bound for bound, one in zip(bounds, changes, strict=True) if not one.is_threshold)
        best_smooth = max(smooth, default=-np.inf)
        for k in np.argsort(np.negative(bounds), kind="stable").tolist():
            if bounds[k] <= to_beat:
                break
            if changes[k].is_threshold and bounds[k] <= best_smooth:
                continue
            trial = self._trial(changes[k], np.vstack([scaled[one] for one in changes[k].pieces]))
            if trial is not None:  # In a tie the earlier wins, since it is simpler.
                yield trial._replace(merit=trial.merit - k * TIE)
                to_beat = max(to_beat, trial.merit - len(changes) * TIE)

    def _scaled(self, columns: Floats) -> Floats:
        sizes = np.maximum(columns.max(axis=1), -columns.min(axis=1))
        return self.fit.whiten(columns * unit_multiplier(sizes)[:, None])

    def _trial(self, change: Change, columns: Floats) -> Trial | None:
        """None if the change gains too little, or the model has it already."""
        checkpoint()
        base = self._base(change.replaces)
        if len(columns) + 3 > base.df_resid:
            return None
        added = add_variables(base, columns)
        pruned = _without_spanned(change, added.kept)
        if pruned is None:
            return None
        residuals = added.extra.residuals() * (base.residual_length / self.fit.residual_length)
        basis = np.hstack([base.basis[self._wild], added.directions[self._wild]])
        now, then = self.now, Deletions.of(residuals, added.leverage, self._wild, basis)
        pooled = max(self.sample.noise_share * then.total / added.df_resid, LEAST_NOISE)
        rough = 1.0 if change.subjects[1:] else self._roughness.get(change.name, 1.0)
        noise = max(pooled * rough, self._noise(added, then))
        price = self._price * change.price(added.df)

        gain, gains = now.total - then.total, now.without - then.without
        if gain < self._least_gain:
            return None
        least = min(gain, float(gains.min()), now.tame - then.tame)
        return Trial(pruned, change.identity, gain, least - price * noise)

    def _most_merits(
        self, changes: Sequence[Change], scaled: Mapping[Piece, Floats]
    ) -> list[float]:
        """An upper bound on each change's merit: the plain BIC, from one pass over the rows.

        A term gains no more in place of a column than beside it, so this bounds both.
        """
        columns = np.vstack(list(scaled.values()))
        owners = [piece for piece, own in scaled.items() for _ in own]
        left = self.fit.residualise(columns)
        gram, scores = left @ left.T, left @ self.fit.unit_residuals
        lengths = np.sqrt(np.diag(gram))
        is_new, bounds = lengths > DERIVED_NOISE * np.sqrt(row_squares(columns)), []
        for change in changes:
            own = np.flatnonzero(is_new & [piece in change.pieces for piece in owners])
            cosines = gram[own][:, own] / np.outer(lengths[own], lengths[own])
            solved, _, df, _ = np.linalg.lstsq(cosines, scores[own] / lengths[own], rcond=1e-14)
            gain = float(scores[own] / lengths[own] @ solved)
            price = self._price * change.price(int(df)) * self.sample.noise_share
            matters = df > 0 and gain >= self._least_gain
            bounds.append(gain - price * (1 - gain) / self.fit.df_resid if matters else -np.inf)
        return bounds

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
    if not pieces or (len(change.subjects) == 1 and pieces[-1] is not change.pieces[-1]):
        return None
    return replace(change, pieces=tuple(pieces))
