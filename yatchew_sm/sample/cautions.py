"""Reasons to distrust any result that rests on a sample."""

from itertools import combinations_with_replacement

import numpy as np

from ..algebra.fitting.fit import Fit
from ..arrays import Floats
from ..words import join_names
from .estimates import Estimates
from .sample import Sample

# Distances from the least-squares estimate, in standard errors. The second is for a fit that has
# lost rank, whose standard errors are wrong even if its estimate happens to be near.
FAR, FAR_AT_LOWER_RANK = 0.05, 1e-4
# A column's rounding errors matter once they are this share of what sets it apart from the others.
MATERIAL_ROUNDING = 0.1
NARROW_INTEGERS = (np.int8, np.uint8, np.int16, np.uint16, np.int32, np.uint32)
SCREENED_ROWS = 32
# A logit's bias is about 1 / (the size of the groups), so 5% at this size.
MANY_GROUPS, SMALL_GROUP = 20, 20
# The odds against any of the rows being so far from its mean.
IMPOSSIBLE = 50


def sample_cautions(sample: Sample) -> tuple[str, ...]:
    """For the tests that take errors to be independent, or clustered."""
    dependence = sample.dependence
    if dependence.clusters or dependence.chosen or not sample.has_dependent_errors:
        return (*fit_faults(sample), *dependence.warnings)
    ignored = (
        f"The fit uses cov_type={sample.cov_type!r}, but this test assumes independent errors: "
        "serial or within-cluster correlation can make it reject a correct model. Test "
        "cluster means, or add the suspect terms and use the fit's own wald_test."
    )
    return (*fit_faults(sample), f"{ignored} {dependence.obstacle}".strip())


def fit_faults(sample: Sample) -> tuple[str, ...]:
    """Ways in which the fit is not the regression that its author meant."""
    return (
        *_not_least_squares(sample),
        *(sample.formula_faults or _stored_overflow(sample)),
        *_lost_to_float32(sample),
        *_small_groups(sample),
        *_impossible_rows(sample),
    )


def _not_least_squares(sample: Sample) -> list[str]:
    is_linear = sample.glm is None  # A GLM's adapter has refused a fit that is far off.
    if sample.estimates is None or not is_linear or not _is_far(sample.fit, sample.estimates):
        return []
    lows, highs = sample.design.ranges
    decades = {j: abs(np.log10(max(-lows[j], highs[j]))) for j in sample.design.varying}
    extreme = sample.design.names[max(decades, key=decades.__getitem__, default=0)]
    collinear = (
        ", drop those that are collinear," if sample.fit.rank < len(sample.design.names) else ""
    )
    return [
        "The fit is not the least-squares fit, so its coefficients and standard errors are wrong. "
        "statsmodels loses part of a design whose columns differ vastly in size. Centre and "
        f"rescale the variables behind columns such as {extreme}{collinear} and fit again. "
        "Given a formula and data=, these tests make their own stable fit."
    ]


def _is_far(fit: Fit, estimates: Estimates) -> bool:
    if fit.is_exact or fit.df_resid == 0:
        return False
    if estimates.residuals is not None:  # The fit was checked against them as it was made.
        return False
    limit = FAR_AT_LOWER_RANK if estimates.rank < fit.rank else FAR
    return not fit.solution.distance_to(estimates.params) <= limit / np.sqrt(fit.df_resid)


def _small_groups(sample: Sample) -> list[str]:
    """The incidental parameters problem. Least squares and Poisson are free of it."""
    if sample.glm is None or not sample.glm.family.is_binomial:
        return []
    trials = sample.nobs * (1.0 if sample.glm.is_binary else float(np.mean(sample.glm.prior)))
    if len(sample.design.names) < MANY_GROUPS - 1:
        return []
    return [
        f"{factor.name} gives each of {factor.count:,} groups its own effect, from "
        f"{trials / factor.count:.1f} outcomes on average. In a binary model that biases every "
        "estimate away from zero, and the tests rest on them. Use a conditional logit, or a linear "
        "model with the effects absorbed."
        for factor in sample.factors
        if MANY_GROUPS <= factor.count <= len(factor.places) + 1
        and trials < SMALL_GROUP * factor.count
    ]


