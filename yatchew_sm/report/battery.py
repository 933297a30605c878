"""Running all of the report's tests, with the work that they share done once."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ..algebra.significance import Significance
from ..exceptions import NotApplicable
from ..findings.approximations import TooFewClusters
from ..linearity.groundwork import Groundwork
from ..linearity.scan.run import FullScan, full_scan
from ..linearity.yatchew import run_yatchew
from ..results.base import cautions_of
from ..results.scan import why_untested
from ..runtime.progress import run_steps
from ..sample.checks import Check, OwnChecks, Verdict, Verdicts
from ..sample.columns.regressors import Regressor, numeric_regressors
from ..sample.sample import Sample
from ..words import join_names
from .influence import Influence, measure_influence
from .instrument_scans import instrument_verdicts
from .rows import run_check


class Battery(NamedTuple):
    sample: Sample  # under the dependence that the scan used
    verdicts: Verdicts  # in the order of the report's rows
    assuming_independence: tuple[str, ...]  # the names of the checks that always do
    scanned: FullScan | None  # None if the scan does not apply
    influence: Influence


def run_battery(sample: Sample, own: OwnChecks, alpha: float, progress: bool) -> Battery:
    work = Groundwork(sample, None, het_robust=True)
    # The scan shares its own rows among the threads. The other checks then run together.
    scanned, scan_verdict = _scan(work, alpha, progress)
    work = work if scanned is None else scanned.work
    # The other checks are of the user's own model, without the effects of any few clusters.
    sample, own_tests = sample if sample.choice.too_few else work.sample, own.tests()
    # Threads share the error model, and must not look for the factors.
    _ = work.path_errors, sample.factors, work.sample.factors, work.sample.reduced_form.factors
    others: dict[str, Check] = {own.powers_row: partial(_reset, work)} if own.powers_row else {}
    others |= own_tests
    checks: list[Check] = [partial(_yatchew, work), *others.values()]
    steps: list[Callable[[], Any]] = [partial(run_check, one, alpha) for one in checks]
    steps += [partial(measure_influence, sample, _every_regressor(sample), own)]
    yatchew, *later, influence = run_steps("Other checks", progress, sample.nobs, steps)

    verdicts = Verdicts(yatchew=yatchew, linearity_scan=scan_verdict)
    verdicts.update(instrument_verdicts(sample, alpha, progress))
    verdicts.update(zip(others, later, strict=True))
    independent = tuple(own_tests) if own.assume_independence else ()
    return Battery(sample, verdicts, independent, scanned, influence)


def _every_regressor(sample: Sample) -> list[Regressor]:
    """The model's numeric regressors, and any numeric instruments."""
    own = numeric_regressors(sample)
    more = numeric_regressors(sample.reduced_form) if sample.traits.instruments else []
    return [*own, *(one for one in more if one.name not in {other.name for other in own})]


def _scan(work: Groundwork, alpha: float, progress: bool) -> tuple[FullScan | None, Verdict]:
    try:
        scanned = full_scan(work, progress=progress)
    except NotApplicable as refusal:
        return None, Verdict(None, str(refusal))
    scan = scanned.result
    if reason := why_untested(scan):
        return scanned, Verdict(None, reason)
    note = "Robust tests of each variable, their interactions and the joint path, combined."
    return scanned, Verdict(Significance(scan.statistic, scan.pvalue), note, scan.pvalue < alpha)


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
