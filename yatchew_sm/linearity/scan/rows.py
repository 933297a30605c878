"""Each kind of row in the scan's table, before the adjustment across rows."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from ...algebra.groupings import Grouping
from ...exceptions import NotApplicable, Saturated, UnusableClusters
from ...findings.form import GROUPS, JOINT, LINK, PAIRS
from ...inference.evidence import AddedEvidence, Evidence, PathEvidence
from ...inference.protocols import ErrorModel
from ...results.scan import ScanRow
from ...runtime.threads import parallel_map
from ...sample.sample import Sample
from ...words import join_names
from ..few_clusters import Limit, clusters_bearing_on, path_limits, score_limits
from ..groundwork import Groundwork
from ..null_model import require_something_to_test
from ..scales import auto_diff_order, scan_diff_orders
from .axes import Axis
from .multiple_tests import simes
from .smooth_terms import curvature, pair_products

Found = TypeVar("Found")

ABSORBED = "There is nothing to test: the effects absorb it."


class Draft(NamedTuple):
    """A row, and the most that its tests could show with the clusters that bear on them."""

    row: ScanRow
    limits: Sequence[Limit] = ()


def regressor_row(work: Groundwork, axis: Axis) -> Draft:
    """Test one regressor along its path at two scales, and by adding its powers."""
    errors, regressors = work.errors, [axis.regressor]
    try:
        require_something_to_test(work.sample, errors.fit, axis.stops, regressors, [axis.name])
    except NotApplicable as reason:
        is_alone = isinstance(reason, Saturated) or (
            errors.fit.is_oblique and not axis.regressor.dose
        )
        raise NotApplicable(ABSORBED if axis.absorbed and is_alone else str(reason)) from None
    path = errors.along(axis.stops)
    scales = [partial(path.test, m) for m in scan_diff_orders(axis.stops)]
    fine, coarse = parallel_map(_if_usable, scales, 0 if path.uses_threads else errors.fit.nobs)
    del path, scales
    powers = _if_usable(partial(curvature, errors, axis))
    tests = [test for test in (fine, coarse, powers) if test is not None]
    if not tests:
        raise NotApplicable("There is nothing to test: too few clusters bear on it.")
    notes = {
        f"Also stands for {join_names(axis.others)}.": axis.others,
        "The effects absorb its slope, but not a curve in it.": axis.absorbed and not axis.dose,
        "A blank scale compares no rows whose errors are independent.": None in (fine, coarse),
    } | {note: True for test in (fine, coarse) if test is not None for note in test.notes}
    row = ScanRow(
        name=axis.name,
        unadjusted=simes([test.pvalue for test in tests]),
        fine=None if fine is None else fine.pvalue,
        coarse=None if coarse is None else coarse.pvalue,
        polynomial=None if powers is None else powers.pvalue,
        share=_share(*tests),
        note=" ".join(note for note, applies in notes.items() if applies),
        periods=axis.dose.periods.name if axis.dose and axis.regressor.variables else "",
    )
    return Draft(row, path_limits(f"the form in {axis.name}", axis.clusters))


def _share(*tests: Evidence | PathEvidence | AddedEvidence) -> float:
    """The largest of the tests' shares, since each test sees only part of a departure."""
    return min(max(0.0, *(test.share for test in tests)), 1.0)


def _if_usable(test: Callable[[], Found]) -> Found | None:
    """Run a test; None if the clusters leave it nothing to work with."""
    try:
        return test()
    except UnusableClusters:
        return None


def pairs_row(errors: ErrorModel, axes: Sequence[Axis]) -> Draft:
    tests = pair_products(errors, [axis.values for axis in axes])
    if not tests:
        raise NotApplicable("There is nothing to test: the model already has every product.")
    return _strongest_pair(PAIRS, "product", [(axis.name, axis.clusters) for axis in axes], tests)


def groups_row(work: Groundwork, factors: Sequence[Grouping], axes: Sequence[Axis]) -> Draft:
    errors, dependence = work.errors, work.sample.dependence
    tests = errors.test_interactions(factors, [axis.values for axis in axes])
    if not tests:
        raise NotApplicable(
            "There is nothing to test: the model already lets each effect differ between groups, "
            f"or there are too few {errors.units} to let it."
        )
    sides = [(factor.name, clusters_bearing_on(dependence, factor.codes)) for factor in factors]
    sides += [(axis.name, axis.clusters) for axis in axes]
    return _strongest_pair(GROUPS, "interaction", sides, tests)


def _strongest_pair(
    name: str,
    kind: str,
    sides: Sequence[tuple[str, int | None]],
    tests: Mapping[tuple[int, int], Evidence],
) -> Draft:
    """`sides` has each variable's name, and the number of clusters that bear on it."""
    names, counts = zip(*sides, strict=True)
    # P-values that are too small to tell apart leave it to the sizes.
    (first, second), best = min(tests.items(), key=lambda one: (one[1].pvalue, -one[1].share))
    pair, combined = (names[first], names[second]), simes([test.pvalue for test in tests.values()])
    row = ScanRow(
        name=name,
        unadjusted=combined,
        polynomial=combined,
        share=_share(best),
        pair=pair,
        note=f"The strongest {kind} is that of {join_names(pair)}.",
    )
    limits = [
        limit
        for (j, k), test in tests.items()
        for limit in score_limits(
            f"the {kind} of {names[j]} with {names[k]}", (counts[j], counts[k]), test.df
        )
    ]
    return Draft(row, limits)


def joint_row(work: Groundwork, axes: Sequence[Axis]) -> Draft:
    errors, stops = work.errors, work.path_through([axis.number for axis in axes])
    regressors, names = [axis.regressor for axis in axes], dict.fromkeys(a.name for a in axes)
    require_something_to_test(work.sample, errors.fit, stops, regressors, list(names))
    test = errors.along(stops).test(auto_diff_order(stops, len(axes)))
    row = ScanRow(
        name=JOINT,
        unadjusted=test.pvalue,
        fine=test.pvalue,
        share=_share(test),
        note=" ".join(test.notes),
    )
    clusters = clusters_bearing_on(work.sample.dependence, stops)
    return Draft(row, path_limits("the joint form", clusters))


def link_row(work: Groundwork) -> Draft:
    test = work.reset.evidence
    row = ScanRow(name=LINK, unadjusted=test.pvalue, polynomial=test.pvalue, share=_share(test))
    clusters = work.sample.dependence.fields.get("n_clusters")
    return Draft(row, score_limits("the link", [clusters], test.df))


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
