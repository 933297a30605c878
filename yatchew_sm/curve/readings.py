"""Reading the curves at any values of the variable: their heights, and their slopes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..arrays import Flags, Floats
from .bands import Readings
from .basis import Bases, Basis
from .domains import Domain
from .fitted_form import FittedForm

# The step of a difference, as a share of the gap between two knots.
STEP = 1e-4


@dataclass(frozen=True)
class Reader:
    bases: Bases
    domains: Sequence[Domain]
    form: FittedForm
    params: Floats  # of the model as it was given, for the columns at the form's places
    reference: float | None
    # Without a reference, each curve averages zero over some rows, with these shares.
    x: Floats
    is_counted: Flags
    shares: Floats

    def heights(self, level: int, values: Floats) -> Readings:
        found = self._uncentred(level, values).less(self._origins[level])
        if self.reference is not None:  # Rounding must not give it an error.
            found.gradients[values == self.reference] = found.fitted[values == self.reference] = 0
        return found

    def slopes(self, level: int, values: Floats) -> Readings:
        basis, points = self._basis(level), self.domains[level].points
        if not basis.splines:
            places = np.searchsorted(points, values)
            below, above = (points.take(places + k, mode="clip") for k in (-1, 1))
            rise = self._uncentred(level, above).less(self._uncentred(level, below))
            run = above - below
            return Readings(values, rise.gradients / run[:, None], rise.fitted / run)
        # Short stretches on each side, which miss any step that the user's form has at the value.
        knots = basis.knots
        gaps = np.diff(knots).take(np.searchsorted(knots, values) - 1, mode="clip")
        steps = np.maximum(STEP * gaps, 1e-13 * np.abs(values))
        at_low, at_high = values - 2 * steps < knots[0], values + 2 * steps > knots[-1]
        starts = np.where(at_low, 1, -2), np.where(at_high, -2, 1)
        ends = np.array([values + (start + k) * steps for start in starts for k in (0, 1)])
        columns = self._of_form(level, partial(self.form.at, values=ends.ravel()))
        columns = columns.reshape(*ends.shape, len(self.params))
        secants = (columns[1::2] - columns[::2]) / (ends[1::2] - ends[::2])[:, :, None]
        return self._joined(level, values, basis.slopes_at(values), secants.mean(axis=0))

    def _basis(self, level: int) -> Basis:
        """The one that was fitted, which has any breaks."""
        return self.bases.each[level] or self.domains[level].basis

    def _uncentred(self, level: int, values: Floats) -> Readings:
        functions = self._basis(level).at(values).toarray()
        columns = self._of_form(level, partial(self.form.at, values=values))
        return self._joined(level, values, functions, columns)

    def _of_form(self, level: int, read: Callable[[int], Floats]) -> Floats:
        """If the curves are changes from the first level, so is the fitted form."""
        return read(level) - read(0) if self.bases.each[0] is None else read(level)

    def _joined(self, level: int, values: Floats, functions: Floats, columns: Floats) -> Readings:
        """From the basis's functions and the form's columns, or from the slopes of both."""
        of_bases = np.zeros((len(values), self.bases.width))
        if self.bases.each[level] is not None:
            of_bases[:, self.bases.places[level]] = functions
        of_kept = columns[:, np.isin(self.form.places, self.form.kept)]
        return Readings(values, np.hstack([of_bases, of_kept]), columns @ self.params)

    @cached_property
    def _origins(self) -> list[Readings]:
        """What is taken off each level's heights."""
        levels = range(len(self.domains))
        if self.reference is not None:
            return [self._uncentred(level, np.array([self.reference])) for level in levels]
        x, shares = self.x[self.is_counted], self.shares[self.is_counted]
        mean = partial(self.form.mean, is_counted=self.is_counted, shares=self.shares)
        return [
            self._joined(
                level,
                np.zeros(1),
                (shares @ self._basis(level).at(x))[None],
                self._of_form(level, mean)[None],
            )
            for level in levels
        ]
