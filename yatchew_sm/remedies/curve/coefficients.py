"""The coefficients of the curves and of the model's other terms, with their covariance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from yatchew_sm.algebra.blocks import row_squares
from yatchew_sm.algebra.fitting.net_columns import SPANNED, inverse_root
from yatchew_sm.arrays import Floats
from yatchew_sm.results.curve import LinearPart
from yatchew_sm.sample.fitting import fit_columns

from .fitting import CurveFit, Sandwich, at_length_one
from .smoothing import Smoother

# To estimate the other terms, each curve gets at least this share of its most degrees of freedom.
LINEAR_PARTS_SHARE = 0.5
# A coefficient is not identified if it has this cosine with a curve that the other terms span.
ENTANGLED = 1e-3


class Coefficients(NamedTuple):
    """The coefficients of the bases, and then of some other columns, in the user's units."""

    estimate: Floats
    centre: Floats  # of the band: the estimate with a lighter penalty, and so less bias
    root: Floats  # the covariance of `centre` is root @ root.T
    plain_root: Floats  # the same, if every row had the same variance
    idle: Floats  # as columns, the changes in them that would change no fitted value


def curve_coefficients(found: CurveFit, wide: Sandwich, places: Sequence[int]) -> Coefficients:
    """The coefficients of the bases, and of the design's columns at these places."""
    rest, smoother, solution = found.rest, found.smoother, found.fit.solution
    width, own = len(smoother.gram), [rest.design.varying.index(j) for j in places]
    directions = wide.directions[own]
    # Whatever the curves explain is taken from the coefficients of those columns.
    joined = np.vstack([np.eye(width), -directions @ smoother.net.shares])

    def in_units(coefficients: Floats) -> Floats:
        others = _beside(found, wide, coefficients)[own]
        return np.append(solution.from_unit_scale(coefficients), others)

    lengths = np.vstack([np.zeros((width, len(own))), np.diag(np.linalg.norm(directions, axis=1))])
    loadings = np.hstack([joined @ smoother.to_coefficients @ wide.root, lengths])
    noise = np.repeat(wide.noises, [one.stop - one.start for one in smoother.places])
    used = [*range(width), *(width + k for k in own)]
    covariance = wide.meats[0][np.ix_(used, used)]
    bias = noise * smoother.diagonal(wide.penalties)
    covariance[:width, :width] += wide.root.T @ (bias[:, None] * wide.root)
    values, vectors = np.linalg.eigh(covariance)  # Two-way clusters can give negative ones.
    plain = max(float(noise.mean()), wide.mean_square * rest.noise_share) ** 0.5
    plain_root = np.hstack([loadings[:, :width], lengths @ at_length_one(directions)]) * plain
    return Coefficients(
        estimate=in_units(found.coefficients),
        centre=in_units(smoother.coefficients(wide.penalties)),
        root=solution.from_unit_scale(loadings @ (vectors * np.sqrt(np.maximum(values, 0)))),
        plain_root=solution.from_unit_scale(plain_root),
        idle=joined @ _absorbed(smoother),
    )


def lengths_of(rows: Floats) -> Floats:
    """The Euclidean length of each row."""
    size = np.abs(rows).max(initial=0) or 1.0  # Squares could overflow.
    return np.asarray(np.sqrt(row_squares(rows / size)) * size)


def _beside(found: CurveFit, wide: Sandwich, coefficients: Floats) -> Floats:
    """The coefficients of the design's non-constant columns, given those of the bases."""
    net, solution = found.smoother.net, found.fit.solution
    lost = wide.directions @ (net.shift + net.shares @ coefficients)
    return np.asarray(solution.params[found.rest.design.varying] - solution.from_unit_scale(lost))


def _absorbed(smoother: Smoother) -> Floats:
    """The curves that the model's other terms span, such as a constant, as columns.

    A Cox model's baseline can span more. Those do not count if they are penalised, since the
    penalty then identifies them.
    """
    net = smoother.net
    unit_curves = inverse_root(net.raw_gram, np.diag(net.raw_gram))
    shares_left, vectors = np.linalg.eigh(unit_curves.T @ net.gram_of_the_fit @ unit_curves)
    spanned = unit_curves @ vectors[:, np.abs(shares_left) <= 100 * SPANNED]
    return np.hstack([spanned, smoother.to_coefficients @ smoother.idle])


def linear_part(
    found: CurveFit,
    wide: Sandwich,
    curve: Coefficients,
    in_the_curve: Sequence[int],
    own_params: Floats,
    df: float,
) -> LinearPart:
    """The coefficients of the model's other terms, if they are identified, and the residuals.

    They come from a fit with a far lighter penalty. A bend that is too faint to show in the curve
    would otherwise be attributed to any regressor that bends in the same way. But the columns that
    are `in_the_curve` keep the coefficients that it is drawn with.
    """
    smoother, net, fit = found.smoother, found.smoother.net, found.fit
    penalties = smoother.widened(found.penalties, LINEAR_PARTS_SHARE)
    root, directions = smoother.root(penalties), at_length_one(wide.directions)
    params = _beside(found, wide, smoother.coefficients(penalties))
    shares = directions @ net.shares @ smoother.to_coefficients @ root
    on_scores = linalg.solve_triangular(wide.root, root @ shares.T).T
    loadings = np.hstack([-on_scores, np.eye(len(directions))])
    robust = np.max([np.sum(loadings @ meat * loadings, axis=1) for meat in wide.meats], axis=0)
    # A sandwich finds no variance for a dummy of a few rows, or of a few clusters.
    equal = 1 + np.sum(shares @ (root.T @ smoother.gram @ root) * shares, axis=1)
    variances = np.maximum(robust, equal * wide.mean_square * found.rest.noise_share)
    lengths = np.sum(wide.directions * directions, axis=1)
    errors = fit.solution.from_unit_scale(lengths * np.sqrt(variances))

    design, columns = found.rest.design, fit.columns
    places, own = np.array(design.varying, np.intp), [design.varying.index(j) for j in in_the_curve]
    params[own] = curve.estimate[len(root) :]
    errors[own] = np.maximum(
        *(lengths_of(one[len(root) :]) for one in (curve.root, curve.plain_root))
    )
    is_known = np.linalg.norm(directions @ net.shares @ _absorbed(smoother), axis=1) < ENTANGLED
    is_known &= ~np.isin(places, [*fit.absorbed_places, *columns.entangled_with(columns.dependent)])
    is_apart = is_known & ~np.isin(places, in_the_curve)
    changes = params - _beside(found, wide, found.coefficients)
    return LinearPart(
        names=tuple(design.names[j] for j in places[is_known]),
        params=params[is_known],
        errors=errors[is_known],
        fitted=own_params[places[is_known]],
        df=df,
        residuals=_residuals(found, places[is_apart].tolist(), changes[is_apart], in_the_curve),
    )


def _residuals(
    found: CurveFit, places: Sequence[int], changes: Floats, in_the_curve: Sequence[int]
) -> pd.Series:
    """The outcome minus its fitted mean, after these columns' coefficients have changed.

    The constant and any effects are fitted again, and the curves stay as they are.
    """
    rest, left = found.rest, found.residuals
    if places:
        moved = replace(rest, outcome=rest.design.matrix[:, places] @ changes)
        others = sorted(set(range(len(rest.design.names))).difference(places, in_the_curve))
        adapted = fit_columns(moved, others)
        left = left if adapted.is_exact else left - adapted.plain_residuals()
    if rest.traits.residuals_at is not None:
        left = rest.traits.residuals_at(rest.outcome - left)
    return pd.Series(left, rest.lookup.labels)
