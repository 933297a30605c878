"""What to fit instead."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..adapters import load_sample
from ..algebra.fitting.fit import Fit
from ..exceptions import NotApplicable
from ..linearity.groundwork import Groundwork
from ..linearity.scan.run import run_scan
from ..results.scan import ScanResult, curved_places, finding_of, rejected_rows
from ..results.suggestion import ChangeRow, FormSuggestion
from ..runtime.caller import warn
from ..runtime.options import check_flag, check_level
from ..runtime.threads import thread_limit
from ..sample.columns.selection import ColumnChoice, select_columns
from ..sample.dependence import run_or_fall_back, with_dependence
from ..sample.sample import Sample
from ..words import join_names, p_clause
from .changes import Change, with_changes
from .coefficients import compare_coefficients, kind_of_standard_errors
from .curves import interaction_curve, variable_curve
from .search import Model, Search


def suggest_form(
    results: Any,
    exog_cols: ColumnChoice = None,
    *,
    data: Any = None,
    cluster: Any = None,
    alpha: float = 0.05,
    workers: int | None = None,
    progress: bool = False,
) -> FormSuggestion:
    """Find a formula that repairs a regression's functional form, and show what it changes.

    Parameters
    ----------
    results : a fit or str
        A least-squares, GLM, mixed, GEE or random-effects fit from statsmodels, pyfixest or
        linearmodels, or a formula to fit by OLS on `data`.
    exog_cols : str, int or list of them, optional
        The columns that are scanned and may be changed, as in `linearity_scan`.
    data : DataFrame, optional
        The table for a formula. With a fit, a place to find columns.
    cluster : optional
        Clusters, as in `linear_specification_yatchew`. By default they are the fit's own.
    alpha : float
        The model is changed only while the robust scan rejects it at this level.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.
    progress : bool
        Show progress bars on standard error.

    Returns
    -------
    FormSuggestion
        Its `formula` runs in the library that made the fit, given ``np``.

    Notes
    -----
    Each suspect variable is offered a log, a square root, an inverse, a square, a cubic, a kink,
    a step and a spline, and each suspect pair an interaction. BIC chooses among them, on
    a gain that no single row accounts for. The form is chosen on the data at hand, so p-values
    from the repaired model are optimistic.
    """
    alpha, progress = check_level(alpha), check_flag(progress, "progress")
    with thread_limit(workers):
        sample = with_dependence(load_sample(results, data), cluster)
        chosen = None if exog_cols is None else _by_place(sample, exog_cols)

        def run(used: Sample) -> FormSuggestion:
            scan = run_scan(Groundwork(used, chosen, True), progress=progress)
            return run_suggestion(used, scan, alpha, chosen, progress=progress)

        result = run_or_fall_back(sample, run)
    warn(*result.warnings)
    return result


def _by_place(sample: Sample, exog_cols: ColumnChoice) -> list[str | int]:
    """The chosen columns by position, since a replaced one keeps its place but not its name."""
    chosen = select_columns(sample, exog_cols).regressors
    return [one.name if one.place is None else one.place for one in chosen]


def run_suggestion(
    sample: Sample,
    scan: ScanResult,
    alpha: float,
    exog_cols: list[str | int] | None = None,
    *,
    progress: bool = False,
) -> FormSuggestion:
    """Search for a repair, starting from the robust scan of the sample."""
    search = Search(sample, exog_cols, alpha, progress)
    model = search.run(scan)
    changes = list(model.changes.values())
    unchanged = search.unchanged_fit(model.sample)
    touched = {j for change in changes for j in _touched(search, change)}
    warnings = scan.warnings if model.scan is None else scan.warnings + model.scan.warnings
    notes = [
        *(_beyond_the_formula(sample) if changes else ()),
        *_obstacles(search, model),
        *_if_logging_would_do(search, scan),
        *scan.notes,
    ]
    return FormSuggestion(
        formula=search.writer.formula(changes),
        scan=model.scan,
        nobs=sample.nobs,
        alpha=alpha,
        warnings=tuple(dict.fromkeys(warnings)),
        notes=tuple(notes),
        _diagnosis=finding_of(scan, alpha).diagnosis(),
        _changes=tuple(_describe(search, model, change, unchanged) for change in changes),
        _coefficients=compare_coefficients(sample, model.sample, touched),
        _errors=kind_of_standard_errors(sample),
        _untestable=model.untestable,
        _scale=sample.traits.scale,
        _cluster=scan.cluster,
    )


def _touched(search: Search, change: Change) -> set[int]:
    """The columns whose coefficients mean something else after the change."""
    sample = search.original
    variables = {part.variable for piece in change.pieces for part in piece.term.parts}
    places = {j for j in sample.design.varying if sample.design.terms[j].involves(variables)}
    for name in change.subjects:
        if name in search.operands:
            places.update(search.operands[name].regressor.places)
    return places.union(*(f.places for f in search.factors if f.name in change.subjects))


def _describe(search: Search, model: Model, change: Change, unchanged: Fit) -> ChangeRow:
    """The result's row for one change.

    Sums of squares are compared at one set of weights: for a GLM, those of the new fit.
    """
    original, after = search.original, model.sample
    others = [other for other in model.changes.values() if other is not change]
    without = with_changes(original, others, after).fit if others else unchanged
    lengths = np.array([without.residual_length, after.fit.residual_length])
    before, left = (lengths / unchanged.residual_length) ** 2
    if len(change.subjects) == 2:
        curve = interaction_curve(after, without, change)
    else:
        curve = variable_curve(original, after, search.operands[change.name], change)
    return ChangeRow(
        subjects=change.subjects,
        shape=change.shape,
        term=change.code,
        gain=float(before - left),
        curve=curve,
    )


def _beyond_the_formula(sample: Sample) -> list[str]:
    """A note of what the suggested formula needs beside it."""
    source = sample.source
    in_formula = source.has_bar or len(source.effect_terms) == len(sample.effects)
    names = [*sample.traits.arguments, *([] if in_formula else ["absorbed effects"])]
    return [f"Fit it with the same {join_names(names)}, which no formula holds."] if names else []


def _obstacles(search: Search, model: Model) -> list[str]:
    """Why a suspect that remains was not repaired."""
    if model.scan is None:
        return []
    rejected = rejected_rows(model.scan, search.alpha)
    left = [row.subjects for row in rejected if row.subjects not in model.changes]
    rows = dict.fromkeys(search.outliers[key] for key in left if key in search.outliers)
    notes = [
        f"Row {search.original.lookup.row_label(row)} alone would buy a new term, so none was "
        "added for it. Check its values, and try again without it."
        for row in rows
    ]
    if unwritable := [name for name in dict.fromkeys(search.unwritable) if (name,) in left]:
        notes.append(
            f"No term was tried for {join_names(unwritable)}. To be repaired, a variable must be "
            "in the model as a number, and in the data under its own name."
        )
    return notes + [
        f"The interaction of {join_names(pair)} could not be written, so it was not tried. "
        "Store it as columns of the data, and add those."
        for pair in left
        if pair in search.unwritable_pairs
    ]


def _if_logging_would_do(search: Search, scan: ScanResult) -> list[str]:
    """A note if the original model would pass with the log of its outcome."""
    sample, alpha = search.original, search.alpha
    name = sample.outcome_name
    is_logged = re.search(r"(?<![A-Za-z])(log|ln)", name) is not None
    can_log = sample.outcome_is_observed and not is_logged and sample.outcome.min() > 0
    if not (scan.pvalue < alpha and can_log):
        return []
    logged = replace(sample, outcome=np.log(sample.outcome), estimates=None)
    try:
        # The strongest suspect alone usually settles it, at a fraction of the cost.
        row_names = scan.to_frame().index
        for place in curved_places(scan, alpha)[:1]:
            x = search.operands.get(row_names[place])
            if x is not None and x.regressor.place is not None:
                alone = run_scan(Groundwork(logged, [x.regressor.place], True))
                if alone.to_frame()["unadjusted"].iloc[0] * len(row_names) < alpha:
                    return []
        pvalue = search.scan(logged).pvalue
    except NotApplicable:
        return []
    if pvalue < alpha:
        return []
    return [
        f"With the log of {name} as its outcome, the original model passes the scan "
        f"({p_clause(pvalue)}). That changes what the coefficients mean, so it is left to you."
    ]
