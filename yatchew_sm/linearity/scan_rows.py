"""Each kind of row in the scan's table, before the adjustment across rows."""

import re
from collections.abc import Sequence

from ..algebra.least_squares import Fit
from ..errors import NotApplicable
from ..inputs.factors import Factor
from ..inputs.sample import Sample
from ..ordering.path import calibrated_path
from ..results.scan import GROUPS, JOINT, PAIRS, ScanRow
from ..words import join_names
from .axes import Axis
from .calibrated import PathFit
from .groups import interaction_pvalues
from .multiple_tests import simes
from .null_model import require_something_to_test
from .scales import auto_diff_order, scan_diff_orders
from .smooth_terms import curvature_pvalue, product_pvalues


def regressor_row(fit: Fit, axis: Axis, het_robust: bool) -> ScanRow:
    require_something_to_test(fit, axis.stops, [axis.name])
    path_fit = PathFit(fit, axis.stops)
    fine, coarse = (path_fit.test(m, het_robust).pvalue for m in scan_diff_orders(axis.stops))
    del path_fit
    curvature = curvature_pvalue(fit, axis.values, het_robust)
    return ScanRow(
        name=axis.name,
        unadjusted=simes([p for p in (fine, coarse, curvature) if p is not None]),
        fine=fine,
        coarse=coarse,
        polynomial=curvature,
        note=f"Also stands for {join_names(axis.others)}." if axis.others else "",
        remedies=_remedies(axis),
    )


def _remedies(axis: Axis) -> str:
    """Never a term that the model has, or a log of zero."""
    if axis.others:
        return "a spline that is more flexible than its present terms"
    if axis.values.min() <= 0 or re.search(r"\blog\w*\(", axis.name):
        return "a square or a spline"
    return ScanRow.remedies


def pairs_row(fit: Fit, axes: Sequence[Axis], het_robust: bool) -> ScanRow:
    pvalues = product_pvalues(fit, [axis.values for axis in axes], het_robust)
    if not pvalues:
        raise NotApplicable("There is nothing to test: the model already has every product.")
    names = [(axes[first].name, axes[second].name) for first, second in pvalues]
    return _strongest_pair(PAIRS, "product", names, list(pvalues.values()))


def groups_row(
    fit: Fit, factors: Sequence[Factor], axes: Sequence[Axis], het_robust: bool
) -> ScanRow:
    pvalues = interaction_pvalues(fit, factors, [axis.values for axis in axes], het_robust)
    if not pvalues:
        raise NotApplicable(
            "There is nothing to test: the model already lets each effect differ between groups, "
            "or there are too few rows to let it."
        )
    labels = [*(factor.name for factor in factors), *(axis.name for axis in axes)]
    names = [(labels[first], labels[second]) for first, second in pvalues]
    return _strongest_pair(GROUPS, "interaction", names, list(pvalues.values()))


def _strongest_pair(
    name: str, kind: str, pairs: Sequence[tuple[str, str]], pvalues: Sequence[float]
) -> ScanRow:
    pair, combined = pairs[pvalues.index(min(pvalues))], simes(pvalues)
    note = f"The strongest {kind} is that of {join_names(pair)}."
    return ScanRow(name=name, unadjusted=combined, polynomial=combined, pair=pair, note=note)


def joint_row(fit: Fit, axes: Sequence[Axis], het_robust: bool) -> ScanRow:
    stops = calibrated_path([axis.stops for axis in axes])
    require_something_to_test(fit, stops, list(dict.fromkeys(axis.name for axis in axes)))
    pvalue = PathFit(fit, stops).test(auto_diff_order(stops, len(axes)), het_robust).pvalue
    return ScanRow(name=JOINT, unadjusted=pvalue, fine=pvalue)


def dummy_rows(sample: Sample) -> list[ScanRow]:
    """The regressors that the default choice passed over, other than factors."""
    return [
        ScanRow(name=sample.names[j], note="There is nothing to test: it takes only two values.")
        for j in sample.varying
        if j not in sample.numeric and not sample.terms[j].categorical
    ]
