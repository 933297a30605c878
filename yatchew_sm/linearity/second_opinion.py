"""When a test rejects, asking whether related errors that it ignored are the cause."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..exceptions import NotApplicable
from ..findings.related_errors import RelatedErrors
from ..results.scan import ScanResult
from ..results.yatchew import YatchewResult
from ..sample.dependence import supposing
from ..sample.stated import ROW_ORDER
from ..undeclared.search import find_explanation
from .groundwork import Groundwork

Tested = TypeVar("Tested", ScanResult, YatchewResult)


@dataclass(frozen=True)
class SecondOpinion(Generic[Tested]):
    finding: RelatedErrors
    work: Groundwork  # under the dependence that was found
    result: Tested | None  # of the test under it; None if that cannot be run


def second_opinion(
    work: Groundwork, first: Tested, run: Callable[[Groundwork], Tested], alpha: float
) -> SecondOpinion[Tested] | None:
    """Look for related errors, and if there are any, run the test once more to allow for them."""
    sample = work.sample
    if first.pvalue >= alpha or sample.choice.is_declared:
        return None
    found = find_explanation(sample, work.columns, work.some_path())
    if found is None:
        return None
    related = work.under(supposing(sample, found.labels, in_time=found.kind == "time_order"))
    try:
        again = run(related)
    except NotApplicable:
        again = None
    still_rejects = again is not None and again.pvalue < alpha
    if still_rejects and found.kind == "copies":  # Then they were not the cause.
        return None
    if not (still_rejects or found.explains_all):  # The test only lost its power.
        return None
    finding = RelatedErrors(
        relation=found.kind,
        name=str(found.labels.name),
        argument=found.argument,
        correlation=found.correlation,
        duplicates=found.duplicates,
        is_in_row_order=found.labels.name == ROW_ORDER,
        is_across_clusters=not sample.dependence.is_independent,
        pvalue=None if again is None else again.pvalue,
        still_rejects=still_rejects,
    )
    return SecondOpinion(finding, related, again)
