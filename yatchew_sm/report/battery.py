"""Running all of the report's tests, with the work that they share done once."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ..algebra.significance import Significance
from ..linearity.groundwork import Groundwork
from ..linearity.scan.run import run_scan
from ..linearity.yatchew import run_yatchew
from ..results.scan import ScanResult
from ..runtime.progress import run_steps
from ..sample.checks import Check, OwnChecks, Verdicts
from ..sample.columns.regressors import numeric_regressors
from ..sample.sample import Sample
from ..words import join_names
from .influence import Influence, measure_influence
from .rows import run_check


class Battery(NamedTuple):
    verdicts: Verdicts  # in the order of the report's rows
    own_names: tuple[str, ...]  # of the estimator's own checks
    scan: ScanResult | None  # None if it does not apply
    influence: Influence


def run_battery(sample: Sample, own: OwnChecks, alpha: float, progress: bool) -> Battery:
    work = Groundwork(sample, None, het_robust=True)
    _ = work.errors, sample.factors  # Threads share the first, and must not look for the second.
    scan: ScanResult | None = None

    def scan_check() -> tuple[Significance, str]:
        nonlocal scan
        scan = run_scan(work, progress=progress)
        note = "Robust tests of each regressor, their interactions and the joint path, combined."
        return Significance(scan.statistic, scan.pvalue), note

    # The scan shares its own rows among the threads. The other checks then run together.
    scan_verdict, own_tests = run_check(scan_check, alpha), own.tests()
    others: dict[str, Check] = {
        "yatchew": partial(_yatchew, work),
        own.powers_row: partial(_reset, work),
        **own_tests,
    }
    steps: list[Callable[[], Any]] = [partial(run_check, one, alpha) for one in others.values()]
    steps += [partial(measure_influence, sample, numeric_regressors(sample), own.dispersion)]
    yatchew, *later, influence = run_steps("Other checks", progress, sample.nobs, steps)
    verdicts = Verdicts(yatchew=yatchew, linearity_scan=scan_verdict)
    verdicts.update(zip(list(others)[1:], later, strict=True))
    return Battery(verdicts, tuple(own_tests), scan, influence)


def _yatchew(work: Groundwork) -> tuple[Significance, str]:
    result, design = run_yatchew(work), work.sample.design
    terms = {name: term.name for name, term in zip(design.names, design.terms, strict=True)}
    names = dict.fromkeys(terms.get(name, name) for name in result.exog_cols)
    note = f"Calibrated and robust, ordered by {join_names(list(names))}."
    return Significance(result.statistic, result.pvalue), note


def _reset(work: Groundwork) -> tuple[Significance, str]:
    evidence, subject = work.reset
    return evidence.significance, f"Robust score test of the squared and cubed {subject}."
