"""The result of estimating one variable's curve."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from yatchew_sm.arrays import Flags, Floats, evenly_spread
from yatchew_sm.output.display.document import Block, Heading, Paragraph, TextTable, bullets
from yatchew_sm.output.display.figures import Drawing, draw_all
from yatchew_sm.output.findings.curve import (
    CurveEffect,
    CurvesCompared,
    CurveShape,
    GapFromCurve,
    Stretch,
)
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.words import label_text, number, rough_values
from yatchew_sm.runtime.options import check_level

from .base import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ("estimate", "se", "lower", "upper", "band_lower", "band_upper", "fitted")
MOST_COEFFICIENTS = 30  # No more than this are printed.
MOST_DESCRIBED = 4  # With more levels than this, only a full summary describes each one's shape.
# How many values of the variable are tabulated, in a full summary and in a report.
PRINTED_VALUES, REPORTED_VALUES = 11, 5

# The sign, start and end of each range in which a curve clearly rises or falls.
Stretches = tuple[tuple[int, float, float], ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """One level's curve, slopes or differences."""

    level: Any  # its label
    values: Floats  # of the variable
    figures: Floats  # a row for each value, and a column for each name in COLUMNS
    is_point: Flags  # whether each value is estimated by itself, apart from the smooth curve

    def column(self, name: str) -> Floats:
        return self.figures[:, COLUMNS.index(name)]

    @property
    def band(self) -> Floats:
        return np.array([self.column("band_lower"), self.column("band_upper")])

    @property
    def has_band(self) -> bool:
        return not np.isnan(self.band).any()

    @property
    def largest_gap(self) -> float:
        return float(np.abs(self.band - self.column("fitted")).max())

    @property
    def overshoots(self) -> Floats:
        """How far outside the band the fitted form is at each value; negative within it."""
        lower, upper = self.band - self.column("fitted")
        return np.asarray(np.maximum(lower, -upper))


