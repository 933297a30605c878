"""Running the report's tests.

`run_battery` runs the scan, Yatchew's test, RESET and the estimator's own checks, sharing their
common work. For 2SLS it also scans each instrument. `breusch_godfrey` is run before it, since its
result decides whether the others allow for serial correlation.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from statsmodels.stats.stattools import durbin_watson

from yatchew_sm.algebra.fitting.added_variables import add_variables
from yatchew_sm.algebra.significance import Significance, chi_square
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.linearity.groundwork import Groundwork
from yatchew_sm.linearity.related_errors.settle import with_related_errors
from yatchew_sm.linearity.scan import FullScan, full_scan
from yatchew_sm.linearity.yatchew import run_yatchew
from yatchew_sm.output.findings.approximations import TooFewClusters
from yatchew_sm.output.findings.form import WrongForm
from yatchew_sm.output.findings.related_errors import RelatedErrors
from yatchew_sm.output.words import join_names
from yatchew_sm.results.base import cautions_of
from yatchew_sm.results.scan import form_findings, why_untested
from yatchew_sm.runtime.progress import run_steps
from yatchew_sm.sample.checks import (
    INSTRUMENT_FORM,
    Check,
    CheckResult,
    CheckResults,
    Ordering,
    OwnChecks,
    row_for,
)
from yatchew_sm.sample.columns.regressors import Regressor, numeric_regressors
from yatchew_sm.sample.sample import Sample

from .influence import Influence, measure_influence
from .rows import run_check

# With more instruments than this, we scan only their combination in each first stage.
MOST_INSTRUMENTS = 8


class Battery(NamedTuple):
    """The results of the report's tests."""

    sample: Sample  # with the clusters or times that the scan used
    checked: CheckResults  # in the order of the report's rows
    assuming_independence: tuple[str, ...]  # the names of the checks that ignore those
    scanned: FullScan | None  # None if the scan does not apply
    influence: Influence


def run_battery(sample: Sample, own: OwnChecks, alpha: float, progress: bool) -> Battery:
    work = Groundwork(sample, None, het_robust=True)
    # The scan shares its own rows among the threads. The other checks then run together.
    scanned, scan_check = _scan(work, alpha, progress)
    work = work if scanned is None else scanned.work
    # If there were too few clusters, the scan absorbed them as effects. The other checks are of the
    # user's own model, without those.
    sample, own_tests = sample if sample.choice.too_few else work.sample, own.tests()
    # Compute these cached properties now, before the threads share them.
    _ = work.path_errors, sample.factors, work.sample.factors, work.sample.reduced_form.factors
    others: dict[str, Check] = {own.powers_row: partial(_reset, work)} if own.powers_row else {}
    others |= own_tests
    checks: list[Check] = [partial(_yatchew, work), *others.values()]
    steps: list[Callable[[], Any]] = [partial(run_check, one, alpha) for one in checks]
    steps += [partial(measure_influence, sample, _every_regressor(sample), own)]
    yatchew, *later, influence = run_steps("Other checks", progress, sample.nobs, steps)

    checked = CheckResults(yatchew=yatchew, linearity_scan=scan_check)
    checked.update(_instrument_checks(sample, alpha, progress))
    checked.update(zip(others, later, strict=True))
    independent = tuple(own_tests) if own.assume_independence else ()
    return Battery(sample, checked, independent, scanned, influence)


def _every_regressor(sample: Sample) -> list[Regressor]:
    """The model's numeric regressors, and any numeric instruments."""
    own = numeric_regressors(sample)
    more = numeric_regressors(sample.reduced_form) if sample.traits.instruments else []
    return [*own, *(one for one in more if one.name not in {other.name for other in own})]


def _scan(work: Groundwork, alpha: float, progress: bool) -> tuple[FullScan | None, CheckResult]:
    try:
        scanned = full_scan(work, progress=progress)
    except NotApplicable as refusal:
        return None, CheckResult(None, str(refusal))
    scan = scanned.result
    if reason := why_untested(scan):
        return scanned, CheckResult(None, reason)
    note = "Robust tests of each variable, their interactions and the joint path, combined."
    return scanned, CheckResult(
        Significance(scan.statistic, scan.pvalue), note, scan.pvalue < alpha
    )


def _yatchew(work: Groundwork) -> tuple[Significance, str]:
    result, design = run_yatchew(work), work.sample.reduced_form.design
    for finding in cautions_of(result):
        if isinstance(finding, TooFewClusters):
            raise NotApplicable(str(finding))
    terms = {name: term.name for name, term in zip(design.names, design.terms, strict=True)}
    names = dict.fromkeys(terms.get(name, name) for name in result.exog_cols)
    note = f"Robust differencing tests along {join_names(list(names))}, combined."
    return Significance(result.statistic, result.pvalue), note


