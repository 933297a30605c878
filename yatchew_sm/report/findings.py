"""What the tests say, in plain words, and what to do next."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..companions.collinearity import generalised_vif
from ..linearity.reset import could_be_the_link
from ..results.collinearity import CollinearityResult, exact_sentences, inflation_per_df
from ..results.estimate import EstimateCheck, estimate_finding
from ..results.report import InfluentialRow
from ..results.scan import ScanResult, finding_of
from ..results.suggestion import FormSuggestion, suggestion_finding
from ..sample.cautions import fit_faults
from ..sample.checks import Context, OwnChecks, Verdicts, they_reject
from ..sample.columns.regressors import numeric_regressors
from ..sample.columns.selection import select_columns
from ..sample.residuals import tested_residuals
from ..sample.sample import Sample
from ..words import join_names, number
from .advice import CovarianceAdvice
from .influence import Influence, SharedValue

# Common rules of thumb, not tests.
HIGH_VIF, HIGH_COOKS_DISTANCE = 10, 0.5
LEAST_OUTLIER = 4

# With their names in a sentence.
FORM_TESTS = {
    "linearity_scan": "the scan",
    "yatchew": "Yatchew's test",
    "reset": "RESET",
    "link": "the link test",
}


class Findings(NamedTuple):
    verdict: tuple[str, ...]  # What voids the tests comes first, and then the form.
    others: tuple[str, ...]


def findings(
    sample: Sample,
    own: OwnChecks,
    verdicts: Verdicts,
    on_form: str,
    advice: CovarianceAdvice,
    influence: Influence,
    on_collinearity: Sequence[str],
    check: EstimateCheck | None,
) -> Findings:
    leading = [row for row in influence.rows if _dominates(sample, influence, row)]
    influential = [row for row in influence.rows if _moves_the_fit(influence, row)]
    on_errors = _on_errors(sample, own, verdicts, advice)
    verdict = (
        *fit_faults(sample),
        *([] if check is None else [estimate_finding(check)]),
        *([] if advice.opinion is None else [advice.opinion.finding.__str__()]),
        *(_shared_value(sample, shared) for shared in influence.shared_values),
        *(_influential(sample, influence, row) for row in leading),
        on_form,
        *own.on_the_estimate(verdicts),
    )
    later = (_influential(sample, influence, row) for row in influential if row not in leading)
    return Findings(verdict, (*on_errors, *on_collinearity, *later))


def form_finding(
    sample: Sample,
    own: OwnChecks,
    verdicts: Verdicts,
    scan: ScanResult | None,
    suggestion: FormSuggestion | None,
    alpha: float,
) -> str:
    names = verdicts.rejecting(FORM_TESTS)
    if scan is None and not names and verdicts["yatchew"].is_saturated:
        subjects = select_columns(sample, None).subjects(sample)
        values = "combination of their values" if subjects[1:] else "of its values"
        return (
            f"The functional form cannot be wrong in {join_names(subjects)}, since the model fits "
            f"a separate mean to each {values}. That says nothing of omitted variables or, in a "
            "panel, of parallel trends."
        )
    if scan is None and verdicts.none_ran(FORM_TESTS):
        return "The functional form could not be tested; the notes on the tests say why."
    if suggestion is not None:
        return suggestion_finding(suggestion)
    if scan is not None and (not names or "linearity_scan" in names):
        return finding_of(scan, alpha).text()
    if not names:
        return "There is no evidence against the functional form. That does not prove it right."
    tests = they_reject([FORM_TESTS[name] for name in names])
    scanned = "cannot be run" if scan is None else "names no regressor"
    return (
        f"The functional form is in doubt: {tests} it, but the scan {scanned}. "
        f"Look at the residual plots, and consider {_last_resort(sample, own)}."
    )


def _last_resort(sample: Sample, own: OwnChecks) -> str:
    """What to suggest if the form is in doubt, and no regressor is to blame."""
    has_pairs = len(sample.design.variables) + len(sample.effects) > 1
    terms = "an interaction" if has_pairs else "a square"
    may_help = not sample.traits.tests_link or could_be_the_link(sample)
    return f"{terms} or {own.other_scale}" if own.other_scale and may_help else terms


def _serial_correlation(verdicts: Verdicts, advice: CovarianceAdvice) -> list[str]:
    if verdicts.none_ran(["breusch_godfrey"]):
        return []
    if not verdicts.rejecting(["breusch_godfrey"]):
        return ["There is no evidence of serial correlation. That does not rule it out."]
    return [
        f"The errors look serially correlated. {advice.for_serial_correlation()} A wrong form "
        "in a trending regressor also looks like this."
    ]


def _on_errors(
    sample: Sample, own: OwnChecks, verdicts: Verdicts, advice: CovarianceAdvice
) -> list[str]:
    """The findings on the errors' variance, distribution and dependence."""
    serial = _serial_correlation(verdicts, advice)
    if not sample.dependence.is_independent:
        allowed = f"The tests of form allow for dependent errors{advice.for_dependence()}"
        return [f"{allowed} {own.if_dependent(verdicts)}".strip(), *serial]
    if advice.opinion is not None:
        remedy = advice.for_undeclared(advice.opinion.finding)
        return [f"{remedy} {own.if_dependent(verdicts)}".strip(), *serial]
    context = Context(
        form_is_rejected=bool(verdicts.rejecting(FORM_TESTS)),
        robust_option=advice.robust_option,
        is_robust=advice.is_robust,
        is_serial=advice.serial,
        if_variances_differ=advice.for_unequal_variances(),
        on_serial_correlation=serial,
    )
    return own.findings(verdicts, context)


