"""Turning a scan and its repair into findings.

A *fault* is a row that the scan rejects. The repair never changes the focus, which is the variable
whose coefficient the user cares about, so its faults are reported separately.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from yatchew_sm.output.findings.form import (
    EffectVaries,
    Fault,
    FocusFault,
    FocusIsCurved,
    WrongForm,
    telling,
)
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.repair import Alteration, LoggedOutcome, Repair
from yatchew_sm.remedies.estimands.focus import FoundFocus
from yatchew_sm.results.scan import ScanResult, faults_of, form_findings, rough_findings, wrong_form
from yatchew_sm.sample.columns.regressors import numeric_regressors
from yatchew_sm.sample.sample import Sample


class Outcome(NamedTuple):
    """The result of a search for a repair."""

    alterations: Sequence[Alteration]
    scan: ScanResult | None  # of all the repaired model's regressors
    controls_pass: bool  # whether it passes a scan that leaves out the focus
    logged: LoggedOutcome | None  # set if logging the outcome would do instead
    renamed: Mapping[str, str]  # the code of each transform that replaced a variable, by its name


def focus_names(sample: Sample, focus: FoundFocus | None) -> set[str]:
    """The names that the scan gives the focus; none if it is computed from other regressors."""
    if focus is None or focus.made_from:
        return set()
    # A variable that the focus is interacted with shares columns with it, but is not the focus.
    names = {
        one.name
        for one in numeric_regressors(sample)
        if one.variables & focus.variables or one.place == focus.place
    }
    names |= {factor.name for factor in sample.factors if focus.place in factor.places}
    return names | (focus.variables & {factor.name for factor in sample.groupings})


def findings_on_the_form(
    scan: ScanResult, alpha: float, own_names: Collection[str], outcome: Outcome | None = None
) -> list[Finding]:
    """The findings on the focus, on the other regressors, and on any search for a repair."""
    found, faults = form_findings(scan, alpha), faults_of(scan, alpha)
    if not faults:
        return found
    # A curve in one regressor also shows in those that are correlated with it, so blame the focus
    # only for the faults that are left after the repair.
    latest = scan if outcome is None else outcome.scan
    left = [] if latest is None else faults_of(latest, alpha)
    on_focus = _focus_faults(faults, left, own_names)
    if on_focus:
        faults, left = _of_others(faults, own_names), _of_others(left, own_names)
    cause = None
    if isinstance(found[0], WrongForm):
        cause = wrong_form(scan, faults) if faults else None
        found = [] if cause is None else [cause]
    rough = [] if latest is None else rough_findings(latest, alpha)
    if outcome is None or not (cause or outcome.alterations):
        return [*on_focus, *found, *rough]
    repair = Repair(
        cause=cause,
        alterations=outcome.alterations,
        pvalue=None if latest is None else latest.pvalue,
        rejected=left,
        leaves_focus_fault=bool(on_focus),
        controls_pass=outcome.controls_pass,
        mends_its_cause=cause is None or _is_mended(cause, left, outcome.renamed),
        is_left_rough=bool(rough),
        logged=outcome.logged,
    )
    return [*on_focus, *found, repair, *rough]


def _is_mended(cause: WrongForm, left: Sequence[Fault], renamed: Mapping[str, str]) -> bool:
    """Whether the largest fault is gone. If it named no variable, every fault must be gone."""
    subjects = {renamed.get(name, name) for name in telling(cause.faults)[0].subjects}
    return all(set(one.subjects) != subjects for one in left) if subjects else not left


def _of_others(faults: Sequence[Fault], own_names: Collection[str]) -> list[Fault]:
    """The faults in variables other than the focus."""
    return [one for one in faults if one.subjects and not set(one.subjects) & set(own_names)]


def _focus_faults(
    first: Sequence[Fault], left: Sequence[Fault], own_names: Collection[str]
) -> list[FocusFault]:
    """The focus's strongest curve and strongest interaction among the faults that are `left`.

    Each is reported with its figures from the `first` scan, if that rejected it too.
    """
    before, found = {fault.subjects: fault for fault in first}, dict[type, FocusFault]()
    for fault in left:
        if own := [name for name in fault.subjects if name in own_names]:
            kind = FocusIsCurved if len(own) == len(fault.subjects) else EffectVaries
            shown = before.get(fault.subjects, fault)
            found.setdefault(kind, kind(own[0], shown, fault.subjects not in before))
    return list(found.values())
