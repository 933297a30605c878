"""`check_estimate`: estimating one coefficient again with flexible controls, and its notes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.linearity.related_errors.settle import settled
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.output.words import join_names
from yatchew_sm.remedies.estimands.averages import coefficient
from yatchew_sm.remedies.estimands.focus import (
    Effect,
    FoundFocus,
    effect_of,
    find_focus,
    modelled_level,
)
from yatchew_sm.remedies.terms.running import to_run_the_formula
from yatchew_sm.remedies.terms.writing import Writer
from yatchew_sm.results.base import announced, concluded
from yatchew_sm.results.estimate import EstimateCheck, Interval, unchecked_note
from yatchew_sm.runtime.options import check_flag
from yatchew_sm.runtime.progress import progress_bar
from yatchew_sm.runtime.threads import thread_limit
from yatchew_sm.sample.absorbed_clusters import ignoring_few_clusters
from yatchew_sm.sample.cautions import sample_cautions
from yatchew_sm.sample.columns.focus import Focus, factor_of_focus, sources_of_variation
from yatchew_sm.sample.estimator import Strength
from yatchew_sm.sample.fitting import testable_fit
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import remarks

from . import cautions
from .comparison import estimate_of, exposure, own_interval, shift_by_controls, shift_test
from .controls import Controls, find_controls
from .refit import FlexibleModel, flexible_model

# For the progress bar: the fitted estimate, the candidates, their selection, the refit, the new
# estimate and the cautions.
STEPS = 6


def check_estimate(
    results: Any,
    focus: str | int,
    *,
    data: Any = None,
    cluster: Any = None,
    time_order: Any = None,
    absorb: Any = None,
    workers: int | None = None,
    progress: bool = False,
) -> EstimateCheck:
    """Estimate one coefficient again with flexible controls, and test whether it moves.

    Parameters
    ----------
    results : fitted model or str
        A least-squares, GLM, 2SLS, mixed, GEE, random-effects, Cox or quantile fit from
        statsmodels, pyfixest, linearmodels or lifelines; or a formula, which is fitted by OLS on
        `data`.
    focus : str or int
        The name or position of a column of the design, or the name of a numeric variable. Terms
        that involve it stay as they are.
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
    EstimateCheck
        `to_frame()` has the two estimates, and `formula` gives the flexible one in your library.

    See Also
    --------
    specification_table : Puts this check in a table, for several fits.
    suggest_form : Finds a short formula that describes the data.

    Notes
    -----
    Powers, kinks, steps and products of the controls, and curves in a weighted sum of them, are
    added if they predict the focus or, on stronger evidence, the outcome. Nothing is random.
    Standard errors allow for any clusters or times (CR2), and are otherwise robust (HC2).

    Both estimates are by your own estimator, also for a mixed model or a GEE. For 2SLS, the added
    terms are those that predict the instruments, and both stages get them.

    If the focus is also in a square or an interaction, its coefficient is compared only if that is
    its effect somewhere within the data, and the result says where. Otherwise the estimates are
    average effects, as they always are for a logit or probit.

    The check is of the controls' form: it cannot see an omitted variable.

    References
    ----------
    Belloni, A., Chernozhukov, V. and Hansen, C. (2014). Inference on treatment effects after
    selection among high-dimensional controls. *Review of Economic Studies*, 81(2), 608-650.

    Gelbach, J. B. (2016). When do covariates matter? And which ones, and how much? *Journal of
    Labor Economics*, 34(2), 509-543.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import check_estimate
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + educ", survey).fit()
    >>> check = check_estimate(fit, "educ")
    >>> print(check.to_frame().round(2))
              estimate    se  lower  upper
    fitted        1.38  0.11   1.17   1.59
    flexible      1.20  0.11   0.99   1.41
    """
    progress = check_flag(progress, "progress")
    with thread_limit(workers):
        sample = load_sample(results, data, absorb)
        sample = settled(sample, cluster, time_order, compared=factor_of_focus(sample, focus))
        result = run_estimate_check(sample, find_focus(sample, focus), progress=progress)
    return announced(result)


def run_estimate_check(
    sample: Sample, focus: FoundFocus, *, progress: bool = False
) -> EstimateCheck:
    """Check the estimate, in a sample whose clusters or times have been decided."""
    sample.require_support("estimate")
    with progress_bar("Flexible controls", STEPS, progress) as advance:
        return _check(ignoring_few_clusters(sample, "The estimate check"), focus, advance)


def _check(sample: Sample, focus: FoundFocus, advance: Callable[[int], None]) -> EstimateCheck:
    testable_fit(sample, degrees_of_freedom=2)
    writer, effect, own = Writer(sample), effect_of(sample, focus), sample.own_fit()
    controls, fitted = find_controls(sample, focus, writer), estimate_of(own, effect)
    before = fitted.interval
    if not before.se > 0:
        raise NotApplicable(
            f"The rows that decide the coefficient of {focus.name} are fitted exactly, so it has "
            "no robust standard error. Add rows like them, or name another focus."
        )
    cutoffs = cautions.find_cutoffs(sample, focus, controls)
    exposed = exposure(own, focus, effect)
    deciding = [name for cutoff in cutoffs for name in cutoff.controls]
    advance(1)
    source = sample.reduced_form.design.matrix[:, sources_of_variation(sample, focus)[0].place]
    model = flexible_model(own, controls, exposed, source, deciding, writer.identity, advance)
    flexible = estimate_of(model.fit, effect) if model.changes else fitted
    statistic, pvalue = shift_test(fitted, flexible)
    advance(1)
    doubts = (
        *sample_cautions(sample),
        *cautions.on_convergence(own, model),
        *cautions.on_frozen_controls(focus, effect, controls, model),
        *cutoffs,
        *cautions.on_a_missing_constant(sample),
        *cautions.on_overlap(sample, model.sample, focus),
        *cautions.on_lost_strength(sample, model.sample),
        *cautions.on_few_draws(flexible),
        *cautions.on_few_rows(model),
        *cautions.on_what_is_left(model.sample, focus, controls),
    )
    after, stages = flexible.interval, [first_stage(one, focus) for one in (sample, model.sample)]
    strengths = [None if one is None else one.test.statistic for one in stages]
    result = EstimateCheck(
        title=f"The estimate of {focus.name} with flexible controls",
        statistic=statistic,
        pvalue=pvalue,
        nobs=sample.nobs,
        null="Flexible controls change the estimate only by chance.",
        alternative="The form of the controls matters to it.",
        exog_cols=tuple(x.name for x in controls.numeric),
        notes=(
            *_on_the_estimates(sample, focus, effect),
            *_on_the_terms(sample, model, writer),
            *sample.own_covariance.notes,
            *remarks(sample),
            *sample.choice.notes,
        ),
        focus=focus.name,
        shift=(after.estimate - before.estimate) / before.se,
        formula=writer.formula(model.changes),
        _fitted=before,
        _flexible=after,
        _own=own_interval(own, effect),
        _coefficient=_coefficient_beside(own, focus, effect),
        _is_ruled_out=bool(cutoffs),
        _kind="average effect" if effect.is_average else "estimate",
        _at=join_names(effect.at),
        _level=modelled_level(sample),
        _terms=len(model.changes),
        _obstacle=_obstacle(sample, model, controls),
        _could_bend=model.had_candidates,
        _parts=tuple(shift_by_controls(own, exposed, model).items()),
        _first_stage=(strengths[0], strengths[1]),
        _first_stage_kinds=tuple(one.kind for one in stages if one),
        **sample.dependence.fields,
    )
    advance(1)
    return concluded(replace(result, notes=(*unchecked_note(result), *result.notes)), doubts)


def _coefficient_beside(own: OwnFit[Sample], focus: FoundFocus, effect: Effect) -> Interval | None:
    """The focus's coefficient, to show beside an average effect since the user knows it."""
    if not (effect.is_average and focus.has_a_line):
        return None
    plain = Effect(partial(coefficient, place=focus.place), is_average=False)
    return own_interval(own, plain) or estimate_of(own, plain).interval


