"""`suggest_form`: running the search for a repair, and building its result and notes."""

from collections.abc import Iterator, Sequence
from typing import Any

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Ints
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.linearity.groundwork import Groundwork
from yatchew_sm.linearity.related_errors.settle import settled
from yatchew_sm.linearity.scan import FullScan, full_scan
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.output.findings.form import FocusFault
from yatchew_sm.output.findings.repair import LoggedOutcome
from yatchew_sm.output.findings.rows import MOST_LABELS
from yatchew_sm.output.words import join_names
from yatchew_sm.remedies.estimands.focus import FoundFocus, find_focus, modelled_level
from yatchew_sm.remedies.terms.changes import Change, with_changes
from yatchew_sm.remedies.terms.running import to_run_the_formula
from yatchew_sm.results.base import announced, cautions_of, concluded
from yatchew_sm.results.scan import rejected_rows
from yatchew_sm.results.suggestion import Coefficient, FormSuggestion
from yatchew_sm.runtime.options import check_flag, check_level
from yatchew_sm.runtime.threads import thread_limit
from yatchew_sm.sample.columns.selection import ColumnChoice, as_keys, select_columns
from yatchew_sm.sample.sample import Sample

from .coefficients import (
    as_compared,
    compare_average_effects,
    compare_coefficients,
    kind_of_standard_errors,
)
from .describing import change_row, changed_subjects, standing_alone, touched_places
from .findings import Outcome, findings_on_the_form, focus_names
from .logged_outcome import logged_outcome
from .models import Model
from .search import MATTERS, Search, new_names
from .trials import Judge
from .wild_rows import has_lost_leverage


def suggest_form(
    results: Any,
    exog_cols: ColumnChoice = None,
    *,
    data: Any = None,
    cluster: Any = None,
    alpha: float = 0.05,
    workers: int | None = None,
    progress: bool = False,
    time_order: Any = None,
    absorb: Any = None,
    focus: str | int | None = None,
) -> FormSuggestion:
    """Find a formula that repairs a regression's functional form, and show what it changes.

    Parameters
    ----------
    results : fitted model or str
        A least-squares, GLM, mixed, GEE, random-effects, Cox or quantile fit from statsmodels,
        pyfixest, linearmodels or lifelines; or a formula, which is fitted by OLS on `data`.
    exog_cols : str, int or list of them, optional
        The columns that are scanned and may be changed, by name or by position in the design. The
        default is every numeric variable.
    data : DataFrame, optional
        The table for a formula or a lifelines fit. For other fits, it supplies further columns.
    cluster : str, list of str, array_like or False, optional
        A column name, or a label for each row. Errors may be related within a cluster. Two names
        give two-way clusters. The default is the fit's own clusters, or any that its effects or the
        data show. False gives independent errors.
    alpha : float
        The model is changed only if the robust scan rejects it at this level.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.
    progress : bool
        Show progress on standard error.
    time_order : str, array_like or False, optional
        A column name, or a time for each row. Errors may be serially correlated. The default is
        the times of a HAC fit, and False ignores them.
    absorb : str, array_like or list of them, optional
        With a formula, the factors whose fixed effects are in the model.
    focus : str or int, optional
        The name or position of a coefficient to keep as it is. Its variable is never transformed
        or interacted. If its own form looks wrong, the result says so first, and in `notes`.

    Returns
    -------
    FormSuggestion
        Its `formula` runs in the library that made the fit, once NumPy is imported as ``np``.

    See Also
    --------
    linearity_scan : The test that says what to repair.
    check_estimate : Says whether the wrong form biases one coefficient.

    Notes
    -----
    For each variable that the scan rejects, the search tries a log, a square root, an inverse, a
    square, a cubic, a kink, a step and a spline. If many rows share its lowest or highest value,
    it also tries a dummy for that, alone and with each shape but the step. For each pair that the
    scan rejects, it tries an interaction.

    A missing constant is added first, and then the largest fault is repaired first. BIC chooses
    the shape, ignoring any improvement that is due to a few outlying rows. There are at most five
    changes and 25 new coefficients.

    The form is chosen on the data at hand, so p-values from the repaired model are optimistic.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import suggest_form
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + educ", survey).fit()
    >>> suggestion = suggest_form(fit)
    >>> suggestion.formula
    'income ~ age + educ + np.sqrt(age)'
    >>> import numpy as np
    >>> repaired = sm.OLS.from_formula(suggestion.formula, survey).fit()
    >>> print(f"R-squared goes from {fit.rsquared:.2f} to {repaired.rsquared:.2f}")
    R-squared goes from 0.14 to 0.22
    """
    alpha, progress = check_level(alpha), check_flag(progress, "progress")
    with thread_limit(workers):
        sample = load_sample(results, data, absorb).require_support("repair")
        exog_cols = None if exog_cols is None else as_keys(exog_cols, "exog_cols")
        sample = settled(sample, cluster, time_order, exog_cols=exog_cols)
        chosen = None if exog_cols is None else _by_place(sample, exog_cols)
        kept = None if focus is None else find_focus(sample, focus)
        scanned = full_scan(Groundwork(sample, chosen, True), progress=progress)
        result = run_suggestion(sample, scanned, alpha, progress=progress, focus=kept)
    return announced(result)