def _reset(work: Groundwork) -> tuple[Significance, str]:
    evidence, subject = work.reset
    return evidence.significance, f"Robust score test of the squared and cubed {subject}."


def _instrument_checks(sample: Sample, alpha: float, progress: bool) -> dict[str, CheckResult]:
    """Scan each instrument's regression on the controls; nothing if either is lacking.

    For 2SLS to estimate a LATE, an instrument's mean must be linear in the controls. See Blandhol,
    Bonney, Mogstad and Torgovitsky, "When is TSLS actually LATE?".
    """
    reduced, instruments = sample.reduced_form, sample.traits.instruments
    not_controls = {*instruments, *reduced.fit.absorbed_places}
    if not instruments or not_controls.issuperset(reduced.design.varying):
        return {}
    controls = reduced.design.only(range(instruments[0]))
    checked = {}
    for name, values in _instruments(sample):
        model = replace(
            reduced, outcome=values, outcome_name=name, outcome_inputs=frozenset(), design=controls
        )
        try:
            found = _scanned(model, alpha, progress)
        except NotApplicable as reason:
            found = CheckResult(None, str(reason))
        checked[row_for(INSTRUMENT_FORM, name)] = found
    return checked


def _instruments(sample: Sample) -> Iterator[tuple[str, Floats]]:
    """The name and values of each instrument or, if there are many, of their combinations."""
    reduced, design = sample.reduced_form, sample.reduced_form.design
    used = set(reduced.fit.columns.kept).intersection(design.varying)
    places = [j for j in sample.traits.instruments if j in used]
    if len(places) <= MOST_INSTRUMENTS:
        yield from ((design.names[j], np.array(design.matrix[:, j])) for j in places)
        return
    for place in sample.strengths:
        first_stage = replace(reduced, outcome=np.array(sample.design.matrix[:, place])).fit
        name = f"the combined instrument for {sample.design.names[place]}"
        yield name, first_stage.solution.contribution(design.matrix, places)


def _scanned(model: Sample, alpha: float, progress: bool) -> CheckResult:
    # An instrument that is assigned by town has clustered errors, whatever the outcome has.
    model = with_related_errors(replace(model, choice=replace(model.choice, warnings=())))
    scan = full_scan(Groundwork(model, None, het_robust=True), progress=progress).result
    if reason := why_untested(scan):
        return CheckResult(None, reason)
    sentences = [f"The linearity scan of the regression of {model.outcome_name} on the controls."]
    sentences += [str(one) for one in cautions_of(scan) if isinstance(one, RelatedErrors)]
    sentences += [
        one.diagnosis() for one in form_findings(scan, alpha) if isinstance(one, WrongForm)
    ]
    return CheckResult(
        Significance(scan.statistic, scan.pvalue),
        " ".join(sentences),
        rejects=scan.pvalue < alpha,
    )


def breusch_godfrey(sample: Sample, times: Ordering) -> tuple[Significance, str]:
    """The Breusch-Godfrey test of serial correlation, and a note on it.

    The statistic is n R² from adding the lagged residuals, with statsmodels' default number of
    lags. For 2SLS, it also allows for the lags' correlation with the first-stage residuals.
    """
    if "breusch_godfrey" not in sample.traits.supports:
        raise NotApplicable(sample.traits.why_not("breusch_godfrey"))
    if times.stops.has_ties:
        raise NotApplicable(
            f"Some rows share a value of {times.name}, so they are not one series in time. "
            "Give each row its own time; for a panel, test one unit at a time."
        )
    fit, in_time = sample.fit, times.stops.rows
    lags = min(10, fit.nobs // 5)
    if not 0 < lags < fit.df_resid:
        raise NotApplicable("Too few rows to add lagged residuals to the model.")
    residuals = fit.unit_residuals[in_time]
    lagged = np.zeros((lags, fit.nobs))
    for lag, row in enumerate(lagged, start=1):
        row[in_time[lag:]] = residuals[:-lag]
    added = add_variables(fit, lagged)
    if added.df == 0:
        raise NotApplicable("There is nothing to test: the model spans its lagged residuals.")
    note = f"Up to lag {lags}. Durbin-Watson is {durbin_watson(residuals):.2f}; 2 means none."
    lean = fit.obliquity(added.directions.T)
    explained = added.scores @ np.linalg.solve(np.eye(added.df) + lean @ lean.T, added.scores)
    return chi_square(fit.nobs * float(explained), added.df), note
