"""How much each row moves the fit: Cook's distance, studentized residuals and far-out values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yatchew_sm.algebra.fitting.added_variables import add_variables
from yatchew_sm.algebra.fitting.fit import FULL_LEVERAGE_GAP, inverse_gap
from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.results.report import InfluentialRow
from yatchew_sm.sample.checks import OwnChecks
from yatchew_sm.sample.columns.regressors import Regressor
from yatchew_sm.sample.fitting import fit_rows, left_out_error
from yatchew_sm.sample.inputs.values import is_two_valued
from yatchew_sm.sample.sample import Sample

LISTED = 5  # the number of most influential rows to report
# A value is far out if its gap to the others is this many times their range.
FAR_OUT = 10
SLIGHT_OVERDISPERSION = 1.5  # up to this, printed distances are not adjusted

NamedValues = tuple[str, Floats]


@dataclass(frozen=True)
class SharedValue:
    """Rows that share a far-out value. Each hides the others from Cook's distance."""

    name: str
    value: float
    rows: Ints
    others: tuple[float, float]  # the range of the remaining rows


@dataclass(frozen=True)
class Influence:
    studentized: Floats  # internally; 0 for a row that is fitted exactly
    rows: tuple[InfluentialRow, ...]  # the most influential, in order
    exactly_fitted: int  # the number of rows with a leverage of 1
    columns: Sequence[NamedValues]  # the numeric variables and the outcome
    shared_values: tuple[SharedValue, ...]
    overdispersion: float  # the factor by which a GLM's overdispersion inflates the distances
    is_by_leverage: bool  # whether a row's leverage and residual decide its distance

    @property
    def divisor(self) -> float:
        """What the printed distances are divided by. A slight overdispersion is ignored."""
        return self.overdispersion if self.overdispersion > SLIGHT_OVERDISPERSION else 1.0

    def remote_value(self, place: int) -> tuple[str, float] | None:
        """The name and value of a variable in which this row is far out, if there is one.

        Its gap to the other rows must exceed their range.
        """
        for name, column in self.columns:
            value, others = column[place], np.delete(column, place)
            if max(value - others.max(), others.min() - value) > np.ptp(others):
                return name, float(value)
        return None


def measure_influence(sample: Sample, regressors: Sequence[Regressor], own: OwnChecks) -> Influence:
    """Find the rows that move the fit most, and far-out values that several rows share.

    A GLM's distances use its own dispersion, and are the one-step approximation.
    """
    fit = sample.fit
    inverse = inverse_gap(fit.leverage)
    studentized = fit.unit_residuals * np.sqrt(fit.df_resid * inverse)
    exact, dispersion = 1 - fit.leverage <= FULL_LEVERAGE_GAP, own.dispersion
    given = own.influence()
    if given is not None:
        distances = given.distances
        studentized = studentized if given.residuals is None else given.residuals
    else:
        distances = studentized**2 * fit.leverage * inverse / max(fit.parameters, 1)
        for place in _not_for_lack_of_company(sample, exact)[:LISTED]:
            distances[place], studentized[place] = _by_refitting(sample, place)
    ratio = 1.0 if dispersion is None else fit.mean_square / dispersion
    distances, studentized = distances * ratio, studentized * ratio**0.5 * sample.traits.direction
    top = np.argpartition(-distances, min(LISTED, fit.nobs) - 1)[:LISTED]
    rows = tuple(
        InfluentialRow(
            place=place,
            label=sample.lookup.row_label(place),
            cooks_distance=float(distances[place]),
            leverage=float(fit.leverage[place]),
            studentized=float(studentized[place]),
        )
        for place in sorted(top.tolist(), key=lambda place: (-distances[place], place))
    )
    columns = [(regressor.name, regressor.values) for regressor in regressors]
    columns.append((sample.outcome_name, sample.observed))
    shared = tuple(one for one in _shared_values(columns) if not _has_own_dummy(sample, one))
    overdispersion = max(ratio * sample.noise_share, 1.0)
    return Influence(
        studentized, rows, int(exact.sum()), columns, shared, overdispersion, given is None
    )


def _not_for_lack_of_company(sample: Sample, exact: Flags) -> list[int]:
    """The rows of leverage 1, except those that only a small level or cell explains.

    A row that is alone in its level is fitted exactly by its dummy, which is no cause for concern.
    """
    if not exact.any():
        return []
    is_grouping = [_only_groups(sample, j) for j in range(len(sample.design.names))]
    exact = exact.copy()
    for factor in sample.factors:
        if all(is_grouping[j] for j in factor.places):
            exact &= (np.bincount(factor.codes, 1 - sample.fit.leverage) > 1e-6)[factor.codes]
    measured = ~np.array(is_grouping)
    return [
        place
        for place in np.flatnonzero(exact).tolist()
        if _pulls(sample, place)[measured].max(initial=0) > 1e-6
    ]


def _pulls(sample: Sample, place: int) -> Floats:
    """How far a change in the row's outcome moves each column's part of the fitted values."""
    fit = sample.fit
    return np.abs(fit.columns.transform @ fit.basis[place]) * fit.columns.lengths


def _only_groups(sample: Sample, place: int) -> bool:
    """Whether a column is a dummy, which only sorts rows into groups.

    Two values that are not 1 apart may be a measurement, as in Anscombe's fourth data set.
    """
    spread = sample.design.ranges[1][place] - sample.design.ranges[0][place]
    is_dummy = spread in (0, 1) and is_two_valued(sample.design.matrix[:, place])
    return is_dummy or all(part.categorical for part in sample.design.terms[place].parts)


def _by_refitting(sample: Sample, place: int) -> tuple[float, float]:
    """Cook's distance and the studentized residual, from a fit without the row.

    The usual formulas fail when its leverage rounds to 1.
    """
    fit, rest = sample.fit, fit_rows(sample, np.arange(sample.nobs) != place)
    if rest.parameters < fit.parameters:
        return np.inf, 0.0
    miss = left_out_error(sample, rest, place)
    weight = 1.0 if sample.weights is None else sample.weights[place]
    distance = fit.df_resid * weight * (miss / fit.residual_length) ** 2 / fit.parameters
    explained = max(1 - (rest.residual_length / fit.residual_length) ** 2, 0.0)
    return float(distance), float(np.sign(miss) * np.sqrt(fit.df_resid * explained))


def _shared_values(columns: Sequence[NamedValues]) -> tuple[SharedValue, ...]:
    found = []
    for name, strided in columns:
        column = np.ascontiguousarray(strided)
        for value in (column.min(), column.max()):
            shared = column == value
            if 1 < np.count_nonzero(shared) < len(column) / 2:
                low, high = column[~shared].min(), column[~shared].max()
                if max(low - value, value - high) > FAR_OUT * (high - low) > 0:
                    found.append(SharedValue(name, value, np.flatnonzero(shared), (low, high)))
    return tuple(found)


def _has_own_dummy(sample: Sample, shared: SharedValue) -> bool:
    """Whether the model gives these rows their own mean, so that their value moves no slope."""
    dummy = np.zeros((1, sample.nobs))
    dummy[0, shared.rows] = 1
    return add_variables(sample.fit, sample.fit.whiten(dummy)).df == 0