def _by_place(sample: Sample, exog_cols: ColumnChoice) -> list[str | int]:
    """The chosen columns by position, since a replaced one keeps its place but not its name."""
    chosen = select_columns(sample, exog_cols).regressors
    return [one.name if one.place is None else one.place for one in chosen]


def run_suggestion(
    own: Sample,
    scanned: FullScan,
    alpha: float,
    *,
    progress: bool = False,
    focus: FoundFocus | None = None,
) -> FormSuggestion:
    """Search for a repair of the user's `own` model, starting from its robust scan."""
    scan, work = scanned
    sample, search = work.sample, Search(work, scan, alpha, progress, focus)
    searched = search.run()
    model = search.with_whole_scan(searched)
    changes = list(model.changes.values())
    subjects, unchanged = (
        changed_subjects(search, model),
        search.models.with_only([], model.sample).fit,
    )
    touched = {j for change in changes for j in touched_places(search, change)}
    rows = tuple(change_row(search, model, change, unchanged, subjects) for change in changes)
    outcome = Outcome(
        [row.alteration for row in rows],
        model.scan,
        controls_pass=not search.models.faults(searched),
        logged=_if_logged(search, searched, unchanged),
        renamed=new_names(model.changes),
    )
    found = findings_on_the_form(scan, alpha, focus_names(sample, focus), outcome)
    on_focus = [str(one) for one in found if isinstance(one, FocusFault)]
    cautions = [*cautions_of(scan), *(cautions_of(model.scan) if model.scan else ())]
    before, after = sample, model.sample
    if own.choice.too_few:  # The search absorbed those clusters, but the user's refit will not.
        changed = with_changes(own, model.changes.values(), own)
        before, after = own, changed.estimator.estimate(changed, "The repaired model")
    try:
        old = as_compared(before)
        new = as_compared(after) if model.changes else old
    except NoEstimate as reason:
        coefficients, averages = tuple[Coefficient, ...](), tuple[Coefficient, ...]()
        unfollowed = [f"No coefficients are compared. {reason}"]
    else:
        coefficients = compare_coefficients(old, new, touched)
        averages, unfollowed = compare_average_effects(
            old, new, standing_alone(search, subjects), [one.name for one in changes]
        )
    scale = "probability" if sample.traits.probabilities else sample.traits.scale or ""
    level = modelled_level(sample)
    result = FormSuggestion(
        formula=search.candidates.writer.formula(changes),
        scan=model.scan,
        nobs=sample.nobs,
        alpha=alpha,
        notes=(*on_focus, *_repair_notes(own, search, model, changes), *unfollowed, *scan.notes),
        _changes=rows,
        _coefficients=coefficients,
        _averages=averages,
        _averages_scale=f"{scale} that {level}" if level else scale,
        _errors=kind_of_standard_errors(before),
        _scale=sample.traits.scale,
        _loss="residual variance" if sample.traits.loss is None else sample.traits.loss[0],
        _cluster=scan.cluster,
    )
    return concluded(result, [*cautions, *found])


