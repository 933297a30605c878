"""The test that the levels' curves are parallel."""

import numpy as np

from ..algebra.cluster_variances import largest_covariance, smallest_score_statistic
from ..algebra.fitting.net_columns import SPANNED, inverse_root
from ..algebra.significance import chi_square
from ..arrays import Floats
from ..linearity.multiple_tests import simes
from ..sample.sample import Sample
from .basis import Bases, Basis, intervals_for
from .fitting import meats, net_columns
from .model import CurveModel

ROWS_PER_INTERVAL = 30
# A few cosines have most power against a tilt, and many against a local difference.
COSINES = (1, 3, 8)


def parallel_pvalue(rest: Sample, model: CurveModel) -> float | None:
    """Test adding each level's cosines of x's rank to one curve for all; None if none is new.

    That curve has no penalty, whose bias would look like a difference between levels that lie in
    different places. The cosines are splines in its basis, so that all the columns are sparse.
    """
    x, ascending, levels = model.x, model.ascending, model.levels
    intervals = intervals_for(len(x), ROWS_PER_INTERVAL)
    basis = Basis.of(ascending, model.mass_points, intervals, model.is_logged)
    count, ones = levels.count, np.ones((basis.width, 1))
    net = net_columns(rest, Bases([basis] * count).at_rows(x, levels.members))

    def squared_lengths(combinations: Floats) -> Floats:
        return np.asarray(np.sum(combinations * (net.raw_gram @ combinations), axis=0))

    def orthonormal(combinations: Floats, beyond: Floats) -> Floats:
        left = combinations - beyond @ (beyond.T @ net.gram @ combinations)
        return left @ inverse_root(left.T @ net.gram @ left, squared_lengths(combinations))

    common = np.hstack([np.tile(np.eye(basis.width), (count, 1)), np.kron(np.eye(count), ones)])
    directions = orthonormal(common, np.empty((len(common), 0)))
    residuals, widths = net.residuals(directions @ (net.scores @ directions)), [directions.shape[1]]
    ranks = sum(np.searchsorted(ascending, basis.positions, side) for side in ("left", "right"))
    cosines = np.cos(np.outer(ranks / (2 * len(x)), np.pi * np.arange(1, COSINES[-1] + 1)))
    for first, last in zip((0, *COSINES), COSINES, strict=False):
        added = np.kron(np.eye(count)[:, 1:], cosines[:, first:last])
        directions = np.hstack([directions, orthonormal(added, directions)])
        widths.append(directions.shape[1])
    fitted, scores = widths[0], net.scores @ directions
    columns, mixture = net.influences(directions, np.empty((len(net.shares), 0)))
    by_partition = [mixture.T @ one @ mixture for one in meats(rest, columns, fitted, residuals)]
    pvalues = []
    for width in sorted(set(widths) - {fitted}):
        own, df = slice(fitted, width), width - fitted
        covariances = [meat[own, own] for meat in by_partition]
        noise = max(float(np.trace(largest_covariance(covariances))) / df, SPANNED**2)
        statistic = smallest_score_statistic(scores[own], covariances, SPANNED * noise)
        if rest.has_bounded_outcomes:  # Where no event happened, a sandwich finds no variance.
            statistic = min(statistic, float(scores[own] @ scores[own]) / noise)
        pvalues.append(chi_square(statistic, df).pvalue)
    return simes(pvalues) if pvalues else None
