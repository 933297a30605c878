"""Testing a dose within each period, and jointly over the periods."""

from collections.abc import Sequence

import numpy as np

from yatchew_sm.algebra.groupings import Grouping, cells_of
from yatchew_sm.algebra.polynomial import polynomial_basis
from yatchew_sm.arrays import Floats
from yatchew_sm.ordering.path import path_within
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.results.panels import Periods
from yatchew_sm.sample.columns.doses import Dose
from yatchew_sm.sample.columns.regressors import Regressor
from yatchew_sm.sample.sample import Sample


def testable_dose(sample: Sample, regressor: Regressor) -> Dose | None:
    """The regressor's dose, unless all the errors within a period may be related."""
    dose = regressor.dose
    return None if dose is None or sample.dependence.contains(dose.periods) else dose


def testable_doses(sample: Sample, regressors: Sequence[Regressor]) -> list[Dose]:
    return [dose for one in regressors if (dose := testable_dose(sample, one))]


def path_by_period(
    sample: Sample, regressors: Sequence[Regressor], signs: Sequence[int] = (1,)
) -> Stops | None:
    """The path through the signed regressors, one period after another; None if none is a dose."""
    doses = [testable_dose(sample, regressor) for regressor in regressors]
    if not any(doses):
        return None
    periods = cells_of(*(dose.periods for dose in doses if dose))
    columns = [(dose or one).values for dose, one in zip(doses, regressors, strict=True)]
    return path_within(np.array(columns) * np.array(signs)[:, None], periods.codes)


def powers_by_period(dose: Dose, degree: int) -> Floats:
    """Polynomials in the dose (q x n), separately for each period but the first.

    The unit effects absorb any function of the dose, so one period must be left out.
    """
    return _in_each(dose.periods, polynomial_basis(dose.values[None], degree)[1:])


def _in_each(periods: Grouping, stack: Floats) -> Floats:
    dummies = periods.codes == np.arange(1, periods.count)[:, None]
    return np.asarray(dummies[:, None] * stack).reshape(-1, len(periods.codes))


def dose_notes(sample: Sample, regressors: Sequence[Regressor]) -> tuple[str, ...]:
    return tuple(
        f"Since {dose.constancy}, it is tested within {dose.periods.count:,} groups of rows by "
        f"{dose.periods.name}, jointly."
        for dose in testable_doses(sample, regressors)
    )


def plotted_periods(dose: Dose | None) -> Periods | None:
    """What a plot needs to draw a line for each period."""
    if dose is None:
        return None
    return Periods(name=dose.periods.name, codes=dose.periods.codes, labels=dose.labels)
