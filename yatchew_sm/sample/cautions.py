"""Reasons to distrust any result that rests on a sample."""

from itertools import combinations_with_replacement

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.output.findings.fit import LostToFloat32, NarrowIntegers
from yatchew_sm.output.findings.kinds import Finding

from .sample import Sample

# A column's rounding errors matter once they are this share of what sets it apart from the others.
MATERIAL_ROUNDING = 0.1
NARROW_INTEGERS = (np.int8, np.uint8, np.int16, np.uint16, np.int32, np.uint32)
SCREENED_ROWS = 32


def sample_cautions(sample: Sample) -> tuple[Finding, ...]:
    """The fit's faults, and any doubt about the dependence that a test was given."""
    return (*fit_faults(sample), *sample.choice.warnings)


def fit_faults(sample: Sample) -> tuple[Finding, ...]:
    """Ways in which the fit is not the regression that its author meant."""
    return (
        *sample.text_faults,
        *sample.estimator.faults(sample),
        *(sample.formula_faults or _stored_overflow(sample)),
        *_lost_to_float32(sample),
    )


def _some_rows(sample: Sample) -> Floats:
    """A few rows of the design, evenly spaced: the first of a sorted file are often all zero."""
    return sample.design.matrix[:: max(1, sample.nobs // SCREENED_ROWS)]


def _stored_overflow(sample: Sample) -> list[Finding]:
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
            names = sample.design.names
            return [NarrowIntegers(names[j], list(dict.fromkeys(names[k] for k in places)), False)]
    return []


def _is_wrapped(column: Floats, multiplicands: Floats) -> bool:
    """Whether a column is the product of the multiplicands after an integer overflow."""
    product = multiplicands.astype(np.int64).prod(axis=1)
    wraps = (np.array_equal(product.astype(kind), column) for kind in NARROW_INTEGERS)
    return not np.array_equal(product, column) and any(wraps)


def _lost_to_float32(sample: Sample) -> list[Finding]:
    """Warn of columns that float32 cannot tell apart, as powers of a variable far from zero."""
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
    return [LostToFloat32(lost)] if lost else []


def _is_power(sample: Sample, place: int) -> bool:
    some = _some_rows(sample)
    with np.errstate(over="ignore"):
        powers = np.hstack([some[:, sample.design.numeric] ** exponent for exponent in range(2, 7)])
    matches = np.isclose(powers, some[:, [place]], rtol=1e-5, atol=0)
    return bool(matches.all(axis=0).any())
