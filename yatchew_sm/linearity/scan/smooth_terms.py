"""Tests of added curves and products, which beat differencing on gentle departures."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...algebra.effects.splitting import EXACT_ROWS
from ...algebra.fitting.added_variables import add_variables
from ...algebra.fitting.products import promising_products
from ...algebra.groupings import ORDINARY_LEVELS
from ...algebra.scaling import skewness, standardise
from ...arrays import Floats
from ...exceptions import UnusableClusters
from ...inference.evidence import Evidence
from ...inference.protocols import ErrorModel
from ...inference.single_terms import ManyTerms
from ...ordering.stops import Stops, sort_column
from ..axes import Axis
from ..groundwork import Groundwork
from ..multiple_tests import simes
from ..periods import powers_by_period

SKEWED = 1  # a skewness
# On large data, only this many of the most promising products get the full test.
MOST_PRODUCTS = 45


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
