"""Scoring a change by a BIC that allows for unequal variances, clusters and outliers.

A change's *gain* is the share of the sum of squared residuals that it removes. Its *price* is the
BIC penalty for its coefficients, on the same scale. Its *merit* is its gain minus its price, so the
change with the most merit wins, and it must have more than zero.

The merit uses the smallest gain that is found on leaving out any one row, or all the *wild* rows,
which are those whose regressors are extreme outliers.
"""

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

# The penalty is never less than for this many rows. On smaller public data sets, the plain BIC
# accepted terms that made predictions worse.
FEWEST_ROWS = 1000
# A floor on the error variance, and a tie-break. Both favour the simpler of two equal fits.
LEAST_NOISE, TIE = 1e-12, 1e-12


def coefficient_price(nobs: int) -> float:
    """BIC's penalty: how many error variances a coefficient must take off the sum of squares."""
    return math.log(max(nobs, FEWEST_ROWS))


class Trial(NamedTuple):
    """The score of one change."""

    change: Change  # without the terms that the model already spans
    identity: tuple[object, ...]  # of the change as it was proposed
    gain: float
    merit: float


class Deletions(NamedTuple):
    """A fit's sum of squared residuals, and what it would be with some rows left out."""

    total: float
    without: Floats  # on leaving out each row in turn
    tame: float  # on leaving out all the wild rows
    misses: Floats  # each row's leave-one-out residual

    @classmethod
    def of(cls, residuals: Floats, leverage: Floats, wild: Ints, basis: Floats) -> "Deletions":
        """`basis` is the fit's orthonormal basis, at the wild rows only."""
        total, misses = dot(residuals, residuals), residuals * inverse_gap(leverage)
        without, gaps = total - residuals * misses, -basis @ basis.T
        np.fill_diagonal(gaps, 1 - leverage[wild])
        saved = residuals[wild] @ np.linalg.pinv(gaps, 1e-9, hermitian=True) @ residuals[wild]
        return cls(total, without, total - float(saved), misses)


class Judge:
    """Scores changes to one weighted least-squares fit."""

    def __init__(
        self,
        sample: Sample,
        wild: Ints,
        least_gain: float = 0.0,
        roughness: Mapping[str, float] | None = None,
    ) -> None:
        """A change gets no credit for the `wild` rows, and must gain at least `least_gain`.

        In a rough variable, rows that share a value have similar residuals that follow no curve.
        Any term in it then gains more by chance, so its price is multiplied by its `roughness`.
        """
        self._roughness = roughness or {}
        self.sample, self.fit, self._wild, self._least_gain = sample, sample.fit, wild, least_gain
        self._price = coefficient_price(sample.nobs)
        self._without: dict[int, Fit] = {}

    @cached_property
    def now(self) -> Deletions:
        """The sums of squares of the fit with no change."""
        fit, wild = self.fit, self._wild
        return Deletions.of(fit.unit_residuals, fit.leverage, wild, fit.basis[wild])

    def _base(self, replaced: int | None) -> Fit:
        """The fit to add a change to: the model, without any column that the change replaces."""
        if replaced is None:
            return self.fit
        if replaced not in self._without:
            keep = [j for j in range(len(self.sample.design.names)) if j != replaced]
            self._without = {replaced: fit_columns(self.sample, keep)}
        return self._without[replaced]

    def trials(self, changes: Sequence[Change], to_beat: float) -> Iterator[Trial]:
        """Score the changes, skipping any whose merit cannot pass `to_beat` or the best so far."""
        pieces = dict.fromkeys(piece for change in changes for piece in change.pieces)
        scaled = {
            one: self._scaled(one.columns) for one in pieces if np.isfinite(one.columns).all()
        }
        changes = [change for change in changes if all(one in scaled for one in change.pieces)]
        bounds = self._most_merits(changes, scaled) if changes else []
        # Leaving out outliers lowers a curve's merit more than a step's. A kink or a step must not
        # win for that reason, so it must also beat every smooth shape on the plain BIC.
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
        """Score one change; None if it gains too little, adds nothing new, or has too few rows."""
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

        A term gains no more in place of a column than beside it, so the bound also holds for a
        change that replaces one.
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
        """The gain that each new column would have by chance, from a sandwich covariance."""
        covariance = self.sample.dependence.score_covariance(added.directions, then.misses)
        return float(np.trace(covariance)) / added.df


def _without_spanned(change: Change, kept: tuple[int, ...]) -> Change | None:
    """Drop the columns that the model already spans; None if no new shape is left."""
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
