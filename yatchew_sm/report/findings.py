"""What the tests say, in plain words, and what to do next."""

import math
from collections.abc import Mapping, Sequence

from ..companions.collinearity import generalised_vif
from ..inputs.factors import Factor
from ..inputs.sample import Sample
from ..results.collinearity import CollinearityResult
from ..results.report import REJECT, InfluentialRow, ReportRow
from ..results.scan import ScanResult
from ..words import join_names, number
from .advice import CovarianceAdvice
from .influence import Influence, SharedValue

MEAN_TESTS = ("linearity_scan", "yatchew", "reset")
VARIANCE_TESTS = ("breusch_pagan", "white", "white_fitted", "goldfeld_quandt")
# Common rules of thumb, not tests.
HIGH_VIF, HIGH_COOKS_DISTANCE = 10, 0.5
LEAST_OUTLIER = 4

Rows = Mapping[str, ReportRow]


def findings(
    sample: Sample,
    rows: Rows,
    scan: ScanResult | None,
    alpha: float,
    advice: CovarianceAdvice,
    influence: Influence,
    on_collinearity: Sequence[str],
) -> tuple[str, ...]:
    """What voids the tests comes before what they say."""
    leading = [row for row in influence.rows if _dominates(row, sample.fit.df_resid)]
    influential = [row for row in influence.rows if row.cooks_distance > HIGH_COOKS_DISTANCE]
    dependent = sample.dependence.clusters is not None
    return (
        *(_shared_value(sample, shared) for shared in influence.shared_values),
        *(_influential(influence, row) for row in leading),
        _mean(sample, rows, scan, alpha),
        _dependence(advice) if dependent else _variance(rows, sample, advice),
        *_serial_correlation(rows, advice),
        *([] if dependent else _normality(rows, sample.nobs)),
        *on_collinearity,
        *(_influential(influence, row) for row in influential if row not in leading),
    )


def _rejecting(rows: Rows, names: Sequence[str]) -> list[str]:
    return [name for name in names if name in rows and rows[name].verdict == REJECT]


def _reject(names: Sequence[str]) -> str:
    return f"{join_names(names)} reject{'s' if len(names) == 1 else ''}"


def _none_ran(rows: Rows, names: Sequence[str]) -> bool:
    return all(rows[name].pvalue is None for name in names)


def _mean(sample: Sample, rows: Rows, scan: ScanResult | None, alpha: float) -> str:
    rejecting = _rejecting(rows, MEAN_TESTS)
    if _none_ran(rows, MEAN_TESTS):
        return "The functional form could not be tested; the notes on the tests say why."
    if scan is not None and (scan.pvalue < alpha or not rejecting):
        return scan._finding(alpha)
    if not rejecting:
        return "There is no evidence against the functional form. That does not prove it right."
    may_log = sample.outcome.min() > 0 and "log" not in sample.outcome_name
    return (
        f"The functional form is in doubt: {_reject(rejecting)} it, but the scan names no "
        "regressor. Look at the residual plots, and consider an interaction"
        + (" or a log outcome." if may_log else ".")
    )


def _variance(rows: Rows, sample: Sample, advice: CovarianceAdvice) -> str:
    rejecting = _rejecting(rows, VARIANCE_TESTS)
    subject = "error variance" if sample.weights is None else "variance of the weighted errors"
    if _none_ran(rows, VARIANCE_TESTS):
        return f"The {subject} could not be tested; the notes on the tests say why."
    if not rejecting:
        return (
            f"There is no evidence that the {subject} changes between rows. That does not prove "
            f"it constant{advice.if_unsure()}"
        )
    order = ", so repair the form first" if _rejecting(rows, MEAN_TESTS) else ""
    return (
        f"The {subject} does not look constant ({_reject(rejecting)}). "
        f"{advice.for_unequal_variances()} A wrong mean also trips the variance tests{order}."
    )


def _serial_correlation(rows: Rows, advice: CovarianceAdvice) -> list[str]:
    if "breusch_godfrey" not in rows or _none_ran(rows, ["breusch_godfrey"]):
        return []
    if not _rejecting(rows, ["breusch_godfrey"]):
        return ["There is no evidence of serial correlation. That does not rule it out."]
    return [
        f"The errors look serially correlated. {advice.for_serial_correlation()} A wrong form "
        "in a trending regressor also looks like this."
    ]


def _dependence(advice: CovarianceAdvice) -> str:
    return (
        f"The tests of form allow for dependent errors{advice.for_dependence()} The tests of "
        "variance and normality assume independent errors, so no finding rests on them."
    )


def _normality(rows: Rows, nobs: int) -> list[str]:
    if not _rejecting(rows, ["jarque_bera"]):
        return []
    affected = "prediction intervals" if nobs >= 100 else "prediction intervals and t and F tests"
    return [
        f"The residuals do not look normal. With {nobs:,} rows that mainly affects {affected}, "
        "and it can trip goldfeld_quandt. Check the Q-Q plot for outliers."
    ]


def collinearity_findings(
    sample: Sample, result: CollinearityResult, factors: Sequence[Factor]
) -> list[str]:
    inflation = {term.name: term.per_df for term in result._terms}
    # Dummies that were made beforehand are separate terms, but one factor.
    for factor in factors:
        names = sample.term_names(factor.places)
        if len(names) > 1 and all(math.isfinite(inflation[name]) for name in names):
            for name in names:
                del inflation[name]
            gvif = generalised_vif(sample.fit, factor.places)
            inflation[factor.name] = gvif ** (1 / len(names))
    high = [name for name, value in inflation.items() if HIGH_VIF < value < math.inf]
    inflated = (
        f"The VIF is above {HIGH_VIF} for {join_names(high)}, which widens standard errors but "
        "causes no bias. It is normal for powers and interactions: test those together."
    )
    return [*result._exact_sentences(), *([inflated] if high else [])]


def _dominates(row: InfluentialRow, df_resid: int) -> bool:
    """It all but sets a slope, or its residual outweighs all the others."""
    is_outlier = row.studentized**2 > max(df_resid / 2, LEAST_OUTLIER**2)
    return is_outlier or (row.cooks_distance > 1 and row.leverage > 0.5)


def _influential(influence: Influence, row: InfluentialRow) -> str:
    if math.isinf(row.cooks_distance):
        effect = "decides a coefficient alone: without it, there would be no estimate"
    elif row.cooks_distance <= HIGH_COOKS_DISTANCE:
        effect = "has a residual that outweighs all the others together"
    else:
        effect = f"moves the fit a great deal (Cook's distance {number(row.cooks_distance)})"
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
