"""Quantile regression by an interior-point method, after Portnoy and Koenker (1997).

statsmodels' own fit stops near the solution, at a tolerance in the user's units. The tests need to
know on which side each row lies, and for the rows that the fit passes through, in what shares.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from yatchew_sm.arrays import Flags, Floats
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.runtime.threads import checkpoint

MOST_STEPS = 200
# The solver stops once the mean loss is within this share of a typical residual of its minimum.
SETTLED = 1e-10
# A step goes at most this share of the way to a constraint.
SHORT_OF_THE_EDGE = 0.9995
# A row whose share above the fit is within this of 0 or 1 lies wholly on one side.
ROUNDING = 1e-4


@dataclass(frozen=True)
class Intervals:
    """Each outcome as an interval, over which it is spread evenly. An untied one has width 0."""

    centres: Floats
    widths: Floats

    @classmethod
    def around_ties(cls, outcome: Floats) -> "Intervals":
        """Spread each tied value halfway to the next on each side, as if it had been rounded."""
        values, places, counts = np.unique(outcome, return_inverse=True, return_counts=True)
        halves = np.pad(np.diff(values) / 2, 1, "edge")
        below, above = halves[:-1] * (counts > 1), halves[1:] * (counts > 1)
        return cls((values + (above - below) / 2)[places], (above + below)[places])

    @classmethod
    def exact(cls, outcome: Floats) -> "Intervals":
        return cls(outcome, np.zeros(len(outcome)))


class Solved(NamedTuple):
    fitted: Floats
    above: Floats  # the share of each row that lies above the fit: its regression rank score

    @property
    def passes_through(self) -> Flags:
        return (self.above > ROUNDING) & (self.above < 1 - ROUNDING)


class _Move(NamedTuple):
    above: Floats
    coefficients: Floats
    short: Floats
    over: Floats
    length: float  # the share of the step to take, so that all stays positive


def solve(basis: Floats, outcome: Intervals, quantile: float) -> Solved:
    """Minimise the mean check loss over the span of an orthonormal basis.

    `above` and `below` are each row's shares on the two sides of the fit. `short` and `over` are
    the negative and positive parts of its residual, which is ``top - width * above - fitted`` for
    an interval with that top and width. At the solution, ``short * above`` and ``over * below`` are
    0: a row that falls short of the fit has no share above it, and the reverse.
    """
    start = basis @ (outcome.centres @ basis)
    unit = np.abs(outcome.centres - start).mean() + outcome.widths.mean() or 1.0
    widths, above = outcome.widths / unit, np.full(len(basis), 1 - quantile)
    tops, below = (outcome.centres - start) / unit + widths / 2, 1 - above
    target, coefficients = above @ basis, np.zeros(basis.shape[1])
    short, over = (np.maximum(sign * (tops - widths * above), 0) + 0.1 for sign in (-1, 1))

    def move(of_short: Floats, of_over: Floats) -> _Move:
        """Newton's step that would change short * above, and over * below, by these amounts."""
        pulls = slack + of_short / above - of_over / below
        wanted = (pulls * ease + above) @ basis - target
        change = np.linalg.lstsq(equations, wanted, rcond=1e-15)[0]
        rise = (pulls - basis @ change) * ease
        steps = rise, -rise, (of_short - short * rise) / above, (of_over + over * rise) / below
        each = zip(steps, (above, below, short, over), strict=True)
        fastest = max(float(np.max(-step / value)) for step, value in each)
        return _Move(rise, change, *steps[2:], SHORT_OF_THE_EDGE / max(fastest, SHORT_OF_THE_EDGE))

    for _ in range(MOST_STEPS):
        checkpoint()
        gaps = tops - widths * above - basis @ coefficients
        loss = float(short @ above + over @ below) / (2 * len(gaps))
        if loss < SETTLED * max(float(np.median(np.abs(gaps) + widths)), 1e-4):
            return Solved(start + unit * (basis @ coefficients), above)
        slack, ease = gaps + short - over, 1 / (widths + short / above + over / below)
        equations = (basis.T * ease) @ basis
        # Mehrotra's rule: a trial step shows how far the loss can fall, and how the path bends.
        rise, _, to_short, to_over, length = move(-short * above, -over * below)
        left = (short + length * to_short) @ (above + length * rise)
        left += (over + length * to_over) @ (below - length * rise)
        aim = loss * (left / (2 * len(gaps) * loss)) ** 3
        bends = length * to_short * rise, -length * to_over * rise
        best = move(aim - short * above - bends[0], aim - over * below - bends[1])
        above, below = above + best.length * best.above, below - best.length * best.above
        short, over = short + best.length * best.short, over + best.length * best.over
        coefficients = coefficients + best.length * best.coefficients
    raise NoEstimate("The quantile regression did not converge. Look for missing-value codes.")


def check_loss(residuals: Floats, quantile: float) -> float:
    return float(residuals @ (quantile - (residuals < 0)))