def _if_logged(search: Search, repaired: Model, unchanged: Fit) -> LoggedOutcome | None:
    """The advice to log the outcome, if that would do instead of the repair.

    The misfit that logging must reduce is what the repair removed, plus the largest fault left.
    """
    faults, operands = rejected_rows(search.first_scan, search.alpha), search.candidates.operands
    if not faults:
        return None
    left = (repaired.sample.fit.residual_length / unchanged.residual_length) ** 2
    largest = max((row.share or 0.0 for row in search.models.faults(repaired)), default=0.0)
    suspects = [operands[row.name] for row in faults if row.name in operands]
    misfit = 1 - left * (1 - largest)

    def passes(logged: Sample) -> bool:
        scan = search.models.scanned(Model(logged, None), with_focus=True).scan
        return scan is not None and scan.pvalue >= search.alpha

    return logged_outcome(search.original, suspects, search.wild.rows, misfit, passes)


def _repair_notes(
    own: Sample, search: Search, model: Model, written: Sequence[Change]
) -> Iterator[str]:
    """Notes on how to run the formula, and on why any fault was left unrepaired."""
    if written:
        yield from to_run_the_formula(own, search.candidates.writer, written)
    if model.needs_no_constant:
        yield "With these changes a constant adds little to the fit, so none was added."
    if model.scan is None:
        return
    found, lookup = search.candidates, search.original.lookup
    rejected = rejected_rows(model.scan, search.alpha)
    left = [row.subjects for row in rejected if row.subjects not in model.changes]
    if rejected and _wild_rows_matter(model.sample, search.wild.rows):
        rows = [
            f"{lookup.row_label(row)} ({name} = {value:.6g})"
            for row, (name, value) in zip(*search.wild, strict=True)
        ]
        labels = join_names(rows, MOST_LABELS)
        start = f"Rows {labels} lie" if rows[1:] else f"Row {labels} lies"
        them, s = ("them", "") if rows[1:] else ("it", "s")
        yield (
            f"{start} far from all the others, and distort{s} the fit. No term was "
            f"added to fit {them}: check the values, and try again without {them}."
        )
    if unnamed := [name for name in dict.fromkeys(found.unnamed) if (name,) in left]:
        remedy = (
            "To be repaired, a variable must be in the model as a number, and in the data under "
            "its own name."
        )
        if any(map(lookup.depends_on_lost_rows, unnamed)):
            remedy = "A term depends on rows that the fit dropped: pass the whole table as data=."
        yield f"No term was tried for {join_names(unnamed)}. {remedy}"
    added = {piece.code for change in model.changes.values() for piece in change.pieces}
    for key in left:
        if key in found.unwritable and added.isdisjoint(key):  # A new dummy is never crossed.
            what = f"The interaction of {join_names(key)}" if key[1:] else f"A curve in {key[0]}"
            yield (
                f"{what} could not be written so that the fit's library reads it rightly, and was "
                "left out. Store it as columns of the data, and add those."
            )


def _wild_rows_matter(sample: Sample, wild: Ints) -> bool:
    """Whether the `wild` rows, whose regressors are outliers, distort the fit.

    They do if leaving them out cuts the squared error by far more than their share of the rows.
    """
    if has_lost_leverage(sample.fit, wild):
        return True
    return 1 - Judge(sample, wild).now.tame > MATTERS + 2 * len(wild) / sample.nobs