def collinearity_findings(sample: Sample, result: CollinearityResult) -> list[str]:
    inflation = inflation_per_df(result)
    # Dummies that were made beforehand are separate terms, but one factor.
    for factor in sample.factors:
        names = sample.design.term_names(factor.places)
        if len(names) > 1 and all(math.isfinite(inflation[name]) for name in names):
            for name in names:
                del inflation[name]
            gvif = generalised_vif(sample.fit, factor.places)
            inflation[factor.name] = gvif ** (1 / len(names))
    high = [name for name, value in inflation.items() if HIGH_VIF < value < math.inf]
    if not high:
        return exact_sentences(result)
    inflated = (
        f"The VIF is above {HIGH_VIF} for {join_names(high)}, which widens standard errors but "
        "causes no bias."
    )
    relatives = _terms_that_share_a_variable(sample)
    if expected := [name for name in high if name in relatives]:
        which = "" if expected == high else f", here {join_names(expected)}"
        inflated += f" It is normal for powers and interactions{which}: test those together."
    return [*exact_sentences(result), inflated]


def _terms_that_share_a_variable(sample: Sample) -> set[str]:
    """The powers and interactions, and the terms that they are made from."""
    design = sample.design
    families = [regressor.places for regressor in numeric_regressors(sample)]
    for name in {name for part in design.parts for name in (part.variable, *part.inputs)}:
        families.append(tuple(j for j in design.varying if design.terms[j].involves([name])))
    return {name for names in map(design.term_names, families) if names[1:] for name in names}


def _moves_the_fit(influence: Influence, row: InfluentialRow) -> bool:
    return row.cooks_distance > HIGH_COOKS_DISTANCE * influence.overdispersion


def _dominates(sample: Sample, influence: Influence, row: InfluentialRow) -> bool:
    """Whether the row all but sets a slope, or its residual outweighs all the others."""
    least = max(sample.fit.df_resid / 2, LEAST_OUTLIER**2) * influence.overdispersion
    is_outlier = row.studentized**2 > least
    if is_outlier and sample.noise_share < 1:  # An event after a moment's follow-up is no outlier.
        is_outlier = tested_residuals(sample)[row.place] ** 2 > 0.5
    return is_outlier or (row.cooks_distance > influence.overdispersion and row.leverage > 0.5)


def _influential(sample: Sample, influence: Influence, row: InfluentialRow) -> str:
    if math.isinf(row.cooks_distance):
        effect = "decides a coefficient alone: without it, there would be no estimate"
    elif not _moves_the_fit(influence, row):
        effect = "has a residual that outweighs all the others together"
    else:
        distance = number(row.cooks_distance / influence.divisor)
        distance += ", allowing for overdispersion" * (influence.divisor > 1)
        effect = f"moves {sample.traits.fit_name} a great deal (Cook's distance {distance})"
    found = influence.remote_value(row.place)
    remote = "" if found is None else " Its {} is {:.10g}.".format(*found)
    return f"Row {row.label} {effect}.{remote} Check its values, and compare the fit without it."


def _shared_value(sample: Sample, shared: SharedValue) -> str:
    labels = [sample.lookup.row_label(place) for place in shared.rows[:4].tolist()]
    if len(shared.rows) > len(labels):
        labels.append(f"{len(shared.rows) - len(labels):,} more")
    low, high = shared.others
    return (
        f"Rows {join_names(labels)} have {shared.name} = {shared.value:.10g}, far "
        f"from the other values ({low:.6g} to {high:.6g}), so they weigh heavily. If that is a "
        "code for a missing value, recode it and fit again."
    )
