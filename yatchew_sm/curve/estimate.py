"""Estimating one variable's curve, with the rest of the model as it was fitted."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..adapters import load_sample
from ..algebra.groupings import Grouping
from ..algebra.significance import normal_score
from ..arrays import Floats
from ..estimands.subjects import Subject
from ..findings.curve import BandFails, CurveJumps, NearFunctions
from ..results.base import announced, concluded
from ..results.curve import CurveResult, without_a_band
from ..runtime.options import check_flag, check_level
from ..runtime.progress import progress_bar
from ..runtime.threads import thread_limit
from ..sample.absorbed_clusters import absorbing_few_clusters
from ..sample.cautions import sample_cautions
from ..sample.sample import Sample
from ..undeclared.settle import settled
from .asked import Asked, on_the_curves, read_numbers
from .backdrops import backdrop
from .coefficients import curve_coefficients, linear_part
from .comparisons import compare_levels
from .fitting import CurveFit
from .jumps import Curves, fit_with_jumps
from .leftover import on_what_is_left
from .model import CurveModel
from .notes import TOO_PERSISTENT, notes_on
from .readings import Reader
from .significance import significance
from .tables import Tables
from .variable import find_levels, find_variable

# The curves; their bands; the test of their residuals; the p-values.
STEPS = 4


def estimate_curve(
    results: Any,
    variable: str | int,
    *,
    at: Any = None,
    reference: float | None = None,
    by: Any = None,
    alpha: float = 0.05,
    data: Any = None,
    cluster: Any = None,
    time_order: Any = None,
    absorb: Any = None,
    workers: int | None = None,
    progress: bool = False,
) -> CurveResult:
    """Estimate how the outcome depends on one variable, as a smooth curve with a confidence band.

    The curve replaces all of the model's terms in that variable alone. The other terms keep their
    form. This is Yatchew's partial linear model.

    Parameters
    ----------
    results : fitted model or str
        A least-squares, GLM, 2SLS, mixed, GEE, random-effects or Cox fit from statsmodels,
        pyfixest, linearmodels or lifelines; or a formula, which is fitted by OLS on `data`.
    variable : str or int
        The name of a numeric variable, or the name or position of a column made from it. The curve
        is in the units of what you name: "x" or "np.log(x)".
    at : float or array_like, optional
        The values at which to give the curve. The default is a grid from the 2nd to the 98th
        percentile, or over the whole range of under 250 rows.
    reference : float, optional
        The value at which the curve is zero. By default it averages zero over the rows, and
        for a Cox model it is zero at the median.
    by : str or array_like, optional
        A factor's name, or a label for each row. Each level gets its own curve.
    alpha : float
        One less the confidence level of the intervals, the band and `largest_gap`.
    data : DataFrame, optional
        The table for a formula or a lifelines fit. For other fits, it supplies further columns.
    cluster : str, list of str, array_like or False, optional
        A column name, or a label for each row. Errors may be related within a cluster. Two names
        give two-way clusters. The default is the fit's own clusters, or any that its effects or the
        data show. False gives independent errors.
    time_order : str, array_like or False, optional
        A column name, or a time for each row. Errors may be serially correlated. The default is
        the times of a HAC fit, and False ignores them.
    absorb : str, array_like or list of them, optional
        With a formula, the factors whose fixed effects are in the model.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    CurveResult
        `to_frame()` has the curve and its band, `slopes` its derivative, and `plot()` draws it.
        `params`, `bse` and `conf_int()` are for the other terms. `pvalue_overall` tests that the
        variable has no effect, and `pvalue_nonlinear` that its effect is a line.

    See Also
    --------
    linearity_scan : Tests whether a variable needs a curve.
    suggest_form : Finds a short formula for it.

    Notes
    -----
    The curve is a penalised cubic spline, on the scale of the linear predictor. The data choose its
    smoothness, and nothing is random. The band allows for unequal variances, weights, and any
    clusters or times. It rests on simulation. The curve breaks at a clear jump, but may miss a
    small one, or a narrow bump. If Yatchew's test rejects its residuals, there is a warning and no
    band.

    A mass point at an end of the range, such as zero, gets a point of its own. So does each value
    of a variable that has ten or fewer. An interaction is averaged over the rows. A mixed model, a
    GEE or a random-effects fit keeps its own correlation within groups.

    References
    ----------
    Yatchew, A. (1997). An elementary estimator of the partial linear model. *Economics Letters*,
    57(2), 135-143.

    Eilers, P. H. C. and Marx, B. D. (1996). Flexible smoothing with B-splines and penalties.
    *Statistical Science*, 11(2), 89-121.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import estimate_curve
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + educ", survey).fit()
    >>> curve = estimate_curve(fit, "age", at=[25, 45, 65], reference=45)
    >>> print(curve.to_frame()[["estimate", "band_lower", "band_upper", "fitted"]].round(1))
          estimate  band_lower  band_upper  fitted
    age
    25.0      -4.0        -6.0        -1.9     0.1
    45.0       0.0         0.0         0.0     0.0
    65.0      -1.8        -3.7        -0.1    -0.1
    """
    alpha, progress = check_level(alpha), check_flag(progress, "progress")
    at = read_numbers(at, "at", several=True)
    origin = read_numbers(reference, "reference", several=False)
    with thread_limit(workers):
        sample = load_sample(results, data, absorb).require_support("curve")
        levels = None if by is None else Grouping("by", find_levels(sample, by).codes)
        sample = absorbing_few_clusters(settled(sample, cluster, time_order, compared=levels))
        subject = find_variable(sample, variable)
        result = run_curve(sample, subject, alpha, at, origin, by, progress=progress)
    return announced(result)


def run_curve(
    sample: Sample,
    subject: Subject,
    alpha: float,
    at: Floats | None = None,
    reference: Floats | None = None,
    by: Any = None,
    *,
    progress: bool = False,
) -> CurveResult:
    """Estimate the curve in a sample whose dependence is settled."""
    sample.testable_fit(degrees_of_freedom=2)
    model = CurveModel(sample, subject, find_levels(sample, by))
    if reference is None and sample.traits.baseline is not None:
        reference = model.median()
    asked = on_the_curves(model, at, "at"), on_the_curves(model, reference, "reference")
    with progress_bar("Curve", STEPS, progress) as advance:
        return _estimate(model, alpha, *asked, advance)


def _estimate(
    model: CurveModel,
    alpha: float,
    at: Asked | None,
    origin: Asked | None,
    advance: Callable[[int], None],
) -> CurveResult:
    sample, levels, form = model.sample, model.levels, model.form
    fitted, rivals = fit_with_jumps(model)
    found, sandwich, columns, jumps, _ = fitted
    advance(1)
    reference = None if origin is None else float(origin.values[0])
    tables = _tables(model, fitted, rivals, alpha, at, reference)
    tables.require_identified()
    curves = tables.curves()
    advance(1)
    failures: list[BandFails] = []
    if any(domain.basis.splines for domain in model.domains):
        failures += on_what_is_left(found, columns, model.name, model.x, model.stops)
    advance(1)
    notes = [*notes_on(model, None if at is None else at.values, reference)]
    if fitted.persistence.outlasts_a_block:
        overall = nonlinear = parallel = equal = None
        notes.append(TOO_PERSISTENT)
    else:
        (overall, nonlinear), (parallel, equal) = significance(model), compare_levels(model, fitted)
    result = CurveResult(
        variable=model.name,
        by=levels.name if levels.count > 1 else None,
        reference=None if origin is None else float(origin.given[0]),
        alpha=alpha,
        nobs=sample.nobs,
        largest_gap=max(curve.largest_gap for curve in curves),
        statistic=None if parallel is None else normal_score(parallel),
        pvalue=parallel,
        pvalue_equal=equal,
        pvalue_overall=overall,
        pvalue_nonlinear=nonlinear,
        notes=tuple(notes),
        _outcome=sample.outcome_name if sample.traits.baseline is None else "",
        _scale=sample.traits.scale,
        _ratio="" if reference is None else sample.traits.ratio,
        _interactions=tuple(sample.design.term_names(form.interactions)),
        _waves=tuple(sample.design.term_names(form.waves)),
        _is_logged=form.is_logged,
        _is_centred_by_information=not sample.outcome_is_observed and bool(np.ptp(_weights(found))),
        _are_changes=model.absorber is not None,
        _linear_part=linear_part(
            found, sandwich, tables.coefficients, form.kept, model.own_params, tables.df
        ),
        _curves=curves,
        _stretches=tables.stretches(),
        _asked=curves if at is None else tables.curves(asked=True),
        _slopes=tables.slopes(),
        _differences=tables.differences(),
        _backdrops=tuple(backdrop(model, found, *one) for one in enumerate(curves)),
        **sample.dependence.fields,
    )
    advance(1)
    breaks = [CurveJumps(model.name, jumps)] if jumps and not failures else []
    doubts = [*sample_cautions(sample), *levels.faults, *failures, *breaks]
    if near := model.near_functions():
        doubts.append(NearFunctions(model.name, near))
    return concluded(without_a_band(result) if failures else result, doubts)


def _weights(found: CurveFit) -> Floats:
    """The rows' own. A GLM's are its working weights, which are small in its noisy tails."""
    weights = found.rest.weights
    return np.ones(found.rest.nobs) if weights is None else weights / weights.max()


def _tables(
    model: CurveModel,
    chosen: Curves,
    rivals: Sequence[Curves],
    alpha: float,
    at: Asked | None,
    reference: float | None,
) -> Tables:
    """The rivals are read on the same grid, and centred on the same rows."""
    shares, form = model.is_shared * _weights(chosen.found), model.form
    params = model.own_params[form.places] * ~np.isin(form.places, form.waves)
    centring = model.x, model.is_shared, shares / shares.sum()
    marked = [jump for one in (chosen, *rivals) for jump in one.jumps]

    def tables_of(curves: Curves) -> Tables:
        found = curves.found
        reader = Reader(found.smoother.bases, model.domains, form, params, reference, *centring)
        coefficients = curve_coefficients(found, curves.sandwich, form.kept)
        df = min([found.df_resid, *(one.count - 1 for one in model.sample.dependence.partitions)])
        return Tables(model, found, reader, coefficients, alpha, df, at, curves.jumps, marked)

    return replace(tables_of(chosen), rivals=[tables_of(one) for one in rivals])
