"""The rows of the scan's table, before their p-values are adjusted for several tests.

Each regressor gets the differencing tests and tests of a few added curves, which have more power
against a gentle bend. Other rows test products, interactions with factors, and the link.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.effects.splitting import EXACT_ROWS
from yatchew_sm.algebra.fitting.added_variables import add_variables, promising_products
from yatchew_sm.algebra.groupings import ORDINARY_LEVELS, Grouping
from yatchew_sm.algebra.scaling import skewness, standardise
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable, UnusableClusters
from yatchew_sm.inference.evidence import AddedEvidence, Evidence, PathEvidence
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.inference.single_terms import ManyTerms
from yatchew_sm.ordering.stops import Stops, sort_column
from yatchew_sm.output.findings.form import GROUPS, JOINT, LINK, PAIRS
from yatchew_sm.output.words import join_names
from yatchew_sm.results.scan import ScanRow
from yatchew_sm.sample.sample import Sample

from .axes import Axis
from .few_clusters import Limit, clusters_bearing_on, path_limits, score_limits
from .groundwork import Groundwork, TestedPath
from .multiple_tests import simes
from .paths import ABSORBED, along_all, along_regressor
from .periods import powers_by_period

SKEWED = 1  # a skewness
# On large data, only this many of the most promising products get the full test.
MOST_PRODUCTS = 45


class Draft(NamedTuple):
    """A row of the scan, and the smallest p-values that its clusters allow."""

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
    """The share of residual variance that a fault explains, by the test that shows the most.

    Each test sees only part of a fault. They are compared on a lower bound, so noise cannot win.
    """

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
    """Blank rows that say why a 0/1 or an absorbed regressor is not tested."""
    two_valued = "There is nothing to test: it takes only two values."
    return [
        ScanRow(
            name=sample.design.names[j],
            note=ABSORBED if j in sample.fit.absorbed_places else two_valued,
        )
        for j in sample.design.varying
        if j not in sample.design.numeric and not sample.design.terms[j].categorical
    ] + [ScanRow(name=name, note=ABSORBED) for name in sample.lost_to_effects]


def curvature(work: Groundwork, axis: Axis) -> Evidence | None:
    """Test some curves in a regressor, each alone; None if the model has them all.

    A dose has its first three powers in each period instead, unless the periods are too many.
    """
    if axis.dose is not None:
        return _powers_by_period(work.curve_errors, axis)
    x, errors = standardise(axis.values), work.curve_errors
    stops = axis.stops if axis.stops.laps == 1 else sort_column(x)
    curves = [x * x, _log_or_s_curve(x, stops), np.abs(x), x]
    tests = errors.test_curves(curves, stops)
    if 0 not in tests:  # The model has the square.
        curves[0] = x * x * x
        tests = errors.test_curves(curves, stops)
    if not tests:
        return None
    # A share is of the user's own residuals.
    sized = tests if errors.fit is work.errors.fit else work.errors.test_curves(curves, stops)
    share = max((test.share for test in sized.values()), default=0.0)
    return Evidence(simes([test.pvalue for test in tests.values()]), share)


def _log_or_s_curve(x: Floats, stops: Stops) -> Floats:
    """For a standardised regressor: its log if it is skewed, and otherwise an S-shaped curve.

    The log starts just beyond the short tail, so it needs no positive values or true zero.
    """
    skew = skewness(x)
    if abs(skew) > SKEWED:
        values = x if skew > 0 else -x
        return np.log(values - 1.1 * values.min())
    offsets = x - x[stops.rows[[(len(x) - 1) // 2, len(x) // 2]]].mean()  # from the median
    return np.arcsinh(offsets * (4 / np.abs(offsets).mean()))


def _powers_by_period(errors: ErrorModel, axis: Axis) -> Evidence | None:
    assert axis.dose is not None
    if axis.dose.periods.count > ORDINARY_LEVELS:
        return None
    added = add_variables(errors.fit, errors.fit.whiten(powers_by_period(axis.dose, 3)))
    try:
        test = errors.test_added(added) if 0 < added.df < errors.fit.df_resid else None
    except UnusableClusters:
        return None
    return None if test is None else Evidence(test.pvalue, test.share, test.df)


def pair_products(errors: ErrorModel, columns: Sequence[Floats]) -> dict[tuple[int, int], Evidence]:
    """Test the product of each pair of columns alone, leaving out those that the model spans.

    A pair that the screen passes over gets a p-value of 1, so that it still counts as a test.
    """
    fit, standard = errors.fit, np.empty((len(columns), errors.fit.nobs))
    for row, column in zip(standard, columns, strict=True):
        row[:] = standardise(column)
    pairs, passed_over = list(combinations(range(len(columns)), 2)), []
    if len(pairs) > MOST_PRODUCTS and fit.nobs > EXACT_ROWS:
        on_rows = [row.__getitem__ for row in standard]
        promise = dict(promising_products(fit, on_rows, fit.unit_residuals[None]))
        pairs.sort(key=lambda pair: -promise[pair])
        pairs, passed_over = pairs[:MOST_PRODUCTS], pairs[MOST_PRODUCTS:]
    firsts, seconds = np.transpose(pairs)

    def products(some: slice, rows: slice) -> Floats:
        stack = standard[:, rows][firsts[some]]
        stack *= standard[:, rows][seconds[some]]
        if fit.root_weights is not None:
            stack *= fit.root_weights[rows]
        return stack

    found = errors.test_each(ManyTerms(len(pairs), products))
    tests = {pairs[k]: evidence for k, evidence in found.items()}
    return tests | dict.fromkeys(passed_over if tests else [], Evidence(1.0, 0.0))