def first_stage(sample: Sample, focus: Focus | None) -> Strength | None:
    """The focus's first stage if it is endogenous, or else the weakest; None if there is none."""
    own = None if focus is None else sample.strengths.get(focus.place)
    return own or min(sample.strengths.values(), key=lambda one: one.test.statistic, default=None)


def _on_the_estimates(sample: Sample, focus: FoundFocus, effect: Effect) -> Iterator[str]:
    """Notes on what was estimated, unless that is a plain least-squares coefficient."""
    traits, design = sample.traits, sample.design
    own_term = design.terms[focus.place].name if focus.has_a_line else ""
    others = [j for j in focus.subject.places if not _is_a_level(sample, focus, j)]
    through = join_names([one for one in design.term_names(others) if one != own_term])
    if effect.is_average:
        yield _on_an_average(sample, focus, through)
    elif effect.at:
        yield (
            f"{focus.name} also enters through {through}, so its coefficient is its effect only at "
            f"{join_names(effect.at)}."
        )
    if traits.endogenous:
        whose = f"that of {focus.name}" if focus.place in traits.endogenous else "the lowest"
        kinds = join_names(sorted({strength.kind for strength in sample.strengths.values()}))
        several = f" It is {whose}, given the other endogenous regressors."
        yield (
            "Both estimates are by 2SLS, with the same instruments. Any new term is a control in "
            f"both stages. The first-stage F is {kinds}.{several * (len(sample.strengths) > 1)}"
        )


def _is_a_level(sample: Sample, focus: FoundFocus, place: int) -> bool:
    """Whether the column is one of the dummies of the focus's own factor."""
    return any(focus.place in one.places and place in one.places for one in sample.factors)


def _on_an_average(sample: Sample, focus: FoundFocus, through: str) -> str:
    traits = sample.traits
    scale = "probability" if traits.probabilities else traits.scale
    text = f"The estimates are average effects{f' on the {scale}' if scale else ''}"
    text += f", through {through}{' too' * focus.has_a_line}." if through else "."
    if focus.made_from:
        text += f" They hold {join_names(sorted(focus.made_from))} fixed in the other terms."
    if traits.probabilities:
        return f"{text} This model's coefficients change scale when controls are added."
    if focus.has_a_line:
        text += f" The coefficient of {focus.name} is only a part of its effect."
    return text


def _on_the_terms(sample: Sample, model: FlexibleModel, writer: Writer) -> Iterator[str]:
    """Which terms could not be added, and what the formula needs to run."""
    if model.impossible:
        harm = sample.traits.without_estimate
        yield f"Terms that were left out, as they would {harm}: {model.impossible}."
    if model.changes:
        yield from filter(None, [sample.traits.on_added_terms])
        yield from to_run_the_formula(sample, writer, model.changes)


def _obstacle(sample: Sample, model: FlexibleModel, controls: Controls) -> str:
    """Why no term could be added; empty if some were, or if none was needed."""
    if model.changes:
        return ""
    if model.ran_short:
        return "the rows or clusters are too few for any new term"
    if model.impossible:
        return f"each new term would {sample.traits.without_estimate}"
    if controls.unwritable or model.unwritable:
        return "a formula cannot name all of the controls"
    return (
        "no control could be made flexible" if controls.frozen and not model.had_candidates else ""
    )
