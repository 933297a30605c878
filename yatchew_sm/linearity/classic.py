"""The classic test, as in R, and measures of how far ties and slopes have distorted it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from yatchew_sm.algebra.blocks import dot, map_blocks
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.solve import fit_least_squares
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.ordering.stops import Stops, check_size
from yatchew_sm.ordering.subcubes import classic_path
from yatchew_sm.output.findings.approximations import DistortingTies, HighOrder, LeakingSlope
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.words import number, p_clause
from yatchew_sm.results.yatchew import YatchewResult
from yatchew_sm.sample.columns.selection import (
    classic_columns,
)
from yatchew_sm.sample.dependence import (
    ignoring_dependence,
    is_given,
    with_dependence,
)
from yatchew_sm.sample.sample import Sample

from .groundwork import Groundwork
from .null_model import fit_null_model, require_something_to_test
from .scales import DiffOrder
from .yatchew_result import yatchew_result

# A distortion is material if it moves T by half a standard error and by a tenth of its size.
MATERIAL_SHIFT, MATERIAL_SHARE = 0.5, 0.1


class Classic(NamedTuple):
    statistic: float
    pvalue: float
    sigma2_diff: float  # for residuals of length 1
    cautions: tuple[Finding, ...]
    notes: tuple[str, ...]


def with_independent_errors(sample: Sample, cluster: Any, time_order: Any) -> Sample:
    """Prepare a sample for the classic test, which has no form for related errors."""
    sample.require_support("classic")
    if is_given(cluster) or is_given(time_order) or sample.effects:
        raise ValueError(
            "The classic method has no form for clusters, time series or absorbed effects. "
            "Use method='calibrated'."
        )
    declined = cluster is not None or time_order is not None
    return with_dependence(sample, False) if declined else ignoring_dependence(sample)


def run_classic(
    work: Groundwork, order: int, diff_order: DiffOrder = None, *, averages_ties: bool = False
) -> YatchewResult:
    """Run the classic test: fit the null model, order the rows as R does, and difference."""
    sample = work.sample
    if diff_order == "auto":
        raise ValueError("The classic method needs a whole number for diff_order, such as 1 or 5.")
    if sample.weights is not None:
        raise ValueError("The classic method is not defined for WLS. Use method='calibrated'.")
    diff_order = diff_order or 1
    # R has only the first order, so past that there are no numbers of its own to match.
    averages_ties = averages_ties or diff_order > 1

    columns = classic_columns(sample) if work.exog_cols is None else work.columns
    columns = replace(columns, regressors=[replace(one, dose=None) for one in columns.regressors])
    width = len(columns.names)
    check_size(sample.nobs, width)
    model = fit_null_model(sample, columns, order, find_controls=True)
    path, ties = classic_path(columns.values, sample.outcome)
    if ties is not None:
        subjects = columns.subjects(sample)
        require_something_to_test(sample, model.fit, ties, columns.regressors, subjects)
    controls = sample.design.matrix[:, model.controls]
    test = classic_statistic(
        model.fit,
        sample.outcome,
        controls,
        path,
        ties,
        width == 1,
        work.het_robust,
        averages_ties,
        diff_order,
    )
    return yatchew_result(
        sample,
        columns,
        model,
        test,
        sample.nobs - 1,
        test.cautions,
        test.notes,
        het_robust=work.het_robust,
        method="classic",
        diff_order=diff_order,
        path=path.astype(np.intp),
    )


def classic_statistic(
    fit: Fit,
    outcome: Floats,
    controls: Floats,
    path: Ints,
    ties: Stops | None,
    sorted_by_outcome: bool,
    het_robust: bool,
    averages_ties: bool,
    diff_order: int,
) -> Classic:
    """Compute the classic statistic, and warn if ties or slopes distort it.

    `controls` is n x q. `ties` is None if no two rows share all ordering values. With
    `averages_ties`, both variances are averaged over the orders of tied rows: always if those were
    sorted by the outcome, and otherwise if their order distorts the statistic.
    """
    nobs, weights = fit.nobs, optimal_weights(diff_order)
    lags = range(1, diff_order + 1)
    residuals: Floats = np.empty(nobs)
    levels: Floats = np.empty(nobs)

    def gather(rows: slice) -> None:
        residuals[rows] = fit.block[:, -1][path[rows]]
        levels[rows] = fit.solution.to_unit_scale(outcome[path[rows]], centred=True)

    map_blocks(gather, nobs, 2)
    if controls.shape[1]:
        levels = _without_controls(levels, controls.take(path, axis=0), weights)
    sigma2_lin, sigma2_diff = 1 / (nobs - 1), _difference_variance(levels, weights)
    robust_scale = math.sqrt(np.mean([_mean_square_product(residuals, lag) for lag in lags]))
    stops = None if ties is None else ties.labels()[path]

    def is_usable(difference_variance: float, scale: float) -> bool:
        return (scale if het_robust else difference_variance) > 1e-13 * sigma2_lin

    def statistic_for(difference_variance: float) -> float:
        scale = robust_scale if het_robust else difference_variance
        gap = sigma2_lin - difference_variance
        return math.sqrt(diff_order * nobs) * gap / max(scale, 1e-13 * sigma2_lin)

    statistic, cautions, notes = statistic_for(sigma2_diff), list[Finding](), list[str]()
    noise = _difference_variance(residuals, weights)
    if stops is not None:
        shuffled = _after_shuffling_ties(levels, stops, weights)
        shift = statistic - statistic_for(shuffled)
        # In input order, tied rows move T by chance too, with about this standard deviation.
        chance = 0.0 if sorted_by_outcome else math.sqrt(1 - (stops.max() + 1) / nobs)
        is_distorted = abs(shift) > max(_material(statistic), 3 * chance)
        if averages_ties and (sorted_by_outcome or is_distorted):
            is_in_r = diff_order == 1 and is_usable(sigma2_diff, robust_scale)
            as_in_r = statistic if is_in_r else None
            sigma2_diff, noise = shuffled, _after_shuffling_ties(residuals, stops, weights)
            products = [_mean_product_after_shuffling(residuals**2, stops, lag) for lag in lags]
            robust_scale = math.sqrt(np.mean(products))
            statistic = statistic_for(sigma2_diff)
            notes += _on_averaging(statistic, as_in_r)
        elif is_distorted:
            cautions.append(DistortingTies(shift))
    if not is_usable(sigma2_diff, robust_scale):
        raise NotApplicable(
            "The classic statistic divides by zero here: neighbouring rows leave no variation. "
            "Use method='calibrated'."
        )
    leak = _difference_variance(levels - residuals, weights)
    shift = statistic_for(noise + leak) - statistic_for(noise)
    if -shift > _material(statistic):
        cautions.append(LeakingSlope(shift))
    # The first rows have no difference of their own, which adds noise that T does not allow for.
    if diff_order > (highest := max(math.isqrt(nobs) // 2, 1)):
        cautions.append(HighOrder(highest))
    pvalue = float(special.ndtr(-statistic))
    return Classic(statistic, pvalue, sigma2_diff, tuple(cautions), tuple(notes))


def optimal_weights(order: int) -> Floats:
    """Yatchew's differencing weights, from that of a row itself to that of the furthest before it.

    They sum to 0, their squares to 1, and their products at every lag to -1 / (2 order). Of all
    such weights, his are the minimum-phase ones. Their running sums have a spectrum with no zero,
    which can be factored through its logarithm.
    """
    left, size = np.arange(order, 0, -1), 64 * order
    products = left * (left + 1) / (4 * order)  # of the running sums, at each lag
    logs = np.fft.irfft(np.log(2 * np.fft.rfft(products, size).real - products[0]))[:order]
    logs[0] /= 2
    sums = np.fft.irfft(np.exp(np.fft.rfft(logs, size)))[:order]
    return np.diff(sums, prepend=0, append=0)


def _material(statistic: float) -> float:
    return max(MATERIAL_SHIFT, MATERIAL_SHARE * abs(statistic))


def _on_averaging(statistic: float, as_in_r: float | None) -> list[str]:
    """A note with R's number, unless it is the same."""
    note = "The statistic is averaged over the orders of tied rows."
    if as_in_r is None:
        return [note]
    if math.isclose(statistic, as_in_r, rel_tol=1e-9, abs_tol=1e-9):
        return []
    return [
        f"{note} R's YatchewTest takes one order, and gives T = {number(as_in_r)} "
        f'({p_clause(float(special.ndtr(-as_in_r)))}), as ties="sorted" does.'
    ]


