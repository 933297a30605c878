"""What the user's own fit reports: its estimates, its kind of covariance and its clusters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.words import join_names
from yatchew_sm.sample.inputs.design import Design

ROW_ORDER = "row order"

# "fixed" has a scale that the user gave, and "deviance" one from a GLM's deviance. "serial" is any
# covariance with lags, in a panel too.
Kind = Literal["usual", "fixed", "deviance", "robust", "cluster", "serial"]


@dataclass(frozen=True)
class Estimates:
    """The coefficients that the user's library found, and what its inference rests on."""

    params: Floats
    labels: pd.Index | None  # None if the fit gives its parameters as an array
    covariance: Callable[[], Floats]
    rank: int
    inference_df: int | None  # set if the fit's tests take their df from its clusters
    interval_df: float | None  # of the t law behind its intervals; None for the normal law
    residuals: Floats | None = None  # unweighted; given if the design had to be rebuilt
    dropped: tuple[int, ...] = ()  # the places of columns that it left out, whose `params` are 0
    extra_names: tuple[str, ...] = ()  # of parameters that follow the design's
    # How to ask its library for such standard errors, if not as for statsmodels' OLS.
    robust_option: str = ""
    serial_option: str = ""  # It may have the fields {time}, for a column's name, and {lags}.

    def reported(self, count: int) -> list[int]:
        """The first `count` places, less any that the fit dropped. Users count by these."""
        return [j for j in range(count) if j not in self.dropped]


def require_same_residuals(
    fit: Fit, estimates: Estimates, outcome: Floats, designs: Sequence[Design]
) -> None:
    """Refuse a design that was rebuilt, if its fit does not give the library's own residuals.

    The libraries stop their iterations early, so only a gap far past that is a fault.
    """
    theirs, labels = estimates.residuals, estimates.labels
    if theirs is not None and len(theirs) == fit.nobs:
        gap = fit.solution.weighted_length(fit.whiten(fit.plain_residuals() - theirs))
        total = fit.solution.weighted_length(fit.whiten(outcome - outcome.mean()))
        if gap <= 1e-3 * fit.residual_length + 1e-6 * total:
            return
    if labels is not None and (lost := _lost_columns(fit, estimates)):
        names = join_names([str(labels[j]) for j in lost])
        raise ValueError(
            f"The fit dropped {names} as collinear, but the other columns do not determine it. "
            "That happens to a column whose values are tiny, or vary little for their size. Centre "
            "it, scale it to a standard deviation near 1, and fit again."
        )
    if far := dict.fromkeys(name for design in designs for name in _far_from_zero(design)):
        raise ValueError(
            "The fit's own estimates are inexact: they do not give its model's true residuals. "
            f"The likely cause is that the values of {join_names(list(far))} lie far from zero, "
            "compared with their spread. Centre the variables, before taking any powers or "
            "products, and fit again."
        )
    raise ValueError(
        "The residuals rebuilt from the fit's data differ from the fit's own. The data may have "
        "changed since, a term may depend on rows that were dropped, or the fit may not have "
        "converged. Fit again on stored columns, or pass the formula with data= and absorb=."
    )


def _far_from_zero(design: Design) -> list[str]:
    """The numeric columns whose mean is over ten standard deviations from zero."""
    columns = {design.names[j]: design.matrix[:, j] for j in design.numeric}
    return [name for name, column in columns.items() if abs(column.mean()) > 10 * column.std()]


def _lost_columns(fit: Fit, estimates: Estimates) -> list[int]:
    """Those that the library dropped and we keep, if it is left with fewer than we are."""
    kept = set(fit.columns.kept)
    return [j for j in estimates.dropped if j in kept] if estimates.rank < len(kept) else []


@dataclass(frozen=True)
class StatedDependence:
    """The dependence that the fit's own covariance allows for, as one label for each row."""

    clusters: Sequence[pd.Series] = ()
    times: pd.Series | None = None
    model: str = ""  # as in "mixed model", if the model itself implies it
    warnings: tuple[Finding, ...] = ()  # about more dependence, which the tests cannot allow for


def row_order(nobs: int) -> pd.Series:
    """The times of a fit that takes its rows to be in time order."""
    return pd.Series(np.arange(nobs), name=ROW_ORDER)


class Covariance(NamedTuple):
    """The kind of covariance that the user's fit has."""

    name: str = "nonrobust"  # for a sentence
    kind: Kind = "usual"
    # The power of 1 - leverage that squared residuals are divided by: 1 in HC2, and 2 in HC3.
    leverage_power: int = 0
    is_scaled: bool = False  # whether a robust one is multiplied by n / df, as HC1 is
    is_ours: bool = False  # whether it was computed here, since the library's own can be wrong

    @property
    def allows_for_dependence(self) -> bool:
        return self.kind in ("cluster", "serial")

    @property
    def allows_unequal_variances(self) -> bool:
        return self.kind not in ("usual", "fixed", "deviance")

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            "The fit's own standard errors are computed again here, and can differ from those that "
            "it prints."
        )
        return (note,) if self.is_ours else ()


CLUSTERED = Covariance("cluster", "cluster")
ROBUST = Covariance("heteroskedasticity-robust", "robust", is_scaled=True)
RECOMPUTED = Covariance("robust, computed again", "robust", is_ours=True)
RECOMPUTED_CLUSTERED = Covariance("clustered, computed again", "cluster", is_ours=True)
