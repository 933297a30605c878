"""Each kind of row in the scan's table, before the adjustment across rows."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from ...algebra.groupings import Grouping
from ...exceptions import NotApplicable, UnusableClusters
from ...inference.evidence import AddedEvidence, Evidence, PathEvidence
from ...inference.protocols import ErrorModel
from ...inputs.formulas.text import has_log
from ...results.scan import ScanRow
from ...results.scan_findings import GROUPS, JOINT, LINK, PAIRS
from ...runtime.threads import parallel_map
from ...sample.sample import Sample
from ...words import join_names
from ..groundwork import Groundwork
from ..null_model import require_something_to_test
from ..scales import auto_diff_order, scan_diff_orders
from .axes import Axis
from .multiple_tests import simes
from .smooth_terms import curvature, pair_products

Found = TypeVar("Found")

ABSORBED = "There is nothing to test: the effects absorb it."


def regressor_row(errors: ErrorModel, axis: Axis) -> ScanRow:
    """Test one regressor along its path at two scales, and by adding its powers."""
    try:
        require_something_to_test(errors.fit, axis.stops, [axis.name])
    except NotApplicable as reason:
        raise NotApplicable(ABSORBED if axis.absorbed else str(reason)) from None
    path = errors.along(axis.stops)
    scales = [partial(path.test, m) for m in scan_diff_orders(axis.stops)]
    fine, coarse = parallel_map(_if_usable, scales, 0 if path.uses_threads else errors.fit.nobs)
    del path, scales
    powers = _if_usable(partial(curvature, errors, axis.values))
    tests = [test for test in (fine, coarse, powers) if test is not None]
    if not tests:
        raise NotApplicable("There is nothing to test: too few clusters bear on it.")
    notes = {
        f"Also stands for {join_names(axis.others)}.": axis.others,
        "The effects absorb its slope, but not a curve in it.": axis.absorbed,
        "A blank scale compares no rows whose errors are independent.": None in (fine, coarse),
    }
    return ScanRow(
        name=axis.name,
        unadjusted=simes([test.pvalue for test in tests]),
        fine=None if fine is None else fine.pvalue,
        coarse=None if coarse is None else coarse.pvalue,
        polynomial=None if powers is None else powers.pvalue,
        share=_share(*tests),
        note=" ".join(note for note, applies in notes.items() if applies),
        remedies=_remedies(axis),
    )


def _share(*tests: Evidence | PathEvidence | AddedEvidence) -> float:
    """The largest of the tests' shares, since each test sees only part of a departure."""
    return min(max(0.0, *(test.share for test in tests)), 1.0)


def _if_usable(test: Callable[[], Found]) -> Found | None:
    """Run a test; None if the clusters leave it nothing to work with."""
    try:
        return test()
    except UnusableClusters:
        return None


def _remedies(axis: Axis) -> str:
    """The shapes to advise: never a term that the model has, or a log of zero."""
    if axis.others:
        return "a spline that is more flexible than its present terms"
    if axis.values.min() <= 0 or has_log(axis.name):
        return "a square or a spline"
    return ScanRow.remedies


def pairs_row(errors: ErrorModel, axes: Sequence[Axis]) -> ScanRow:
    tests = pair_products(errors, [axis.values for axis in axes])
    if not tests:
        raise NotApplicable("There is nothing to test: the model already has every product.")
    names = [(axes[first].name, axes[second].name) for first, second in tests]
    return _strongest_pair(PAIRS, "product", names, list(tests.values()))


def groups_row(errors: ErrorModel, factors: Sequence[Grouping], axes: Sequence[Axis]) -> ScanRow:
    tests = errors.test_interactions(factors, [axis.values for axis in axes])
    if not tests:
        raise NotApplicable(
            "There is nothing to test: the model already lets each effect differ between groups, "
            f"or there are too few {errors.units} to let it."
        )
    labels = [*(factor.name for factor in factors), *(axis.name for axis in axes)]
    names = [(labels[first], labels[second]) for first, second in tests]
    return _strongest_pair(GROUPS, "interaction", names, list(tests.values()))


def _strongest_pair(
    name: str, kind: str, pairs: Sequence[tuple[str, str]], tests: Sequence[Evidence]
) -> ScanRow:
    # P-values that are too small to tell apart leave it to the sizes.
    pair, best = min(zip(pairs, tests, strict=True), key=lambda one: (one[1].pvalue, -one[1].share))
    combined = simes([test.pvalue for test in tests])
    note = f"The strongest {kind} is that of {join_names(pair)}."
    return ScanRow(
        name=name,
        unadjusted=combined,
        polynomial=combined,
        share=_share(best),
        pair=pair,
        note=note,
    )


def joint_row(work: Groundwork, axes: Sequence[Axis]) -> ScanRow:
    errors, stops = work.errors, work.path_through([axis.number for axis in axes])
    require_something_to_test(errors.fit, stops, list(dict.fromkeys(axis.name for axis in axes)))
    test = errors.along(stops).test(auto_diff_order(stops, len(axes)))
    return ScanRow(name=JOINT, unadjusted=test.pvalue, fine=test.pvalue, share=_share(test))


def link_row(work: Groundwork) -> ScanRow:
    test = work.reset.evidence
    return ScanRow(name=LINK, unadjusted=test.pvalue, polynomial=test.pvalue, share=_share(test))


def dummy_rows(sample: Sample) -> list[ScanRow]:
    """Blank rows for the regressors that the default choice passed over, other than factors."""
    two_valued = "There is nothing to test: it takes only two values."
    return [
        ScanRow(
            name=sample.design.names[j],
            note=ABSORBED if j in sample.fit.absorbed_places else two_valued,
        )
        for j in sample.design.varying
        if j not in sample.design.numeric and not sample.design.terms[j].categorical
    ] + [ScanRow(name=name, note=ABSORBED) for name in sample.lost_to_effects]
