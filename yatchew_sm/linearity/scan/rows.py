"""Each kind of row in the scan's table, before the adjustment across rows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...algebra.groupings import Grouping
from ...exceptions import NotApplicable
from ...findings.form import GROUPS, JOINT, LINK, PAIRS
from ...inference.evidence import AddedEvidence, Evidence, PathEvidence
from ...inference.protocols import ErrorModel
from ...results.scan import ScanRow
from ...sample.sample import Sample
from ...words import join_names
from ..axes import Axis
from ..few_clusters import Limit, clusters_bearing_on, path_limits, score_limits
from ..groundwork import Groundwork, TestedPath
from ..multiple_tests import simes
from ..paths import ABSORBED, along_all, along_regressor
from .smooth_terms import curvature, pair_products


class Draft(NamedTuple):
    """A row, and the most that its tests could show with the clusters that bear on them."""

    row: ScanRow
    limits: Sequence[Limit] = ()


def regressor_row(work: Groundwork, axis: Axis, is_alone: bool) -> Draft:
    """Test one regressor along its path, and by adding curves in it."""
    path, curves = along_regressor(work, axis, is_alone=is_alone), curvature(work, axis)
    half = (len(path.orders) + 1) // 2
    coarse, fine = _combined(path, path.orders[:half]), _combined(path, path.orders[half:])
    tests: list[Evidence | PathEvidence] = [*path.tests.values(), *([curves] if curves else [])]
    if not tests:
        raise NotApplicable(f"There is nothing to test: too few {work.errors.units} bear on it.")
    is_blank = coarse is None or (fine is None and path.orders[half:])
    notes = {
        f"Also stands for {join_names(axis.others)}.": axis.others,
        "The effects absorb its slope, but not a curve in it.": axis.absorbed and not axis.dose,
        "A blank scale compares no rows whose errors are independent.": is_blank,
    } | {note: True for test in path.tests.values() for note in test.notes}
    polynomial = None if curves is None else curves.pvalue
    row = ScanRow(
        name=axis.name,
        unadjusted=simes([p for p in (fine, coarse, polynomial) if p is not None]),
        fine=fine,
        coarse=coarse,
        polynomial=polynomial,
        share=_share(*tests),
        note=" ".join(note for note, applies in notes.items() if applies),
        periods=axis.dose.periods.name if axis.dose and axis.regressor.variables else "",
    )
    return Draft(row, path_limits(f"the form in {axis.name}", axis.clusters))


def _combined(path: TestedPath, orders: Sequence[int]) -> float | None:
    """One p-value for these of a path's orders; None if none has an answer."""
    pvalues = [path.tests[order].pvalue for order in orders if order in path.tests]
    return simes(pvalues) if pvalues else None


def _share(*tests: Evidence | PathEvidence | AddedEvidence) -> float:
    """The share that is surely the largest, since each test sees only part of a departure."""

    def lower_bound(test: Evidence | PathEvidence | AddedEvidence) -> float:
        # At a fine scale, a share is noisy. Its standard error is the share over the statistic.
        if isinstance(test, PathEvidence) and test.statistic:
            return test.share - 3 * test.share / test.statistic
        return test.share

    return min(max(0.0, max(tests, key=lower_bound).share), 1.0)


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
    path = along_all(work, axes)
    if (pvalue := _combined(path, path.orders)) is None:
        raise NotApplicable(str(path.refusal))
    row = ScanRow(
        name=JOINT,
        unadjusted=pvalue,
        fine=pvalue,
        share=_share(*path.tests.values()),
        note=" ".join(dict.fromkeys(note for test in path.tests.values() for note in test.notes)),
    )
    clusters = clusters_bearing_on(work.sample.dependence, path.stops)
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