@dataclass(frozen=True, eq=False, kw_only=True)
class Backdrop:
    """The summary of the data that is drawn behind one level's curve."""

    centres: Floats  # of the bins of partial residuals
    means: Floats
    places: Floats  # values of the variable
    counts: Floats  # of the rows at or near each
    are_rows: bool = False  # whether each bin is a single row


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearPart:
    """The coefficients of the model's other terms, estimated together with the curve."""

    names: tuple[str, ...]
    params: Floats
    errors: Floats
    fitted: Floats  # the coefficients of the user's own model
    df: float
    residuals: pd.Series


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CurveResult(Result):
    """The result of `estimate_curve`.

    Attributes
    ----------
    params, bse : Series
        The coefficients of the model's other terms, estimated together with the curve, and their
        robust standard errors. The constant is part of the curve, so it is not among them.
    resid : Series
        The outcome less its fitted mean, for each row. It includes any random effects. For a Cox
        model it is the martingale residual.
    pvalue_overall : float or None
        The p-value for the null that the variable has no effect; with `by`, in any level.
    pvalue_nonlinear : float or None
        The p-value for the null that its effect is a line; with `by`, in every level. A p-value
        is None if it cannot be computed, as with too few clusters.
    slopes : DataFrame
        The same as `to_frame()`, for the curve's derivative. A value that so many rows share that
        it is estimated apart from the curve (a mass point) has no row. For a variable with few
        values, it is the slope from the value below to the value above.
    largest_gap : float or None
        An upper confidence bound on how far the fitted form is from the curve. It covers the
        curve's whole range, extended to take in `at` and `reference`. It is in the outcome's units,
        or on the link's scale. With `by`, it is the largest of the levels' bounds. It is None if
        there is no band.
    differences : DataFrame or None
        With `by`, the same as `to_frame()` for each later level's curve minus the first's.
    statistic : float or None
        With `by`, the normal quantile that corresponds to `pvalue`. A large one rejects.
    pvalue : float or None
        With `by`, the p-value for the null that the curves are parallel.
    pvalue_equal : float or None
        With `by`, the p-value for the null that they are the same, in height as well as shape. It
        is None if effects absorb the gaps between the levels, or `by` is in another interaction.
    variable : str
        The variable's name.
    by : str or None
        The name of the factor whose levels each have a curve.
    reference : float or None
        The value at which the curves are zero. If it is None, they average zero over the rows.
    alpha : float
        The significance level: 0.05 for a 95% band.
    nobs : int
        The number of rows that were used.
    cluster : str or None
        What the errors were clustered by; "time blocks of ..." for a time series.
    n_clusters : int or None
        The number of clusters or time blocks. With two-way clusters, the smaller of the two counts.
    warnings : tuple of str
        Reasons to distrust the result. Each was also raised as a `SpecificationWarning`.
    notes : tuple of str
        Other remarks, such as which terms the curve replaced.
    """

    variable: str
    by: str | None
    reference: float | None
    alpha: float
    nobs: int
    largest_gap: float | None
    statistic: float | None
    pvalue: float | None
    notes: tuple[str, ...]
    cluster: str | None = None
    n_clusters: int | None = None
    pvalue_overall: float | None = None
    pvalue_nonlinear: float | None = None
    pvalue_equal: float | None = None
    _linear_part: LinearPart | None = None  # None if it was stored by version 0.13 or earlier
    _is_centred_by_information: bool = False
    _waves: tuple[str, ...] = ()  # terms that swing too fast for a curve, so stay in the model
    _outcome: str  # its name; empty if the scale needs none, as with a Cox model's hazard
    _scale: str | None  # of a GLM's linear predictor
    _ratio: str  # such as "odds ratio", if the plot shows the exponential of the curve
    _interactions: tuple[str, ...]  # that the curves are averaged over
    _is_logged: bool  # whether the variable gets a logarithmic axis
    _are_changes: bool  # whether each curve is a change from the first level's, which is then zero
    _curves: tuple[Trace, ...]  # on the grid
    _stretches: tuple[Stretches, ...]
    _asked: tuple[Trace, ...]  # at the user's values, or else on the grid
    _slopes: tuple[Trace, ...]
    _differences: tuple[Trace, ...]
    _backdrops: tuple[Backdrop, ...]

    def to_frame(self) -> pd.DataFrame:
        """The curve at each value of the variable; with `by`, at each level and value.

        `estimate` has the standard error `se`, and `lower` and `upper` are its interval at that one
        value. `band_lower` and `band_upper` hold for the whole curve at once. `fitted` is the form
        that you fitted. All are on the scale of the linear predictor.

        If a warning says that no band is given, only `estimate` and `fitted` have values.
        """
        return self._frame(self._asked)

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._linear.params, list(self._linear.names), copy=True)

    @property
    def bse(self) -> pd.Series:
        return pd.Series(self._linear.errors, list(self._linear.names), copy=True)

    @property
    def resid(self) -> pd.Series:
        return self._linear.residuals.copy()

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The confidence intervals of `params`, in columns 0 and 1 as in statsmodels.

        By default `alpha` is the curve's own.
        """
        alpha = self.alpha if alpha is None else check_level(alpha)
        reach = -special.stdtrit(self._linear.df, alpha / 2) * self.bse
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    @property
    def _linear(self) -> LinearPart:
        none = np.empty(0)
        return self._linear_part or LinearPart(
            names=(), params=none, errors=none, fitted=none, df=1, residuals=pd.Series(none)
        )

    @property
    def slopes(self) -> pd.DataFrame:
        return self._frame(self._slopes)

    @property
    def differences(self) -> pd.DataFrame | None:
        return None if self.by is None else self._frame(self._differences)

    def plot(self, ax: Any = None) -> Figure:
        """The curve, its band and intervals, the fitted form, and the partial residuals.

        With a `reference`, a logit, a log link or a Cox model is drawn as ratios.
        `ax` takes a Matplotlib axes.
        """
        return draw_all([curve_drawing(self)], ax)

    def _frame(self, traces: Sequence[Trace]) -> pd.DataFrame:
        index = pd.Index(np.concatenate([one.values for one in traces]), name=self.variable)
        if self.by is not None:
            levels = [one.level for one in traces for _ in one.values]
            labels = pd.Index(levels, name=self.by, tupleize_cols=False)
            index = pd.MultiIndex.from_arrays([labels, index])
        return pd.DataFrame(np.vstack([one.figures for one in traces]), index, list(COLUMNS))

    def _level_name(self, trace: Trace) -> str:
        return "" if self.by is None else f"{self.by} = {label_text(trace.level)}"

    @property
    def _measure(self) -> str:
        return " of ".join(filter(None, [self._scale, self._outcome]))

    def _shapes(self) -> list[Finding]:
        each = list(zip(self._curves, self._stretches, strict=True))[self._are_changes :]
        return [
            CurveShape(self.variable, self._level_name(curve), [Stretch(*one) for one in stretches])
            for curve, stretches in each
            if stretches
        ]

    def _conclusions(self) -> list[Finding]:
        found: list[Finding] = []
        overall, several = self.pvalue_overall, self.by is not None
        if overall is not None:
            found.append(
                CurveEffect(
                    self._outcome,
                    self.variable,
                    overall,
                    self.pvalue_nonlinear,
                    self.alpha,
                    several,
                    self._waves,
                )
            )
        if self.by is not None and self.pvalue is not None:
            found.append(
                CurvesCompared(
                    self.by, self.pvalue, self.pvalue_equal, self.alpha, self._interactions
                )
            )
        if self.largest_gap is None:
            return found
        shapes, curves = self._shapes(), self._curves
        values = np.concatenate([one.values for one in curves[self._are_changes :]])
        overshoots = np.concatenate([one.overshoots for one in curves[self._are_changes :]])
        gap = GapFromCurve(
            variable=self.variable,
            ends=(float(values.min()), float(values.max())),
            bound=self.largest_gap,
            confidence=1 - self.alpha,
            furthest_outside=float(values[overshoots.argmax()]) if overshoots.max() > 0 else None,
            several=several,
        )
        return [*found, *(shapes if len(shapes) <= MOST_DESCRIBED else ()), gap]

    def _blocks(self, full: bool) -> list[Block]:
        title, shapes = f"The {self._measure}" if self._scale else self._outcome, self._shapes()
        return [
            Heading(f"{title} as a curve in {self.variable}"),
            *self._verdict_blocks(),
            *(map(Paragraph, map(str, shapes)) if full and len(shapes) > MOST_DESCRIBED else ()),
            *([self._table(PRINTED_VALUES), *self._coefficients()] if full else []),
            *bullets([f"{self.nobs:,} observations. {self._origin}", *self.notes]),
        ]

    @property
    def _origin(self) -> str:
        subject = "The curve" if self.by is None else "Each curve"
        if self.reference is None:
            weighted = ", weighted by their information" * self._is_centred_by_information
            return f"{subject} averages zero over the rows{weighted}."
        return f"{subject} is zero at {label_text(self.reference)}."

    def _table(self, most: int) -> TextTable:
        """Tabulate each curve at no more than `most` values of the variable."""
        titles = {
            "estimate": "estimate",
            "se": "s.e.",
            "band_lower": "band from",
            "band_upper": "to",
        }
        if self.largest_gap is None:
            titles = {"estimate": "estimate"}
        titles, lines = titles | {"fitted": "fitted"}, []
        for trace in (one for one in self._asked if len(one.values)):
            rows = evenly_spread(len(trace.values), most)
            for row, value in zip(rows, rough_values(*trace.values[rows]), strict=True):
                figures = (number(float(trace.column(name)[row])) for name in titles)
                lines.append([label_text(trace.level), value, *figures][self.by is None :])
        header, alignment = (
            [str(self.by), self.variable, *titles.values()],
            "lr" + "r" * len(titles),
        )
        return TextTable(lines, alignment[self.by is None :], header[self.by is None :])

    def _coefficients(self) -> list[Block]:
        """Tabulate the other terms. Of a long list we show the end, since dummies come first."""
        if not (count := len(self._linear.names)):
            return []
        figures = np.column_stack([self.params, self.bse, self.conf_int(), self._linear.fitted])
        lines = [
            [name, *map(number, row)] for name, row in zip(self._linear.names, figures, strict=True)
        ]
        header = [
            "other term",
            "coefficient",
            "s.e.",
            f"{100 - 100 * self.alpha:g}% from",
            "to",
            "fitted",
        ]
        table = TextTable(lines[-MOST_COEFFICIENTS:], "lrrrrr", header)
        return [
            table,
            *[Paragraph(f"params has all {count:,} coefficients.")] * (count > MOST_COEFFICIENTS),
        ]


def without_a_band(result: CurveResult) -> CurveResult:
    """The result with every figure that rests on the band left out."""
    is_kept = np.isin(COLUMNS, ["estimate", "fitted"])

    def blank(traces: Sequence[Trace]) -> tuple[Trace, ...]:
        return tuple(replace(one, figures=np.where(is_kept, one.figures, np.nan)) for one in traces)

    return replace(
        result,
        largest_gap=None,
        _curves=blank(result._curves),
        _stretches=((),) * len(result._curves),
        _asked=blank(result._asked),
        _slopes=blank(result._slopes),
        _differences=blank(result._differences),
    )


def blocks_for_a_report(result: CurveResult, said: Collection[str]) -> list[Block]:
    """Summarise one curve for the report, leaving out sentences that it has already `said`."""
    scale = f" Its scale is the {result._scale}." if result._scale else ""
    return [
        *(Paragraph(text) for text in result._statements() if text not in said),
        result._table(REPORTED_VALUES),
        *bullets([result._origin + scale, *(note for note in result.notes if note not in said)]),
    ]


def curve_drawing(result: CurveResult) -> Drawing:
    return Drawing(f"The curve of {result.variable}", partial(_draw, result))


def _draw(result: CurveResult, ax: Any) -> None:
    # This import needs Matplotlib, which is optional.
    from yatchew_sm.output.display.curve_plots import DrawnCurve, draw_curves, use_a_log_axis

    curves = [
        DrawnCurve(
            result._level_name(trace),
            trace.values,
            trace.is_point,
            trace.column("estimate"),
            trace.band if trace.has_band else None,
            np.array([trace.column("lower"), trace.column("upper")]),
            trace.column("fitted"),
            (backdrop.centres, backdrop.means),
            backdrop.are_rows,
            (backdrop.places, backdrop.counts),
        )
        for trace, backdrop in zip(result._curves, result._backdrops, strict=True)
    ]
    height = " of ".join(filter(None, [result._ratio or result._scale, result._outcome]))
    if result._are_changes:
        height = f"{height}, against {curves.pop(0).name}"
    if result.reference is None:
        height = f"{height} (centred)"
    else:
        height = f"{height} (against {result.variable} = {label_text(result.reference)})"
    draw_curves(ax, curves, result.variable, height, 1 - result.alpha, bool(result._ratio))
    if result._is_logged:
        use_a_log_axis(ax, curves)