def _differences(values: Floats, weights: Floats) -> Floats:
    """The values are centred first, since the weights sum to 0 only within rounding."""
    return np.convolve(values - values[len(values) // 2], weights, "valid")


def _difference_variance(values: Floats, weights: Floats) -> float:
    differences = _differences(values, weights)
    return dot(differences, differences) / len(differences)


def _mean_square_product(values: Floats, lag: int) -> float:
    products = values[lag:] * values[:-lag]
    return dot(products, products) / len(products)


def _without_controls(levels: Floats, controls: Floats, weights: Floats) -> Floats:
    """The levels less the controls' part, by Yatchew's regression of differences on differences."""
    controls = controls / 4 - controls[len(controls) // 2] / 4  # No difference may overflow.
    steps = np.array([_differences(column, weights) for column in controls.T]).T
    fit = fit_least_squares(_differences(levels, weights), steps, centre=False)
    return levels - fit.solution.contribution(controls)


def _after_shuffling_ties(levels: Floats, stops: Ints, weights: Floats) -> float:
    """The expected sigma2_diff if each stop's rows took that stop's places at random.

    A squared difference is the sum, over its pairs of rows, of -d_j d_k (y_j - y_k)**2.
    """
    sizes = np.bincount(stops)
    means = np.bincount(stops, levels) / sizes
    spreads = np.bincount(stops, (levels - means[stops]) ** 2) / sizes
    within = 2 * spreads * sizes / np.maximum(sizes - 1, 1)
    count, total = len(levels) - len(weights) + 1, 0.0
    for lag in range(1, len(weights)):
        before, after = stops[:-lag], stops[lag:]
        across = (means[before] - means[after]) ** 2 + spreads[before] + spreads[after]
        sums = np.append(0, np.cumsum(np.where(before == after, within[before], across)))
        total -= (sums[count:] - sums[:-count]) @ (weights[lag:] * weights[:-lag])[::-1]
    return float(total / count)


def _mean_product_after_shuffling(values: Floats, stops: Ints, lag: int) -> float:
    """The expected mean product of values that are `lag` places apart, under the same shuffling."""
    sizes, sums = np.bincount(stops), np.bincount(stops, values)
    before, after = stops[:-lag], stops[lag:]
    pairs = np.maximum(sums**2 - np.bincount(stops, values**2), 0)
    within = (pairs / np.maximum(sizes * (sizes - 1.0), 1))[before]
    return float(
        np.where(before == after, within, (sums / sizes)[before] * (sums / sizes)[after]).mean()
    )
