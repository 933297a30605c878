"""What the tests say, in plain words, and what to do next."""

from collections.abc import Mapping, Sequence

from ..inputs.sample import Sample
from ..results.collinearity import CollinearityResult
from ..results.report import REJECT, InfluentialRow, ReportRow
from ..results.scan import ScanResult
from ..words import join_names, number

MEAN_TESTS = ("linearity_scan", "yatchew", "reset")
VARIANCE_TESTS = ("breusch_pagan", "white", "white_fitted", "goldfeld_quandt")
# Common rules of thumb, not tests.
HIGH_VIF, HIGH_COOKS_DISTANCE = 10, 0.5

Rows = Mapping[str, ReportRow]


def findings(
    sample: Sample,
    rows: Rows,
    scan: ScanResult | None,
    collinearity: CollinearityResult,
    influential: Sequence[InfluentialRow],
    alpha: float,
) -> tuple[str, ...]:
    return (
        _mean(rows, scan, alpha),
        _variance(rows, sample),
        *_serial_correlation(rows),
        *_normality(rows, sample.nobs),
        *_collinearity(collinearity),
        *_influence(influential),
    )


def _rejecting(rows: Rows, names: Sequence[str]) -> list[str]:
    return [name for name in names if name in rows and rows[name].verdict == REJECT]


def _reject(names: Sequence[str]) -> str:
    return f"{join_names(names)} reject{'s' if len(names) == 1 else ''}"


def _none_ran(rows: Rows, names: Sequence[str]) -> bool:
    return all(rows[name].pvalue is None for name in names)


def _mean(rows: Rows, scan: ScanResult | None, alpha: float) -> str:
    rejecting = _rejecting(rows, MEAN_TESTS)
    if _none_ran(rows, MEAN_TESTS):
        return "The functional form could not be tested; the notes on the tests say why."
    if scan is not None and (scan.pvalue < alpha or not rejecting):
        return scan._finding(alpha)
    if not rejecting:
        return "There is no evidence against the functional form. That does not prove it right."
    return (
        f"The functional form is in doubt: {_reject(rejecting)} it, but the scan names no "
        "regressor. Look at the residual plots, and consider an interaction or a log outcome."
    )


def _variance(rows: Rows, sample: Sample) -> str:
    rejecting = _rejecting(rows, VARIANCE_TESTS)
    subject = "error variance" if sample.weights is None else "variance of the weighted errors"
    if _none_ran(rows, VARIANCE_TESTS):
        return f"The {subject} could not be tested; the notes on the tests say why."
    if not rejecting:
        return (
            f"There is no evidence that the {subject} changes between rows. That does not prove "
            'it constant; cov_type="HC3" costs little if you are unsure.'
        )
    if sample.cov_type == "nonrobust":
        advice = 'The usual standard errors are then wrong: fit with cov_type="HC3".'
    elif sample.cov_type.startswith("fixed"):
        advice = 'A fixed scale is then wrong: fit with cov_type="HC3".'
    else:
        advice = f'The fit already allows for this, with cov_type="{sample.cov_type}".'
    order = ", so repair the form first" if _rejecting(rows, MEAN_TESTS) else ""
    return (
        f"The {subject} does not look constant ({_reject(rejecting)}). {advice} "
        f"A wrong mean also trips the variance tests{order}."
    )


def _serial_correlation(rows: Rows) -> list[str]:
    if "breusch_godfrey" not in rows or _none_ran(rows, ["breusch_godfrey"]):
        return []
    if not _rejecting(rows, ["breusch_godfrey"]):
        return ["There is no evidence of serial correlation. That does not rule it out."]
    return [
        'The errors look serially correlated. Add lags, or fit with cov_type="HAC". The other '
        "tests assume independent errors, so their p-values may be too small."
    ]


def _normality(rows: Rows, nobs: int) -> list[str]:
    if not _rejecting(rows, ["jarque_bera"]):
        return []
    affected = "prediction intervals" if nobs >= 100 else "prediction intervals and t and F tests"
    return [
        f"The residuals do not look normal. With {nobs:,} rows that mainly affects {affected}, "
        "and it can trip goldfeld_quandt. Check the Q-Q plot for outliers."
    ]


def _collinearity(result: CollinearityResult) -> list[str]:
    high = [name for name, vif in result._vif if HIGH_VIF < vif < float("inf")]
    inflated = (
        f"The VIF is above {HIGH_VIF} for {join_names(high)}, which widens standard errors but "
        "causes no bias. It is normal for powers and interactions: test those together."
    )
    return [*result._exact_sentences(), *([inflated] if high else [])]


def _influence(rows: Sequence[InfluentialRow]) -> list[str]:
    return [
        f"Row {row.label} moves the fit a great deal (Cook's distance "
        f"{number(row.cooks_distance)}). Check its values, and compare the fit without it."
        for row in rows
        if row.cooks_distance > HIGH_COOKS_DISTANCE
    ]
