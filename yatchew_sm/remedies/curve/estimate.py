"""`estimate_curve`: estimating one variable's curve, and building its result and notes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.significance import normal_score
from yatchew_sm.arrays import Floats
from yatchew_sm.linearity.related_errors.settle import settled
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.output.findings.curve import BandFails, CurveJumps, NearFunctions
from yatchew_sm.output.words import join_names, rough_values
from yatchew_sm.remedies.estimands.subjects import Subject
from yatchew_sm.results.base import announced, concluded
from yatchew_sm.results.curve import CurveResult, without_a_band
from yatchew_sm.runtime.options import check_flag, check_level
from yatchew_sm.runtime.progress import progress_bar
from yatchew_sm.runtime.threads import thread_limit
from yatchew_sm.sample.absorbed_clusters import absorbing_few_clusters
from yatchew_sm.sample.cautions import sample_cautions
from yatchew_sm.sample.fitting import testable_fit
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import remarks

from .asked import Asked, on_the_curves, read_numbers
from .coefficients import curve_coefficients, linear_part
from .fitting import CurveFit
from .jumps import Curves, fit_with_jumps
from .model import CurveModel
from .readings import Reader
from .significance import compare_levels, on_what_is_left, significance
from .tables import Tables, backdrop
from .variable import find_levels, find_variable

# For the progress bar: the curves, their bands, the test of their residuals, and the p-values.
STEPS = 4

TOO_PERSISTENT = (
    "There are no p-values: for so short a series, the errors stay related for too long to tell a "
    "trend from their own swings."
)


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
        One minus the confidence level of the intervals, the band and `largest_gap`.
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
    clusters or times. The curve breaks at a clear jump, but may miss a small one, or a narrow bump.
    If Yatchew's test rejects its residuals, there is a warning and no band.

    A value at an end of the range that many rows share, such as zero, is estimated separately from
    the spline. So is each value of a variable that has ten or fewer. An interaction is averaged
    over the rows. A mixed model, a GEE or a random-effects fit keeps its own correlation within
    groups.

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
    """Estimate the curve, in a sample whose clusters or times have been decided."""
    testable_fit(sample, degrees_of_freedom=2)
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
    notes = [*_notes_on(model, None if at is None else at.values, reference)]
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
    """The rows' weights, scaled to at most 1. A GLM's are its working weights."""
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
    """The tables of the chosen fit, whose bands also cover the `rivals`.

    Those are the fits with or without a doubtful jump. All use one grid, and are centred alike.
    """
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


def _notes_on(model: CurveModel, at: Floats | None, reference: float | None) -> Iterator[str]:
    sample = model.sample
    yield from _on_the_terms(model)
    yield from _on_the_points(model)
    yield from _on_the_levels(model, at, reference)
    if model.decorrelation is not None:
        yield f"The curve has the same correlation within groups as your {sample.stated.model}."
    elif sample.refit is not None:
        fit = "a fit with an effect for each group" if sample.stated.model else "a Poisson fit"
        yield (
            f"The curve and the fitted form are both those of {fit}, so their slopes can differ "
            "from your model's own."
        )
    yield from remarks(sample)
    yield from sample.choice.notes


def _on_the_terms(model: CurveModel) -> Iterator[str]:
    name, form, names = model.name, model.form, model.sample.design.term_names
    if (replaced := names(form.replaced)) not in ([], [name]):
        yield f"The curve replaces {join_names(replaced)}."
    if form.steps:
        yield f"The curve includes {join_names(names(form.steps))}, and so jumps with it."
    if form.waves:
        waves = join_names(names(form.waves))
        yield f"The curve is net of {waves}, since a smooth curve cannot oscillate so fast."
    if form.interactions:
        average = "the curve is an average over the rows"
        if model.levels.count > 1:
            average = "each curve is an average over its level's rows"
        yield f"{name} also enters through {join_names(names(form.interactions))}, so {average}."
    if form.held:
        yield (
            f"The curve holds {join_names(names(form.held))} fixed, though that depends on {name}."
        )


def _on_the_points(model: CurveModel) -> Iterator[str]:
    """Notes on the values that are estimated apart from the spline, or not at all."""
    name, domains = model.name, model.domains
    if not any(one.basis.splines for one in domains):
        yield f"{name} has few values, so each is estimated separately."
    elif len(apart := np.intersect1d(model.mass_points, np.hstack([d.points for d in domains]))):
        each = "each of those values" if len(apart) > 1 else "that value"
        yield f"Many rows have {name} = {model.listed(apart)}, so {each} is estimated separately."
    lost = {pair for domain in domains for pair in domain.lost.items()}
    some = " in some levels" if model.levels.count > 1 else ""
    for reason in sorted({reason for _, reason in lost}):
        values = model.listed(sorted(value for value, why in lost if why == reason))
        yield f"The curve leaves out {name} = {values}{some}, because {reason}."


def _on_the_levels(model: CurveModel, at: Floats | None, reference: float | None) -> Iterator[str]:
    name, levels = model.name, model.levels
    if levels.count == 1:
        return
    if model.absorber is not None:
        yield (
            f"The effects of {model.absorber.name} absorb any curve in {name} that the levels "
            f"share. So each curve is a change from {levels.describe(0)}, whose own is zero."
        )
    if reference is None and np.mean(model.is_shared) < 0.98:
        low, high = rough_values(model.x[model.is_shared].min(), model.x[model.is_shared].max())
        yield (
            f"The curves average zero over the rows with {name} from {low} to {high}, which is "
            "the range that all the levels have."
        )
    if at is not None and not all(domain.covers(at).all() for domain in model.domains):
        yield "A value of at= that is outside a level's own data is left out for that level."
