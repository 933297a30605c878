"""The differencing tests along each regressor's own path, and along the path through them all.

The default Yatchew test combines these, and the scan adds its tests of added terms to them.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from yatchew_sm.algebra.blocks import workload
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.roughness import Roughness
from yatchew_sm.exceptions import NotApplicable, Saturated
from yatchew_sm.inference.evidence import PathEvidence
from yatchew_sm.inference.protocols import PathTest
from yatchew_sm.ordering.path import settled_order
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.output.findings.form import JOINT
from yatchew_sm.runtime.threads import parallel_map
from yatchew_sm.sample.residuals import roughness_of

from .axes import Axis
from .groundwork import Groundwork, TestedPath
from .null_model import require_something_to_test
from .scales import joint_orders, own_orders

Found = TypeVar("Found")

ABSORBED = "There is nothing to test: the effects absorb it."


def every_path(work: Groundwork, axes: Sequence[Axis], shown: Sequence[Axis]) -> list[TestedPath]:
    """Test along each of the `shown` axes, and then along the path through all the axes.

    A path with nothing to test is left out. If none is left, the last one's reason is raised.
    """
    fit, _ = work.path_errors.fit, work.sorts  # The threads share both.
    jobs = [partial(along_regressor, work, axis, is_alone=len(axes) == 1) for axis in shown]
    jobs += [partial(along_all, work, axes)] if len(axes) > 1 else []
    # The joint path is the hardest to share among threads, so it starts first.
    found = parallel_map(_or_reason, jobs[::-1], workload(fit.nobs, fit.rank))[::-1]
    paths = [path for path in found if isinstance(path, TestedPath) and path.tests]
    if paths:
        return paths
    reason = found[-1].refusal if isinstance(found[-1], TestedPath) else found[-1]
    assert reason is not None
    raise reason


def along_regressor(work: Groundwork, axis: Axis, *, is_alone: bool) -> TestedPath:
    """Test along one regressor at several orders.

    If it `is_alone` there is no joint path, so it also gets that path's order of 1.
    """
    if axis.number in work.tested_paths:
        return work.tested_paths[axis.number]
    fit, stops = work.sample.fit, axis.stops
    try:
        require_something_to_test(work.sample, fit, stops, [axis.regressor], [axis.name])
    except NotApplicable as reason:
        is_spanned = isinstance(reason, Saturated) or (fit.is_oblique and not axis.regressor.dose)
        if axis.absorbed and is_spanned and not is_alone:
            raise NotApplicable(ABSORBED) from None
        raise
    errors, orders = work.path_errors, own_orders(stops)
    # This takes the most memory, so it goes before the others leave their arrays with the fit.
    nearest = _at_orders(work, errors.along(stops), [1]) if is_alone and 1 not in orders else {}
    tests = _at_orders(work, errors.along(stops, is_own=True), orders) | nearest
    work.tested_paths[axis.number] = _tested(axis.name, stops, tests)
    return work.tested_paths[axis.number]


def along_all(work: Groundwork, axes: Sequence[Axis]) -> TestedPath:
    """Test the path through all the regressors, which must not depend on their order."""
    if None in work.tested_paths:
        return work.tested_paths[None]
    numbers = [axis.number for axis in axes]
    mirrored = [axis.is_mirrored for axis in axes]
    order = settled_order(
        [work.sorts[k] for k in numbers], mirrored, work.sample.fit.unit_residuals
    )
    stops = work.path_through(
        [numbers[k] for k, _ in order], {numbers[k] for k, back in order if back}
    )
    regressors, names = [axis.regressor for axis in axes], dict.fromkeys(a.name for a in axes)
    require_something_to_test(work.sample, work.sample.fit, stops, regressors, list(names))
    tests = _at_orders(work, work.path_errors.along(stops), joint_orders(stops, len(axes)))
    work.tested_paths[None] = _tested(JOINT, stops, tests)
    return work.tested_paths[None]


def _at_orders(
    work: Groundwork, path: PathTest, orders: Sequence[int]
) -> dict[int, PathEvidence | NotApplicable]:
    rows = 0 if path.uses_threads else work.sample.nobs
    tests = parallel_map(_or_reason, [partial(path.test, order) for order in orders], rows)
    return dict(zip(orders, tests, strict=True))


def _or_reason(test: Callable[[], Found]) -> Found | NotApplicable:
    try:
        return test()
    except NotApplicable as reason:
        return reason.with_traceback(None)  # Its frames would keep the path's arrays alive.


def _tested(name: str, stops: Stops, tests: dict[int, PathEvidence | NotApplicable]) -> TestedPath:
    found = {order: test for order, test in tests.items() if isinstance(test, PathEvidence)}
    refusals = (test for test in tests.values() if isinstance(test, NotApplicable))
    return TestedPath(name, stops, tuple(tests), found, next(refusals, None))


def roughness_along(work: Groundwork, axis: Axis) -> Roughness:
    """Measure whether a tied regressor's values have erratic mean residuals, and not a curve."""
    sample = work.sample
    if axis.dose or work.columns.only_dummies or not axis.stops.has_ties:
        return Roughness()
    own = [sample.reduced_form.design.matrix[:, j] for j in axis.regressor.covers]
    return roughness_of(sample, Grouping(axis.name, axis.stops.labels()), [axis.values, *own])