def _impossible_rows(sample: Sample) -> list[str]:
    if sample.glm is None or not sample.glm.family.has_bound:
        return []
    sizes = np.abs(sample.glm.working.residuals)
    if sizes.max() < IMPOSSIBLE * sample.nobs:
        return []
    row = int(np.argmax(np.abs(sample.fit.unit_residuals)))
    if sample.fit.unit_residuals[row] ** 2 < 0.5:
        return []
    return [
        f"The model gives the outcome of row {sample.lookup.row_label(row)} almost no chance. Its "
        "residual outweighs all the others, and can hide a wrong form from the tests. Check its "
        "values, and test again without it."
    ]


def _some_rows(sample: Sample) -> Floats:
    """Evenly spaced, since the first rows of a sorted file are often all zero."""
    return sample.design.matrix[:: max(1, sample.nobs // SCREENED_ROWS)]


def _stored_overflow(sample: Sample) -> list[str]:
    """Find a power or a product that was computed beforehand, in an integer type too narrow."""
    lows, highs = sample.design.ranges
    some = _some_rows(sample)
    whole = np.all(some == np.rint(some), axis=0) & (np.maximum(-lows, highs) <= 2**32)
    heads = {j: some[:, j].astype(np.int64) for j in sample.design.numeric if whole[j]}
    # Overflow leaves the last byte as it should be.
    by_last_byte = {head.astype(np.uint8).tobytes(): j for j, head in heads.items()}
    products = [
        *combinations_with_replacement(heads, 2),
        *((j,) * k for k in (3, 4) for j in heads),
    ]
    for places in products:
        last_bytes = np.multiply.reduce([heads[j] for j in places]).astype(np.uint8)
        j = by_last_byte.get(last_bytes.tobytes())
        if j is None or j in places:
            continue
        if _is_wrapped(sample.design.matrix[:, j], sample.design.matrix[:, list(places)]):
            product = " * ".join(sample.design.names[k] for k in places)
            return [
                f"{sample.design.names[j]} is {product} after an integer overflow, so the model "
                "is not the one you meant. Convert with .astype(float), compute it again and refit."
            ]
    return []


def _is_wrapped(column: Floats, multiplicands: Floats) -> bool:
    product = multiplicands.astype(np.int64).prod(axis=1)
    wraps = (np.array_equal(product.astype(kind), column) for kind in NARROW_INTEGERS)
    return not np.array_equal(product, column) and any(wraps)


def _lost_to_float32(sample: Sample) -> list[str]:
    """Powers of a variable far from zero differ only in digits that float32 does not have."""
    rounded = np.flatnonzero(sample.float32[:-1]).tolist()
    if not rounded:
        return []
    fit = sample.fit
    shares = fit.columns.float32_rounding * fit.columns.inverse_remainders
    lost = [
        sample.design.names[j]
        for j in rounded
        if shares[j] > MATERIAL_ROUNDING or (j not in fit.columns.kept and _is_power(sample, j))
    ]
    if not lost:
        return []
    return [
        f"Rounding to float32 is a large part of what sets {join_names(lost)} apart from the other "
        "columns. Convert the variables with .astype(float) and centre them before taking powers."
    ]


def _is_power(sample: Sample, place: int) -> bool:
    some = _some_rows(sample)
    with np.errstate(over="ignore"):
        powers = np.hstack([some[:, sample.design.numeric] ** exponent for exponent in range(2, 7)])
    matches = np.isclose(powers, some[:, [place]], rtol=1e-5, atol=0)
    return bool(matches.all(axis=0).any())
