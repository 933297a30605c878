"""When a test rejects, asking whether related errors that it ignored are the cause."""

from collections.abc import Callable
from typing import NamedTuple

from ..exceptions import NotApplicable
from ..sample.dependence import FEW_CLUSTERS, supposing
from ..undeclared.explanation import Explanation
from ..undeclared.search import find_explanation
from ..words import p_clause
from .groundwork import Groundwork

# The level at which a test counts as rejecting, where the caller has none to give.
USUAL_LEVEL = 0.05
DUPLICATES_REMEDY = "Drop the duplicates if they are a mistake, or else cluster by their source."


class SecondOpinion(NamedTuple):
    explanation: Explanation
    warning: str
    still_rejects: bool


def second_opinion(
    work: Groundwork, pvalue: float, pvalue_of: Callable[[Groundwork], float], alpha: float
) -> SecondOpinion | None:
    """Look for related errors, and if there are any, run the test once more to allow for them."""
    sample = work.sample
    if pvalue >= alpha or sample.choice.is_declared:
        return None
    found = find_explanation(sample, work.columns, work.some_path())
    if found is None:
        return None
    related = supposing(sample, found.labels, in_time=found.kind == "time_order")
    try:
        again = pvalue_of(work.under(related))
    except NotApplicable:
        again = None
    still_rejects = again is not None and again < alpha
    if still_rejects and not found.is_strong:
        return None
    count = related.dependence.fields["n_clusters"]
    assumed = " for independent errors" if sample.dependence.is_independent else ""
    return SecondOpinion(
        found, _warning(found, again, still_rejects, count, assumed), still_rejects
    )


def _warning(
    found: Explanation, again: float | None, still_rejects: bool, count: int, assumed: str
) -> str:
    how = f"With {found.argument}" if found.argument else "With each row's copies as one cluster"
    remedy = "" if found.argument else f" {DUPLICATES_REMEDY}"
    if again is None:
        advice = f" Pass {found.argument} to linearity_scan." if found.argument else remedy
        return f"{found.seen} Related errors can make the test reject a correct form.{advice}"
    if still_rejects:
        return (
            f"{found.seen} So the p-value{assumed} is not to be trusted. {how}, the "
            f"form is still rejected ({p_clause(again)}).{remedy}"
        )
    weak = f", though with {count} clusters the test is weak" if count < FEW_CLUSTERS else ""
    return (
        f"The rejection may be due to related errors, and not to a wrong form. {found.seen} {how}, "
        f"the form is not rejected ({p_clause(again)}){weak}.{remedy}"
    )
