"""Whether the mean residuals at a variable's values follow a curve, or just differ irregularly.

In the second case the variable is *rough*. We fit several shapes to the means. A shape that leaves
only noise is tested against the variation within values, and any other against what it leaves
unexplained. See docs/method.md, "Rough or smooth".
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from yatchew_sm.arrays import Floats, Ints

from .groupings import Grouping
from .scaling import standardise

FEWEST_VALUES, ROWS_PER_VALUE = 5, 2
# The numbers of cosines in the smooth shapes. A last one, for fast waves, grows with the values.
SMOOTH_TERMS, VALUES_PER_TERM, MOST_TERMS = (3, 5, 7), 3, 80
MOST_STEPS = 2
# A shape is real at a p-value below LEVEL. What it leaves is noise at one above ONLY_NOISE.
LEVEL, ONLY_NOISE = 0.05, 0.1
# A shape explains nearly everything if it leaves less than this share of what it explains.
NEARLY_NOTHING = 0.2


class Roughness(NamedTuple):
    is_rough: bool = False  # whether the values differ, and no shape explains it
    ratio: float = 1.0  # the mean square that the best shape leaves, over that within values


class Gain(NamedTuple):
    """What a shape explains of the values' weighted means, and what it leaves."""

    explained: float
    terms: int
    left: float
    df: int
    choices: int = 1  # how many shapes it was the best of

    @property
    def leftover_pvalue(self) -> float:
        return float(special.chdtrc(self.df, self.left))


def roughness(
    residuals: Floats,
    values: Grouping,
    columns: Sequence[Floats],
    weights: Floats | None = None,
    responses: Floats | None = None,
) -> Roughness:
    """Judge whether a variable is rough, from the residuals of a model that includes it.

    `values` numbers the variable's distinct values in ascending order. `columns` are the model's
    terms in the variable, starting with the variable itself. In a GLM, `responses` say how far each
    residual moves when the linear predictor shifts.
    """
    codes, count, nobs = values.codes, values.count, len(residuals)
    if count < FEWEST_VALUES or nobs < ROWS_PER_VALUE * count:
        return Roughness()
    responses = np.ones(nobs) if responses is None else responses / responses.max()
    weights, residuals = responses * (1 if weights is None else weights), standardise(residuals)
    totals = np.bincount(codes, weights * responses)
    means = np.bincount(codes, weights * residuals) / totals
    deviations = weights * (residuals - means[codes] * responses)
    noise, sizes = _variances_of_sums(deviations, weights, codes) / totals**2, np.bincount(codes)
    noise = np.maximum(noise, means**2 * (sizes == 1))  # One row cannot show a shared error.
    fitted = [standardise(np.bincount(codes, standardise(column)) / sizes) for column in columns]
    model, shapes = np.column_stack([np.ones(count), *fitted]), _shapes(fitted[0])

    plain = _gains(means, noise, model, shapes)
    if not plain:
        return Roughness()
    best = min(plain.values(), key=lambda gain: gain.left / gain.df)
    ratio = best.left / best.df
    # The variance of a random effect for each value, which evens out the means' weights.
    between = max(ratio - 1, 0) / np.mean(1 / noise)
    mixed = _gains(means, noise + between, model, shapes)
    pvalues = [_pvalue(plain[shape], mixed[shape]) for shape in plain.keys() & mixed.keys()]
    # The values must differ, and by more than the gentlest curve accounts for.
    differ = next(iter(plain.values())).leftover_pvalue < LEVEL
    # Among a few values no shape can be significant, so one term that explains nearly all will do.
    is_plain = any(g.terms == 1 and g.left < NEARLY_NOTHING * g.explained for g in plain.values())
    return Roughness(
        differ and not is_plain and min(pvalues) * len(pvalues) >= LEVEL,
        ratio if best.leftover_pvalue < LEVEL else 1.0,
    )


def _variances_of_sums(deviations: Floats, weights: Floats, codes: Ints) -> Floats:
    """The variance of each value's sum: the larger of its own estimate and the pooled one."""
    sizes, squares = np.bincount(codes), np.bincount(codes, weights**2)
    own = np.bincount(codes, deviations**2) * sizes / np.maximum(sizes - 1, 1)
    pooled = own.sum() / squares[sizes > 1].sum()
    return np.maximum(own, max(pooled, 1e-12) * squares)


def _shapes(x: Floats) -> list[Floats]:
    """A square, a cubic, a bend at either end, and cosines in the ranks; each values x terms."""
    count, span = len(x), np.ptp(x)
    ends = np.log(np.column_stack([x - x.min(), x.max() - x]) + span / count / 2)
    powers = np.column_stack([x**2, x**3])
    finest = min(count // VALUES_PER_TERM, MOST_TERMS)
    sizes = [size for size in SMOOTH_TERMS if 2 * size <= count]
    sizes += [finest] if finest > SMOOTH_TERMS[-1] else []
    angles = np.pi * (np.arange(count) + 0.5) / count
    cosines = [np.cos(np.outer(angles, np.arange(1, size + 1))) for size in sizes]
    return [powers[:, :1], powers, ends[:, :1], ends[:, 1:], *cosines]


def _gains(
    means: Floats, variances: Floats, model: Floats, shapes: Sequence[Floats]
) -> dict[int, Gain]:
    """The `Gain` of each shape, and then of the best one and two steps, keyed by position.

    A shape that adds nothing, or leaves no degree of freedom, is left out.
    """
    roots = 1 / np.sqrt(variances)
    basis = linalg.orth(model * roots[:, None], 1e-9)
    left = means * roots - basis @ (means * roots @ basis)
    total, df, found = float(left @ left), len(means) - basis.shape[1], []
    for shape in shapes:
        wider = linalg.orth(np.column_stack([model, shape]) * roots[:, None], 1e-9)
        found.append((float(np.sum((left @ wider) ** 2)), wider.shape[1] - basis.shape[1], 1))
    explained = 0.0
    for steps in range(1, MOST_STEPS + 1):
        basis, gain = _with_best_step(basis, left, roots)
        left, explained = left - basis[:, -1] * (left @ basis[:, -1]), explained + gain
        found.append((explained, steps, math.comb(len(means) - 1, steps)))
    return {
        number: Gain(explained, terms, max(total - explained, 1e-12 * total), df - terms, choices)
        for number, (explained, terms, choices) in enumerate(found)
        if 0 < terms < df
    }


def _with_best_step(basis: Floats, left: Floats, roots: Floats) -> tuple[Floats, float]:
    """The basis with the step that explains most of what is left, and how much that is."""
    # A step is 1 up to some value, so its sums are running totals.
    sizes = np.cumsum(roots**2)[:-1]
    lengths = sizes - np.sum(np.cumsum(basis * roots[:, None], axis=0)[:-1] ** 2, axis=1)
    gains = np.cumsum(left * roots)[:-1] ** 2 / np.maximum(lengths, 1e-9 * sizes)
    step = roots * (np.arange(len(roots)) <= gains.argmax())
    step -= basis @ (step @ basis)
    return np.column_stack([basis, step / (np.linalg.norm(step) or 1.0)]), float(gains.max())


def _pvalue(plain: Gain, mixed: Gain) -> float:
    if plain.leftover_pvalue > ONLY_NOISE:
        return float(special.chdtrc(plain.terms, plain.explained)) * plain.choices
    ratio = mixed.explained / mixed.terms / (mixed.left / mixed.df)
    return float(special.fdtrc(mixed.terms, mixed.df, ratio)) * mixed.choices
