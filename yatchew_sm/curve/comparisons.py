"""The tests that the levels' curves are parallel, and that they are the same."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..algebra.cluster_variances import largest_covariance, smallest_score_statistic
from ..algebra.fitting.net_columns import SPANNED, NetColumns, inverse_root
from ..algebra.significance import chi_square
from ..arrays import Floats
from ..linearity.few_clusters import hopeless, score_limits
from ..linearity.multiple_tests import simes
from ..sample.columns.doses import holds_constant
from ..sample.sample import Sample
from .basis import Bases, Basis, intervals_for
from .fitted_form import without
from .fitting import meats
from .jumps import Curves
from .model import CurveModel
from .problems import net_columns

ROWS_PER_INTERVAL = 30
# A few cosines have most power against a tilt, and many against a local difference.
COSINES = (1, 3, 8)


class Comparison(NamedTuple):
    """Each p-value is None if it cannot be had."""

    parallel: float | None = None
    equal: float | None = None


def compare_levels(model: CurveModel, curves: Curves) -> Comparison:
    """Test adding each level's constant, and its cosines of x's rank, to one curve for all.

    That curve has no penalty, whose bias would look like a difference between levels that lie in
    different places. The cosines are splines in its basis, so that all the columns are sparse.
    """
    x, ascending, levels, rest = model.x, model.ascending, model.levels, curves.found.rest
    if levels.count == 1:
        return Comparison()
    basis = Basis.of(
        ascending, model.mass_points, intervals_for(len(x), ROWS_PER_INTERVAL), model.is_logged
    )
    basis = basis.broken_at(np.array([jump.place for jump in curves.jumps]))
    design = rest.design
    rest = without(rest, [j for j in design.varying if holds_constant(levels, design.matrix[:, j])])
    columns = Bases([basis] * levels.count).at_rows(x, levels.members)
    terms = AddedTerms(net_columns(rest, columns, model.decorrelation), rest)

    def by_level(functions: Floats) -> Floats:
        return np.kron(np.eye(levels.count)[:, 1:], functions)

    ranks = sum(np.searchsorted(ascending, basis.positions, side) for side in ("left", "right"))
    cosines = np.cos(np.outer(ranks / (2 * len(x)), np.pi * np.arange(COSINES[-1] + 1)))
    common = terms.beyond(np.tile(np.eye(basis.width), (levels.count, 1)))
    gaps = terms.beyond(by_level(cosines[:, :1]), common)
    shapes: list[Floats] = []
    for first, last in zip((0, *COSINES), COSINES, strict=False):
        shapes.append(
            terms.beyond(by_level(cosines[:, first + 1 : last + 1]), common, gaps, *shapes)
        )
    pvalues = terms.pvalues(np.hstack([common, gaps]), shapes)
    parallel = _unless_hopeless(model, pvalues, len(pvalues))
    # If the level changes another term's slope, the gap depends on where that term's zero lies.
    is_crossed = any(design.terms[j].involves([levels.name]) for j in rest.design.varying)
    if is_crossed or gaps.shape[1] < levels.count - 1:
        return Comparison(parallel)
    both = [*terms.gap_pvalues(common, gaps), *([simes(pvalues)] if pvalues else [])]
    return Comparison(parallel, _unless_hopeless(model, both, len(both)))


def _unless_hopeless(model: CurveModel, pvalues: Sequence[float], tests: int) -> float | None:
    """Their combination; None if a level's clusters are too few for any difference to show."""
    if not pvalues or hopeless(score_limits("", model.clusters, 1), tests):
        return None
    return simes(pvalues)


class AddedTerms:
    """Robust score tests of combinations of some net columns."""

    def __init__(self, net: NetColumns, rest: Sample) -> None:
        self.net, self.rest = net, rest

    def beyond(self, combinations: Floats, *others: Floats) -> Floats:
        """What these add to some orthonormal others, made orthonormal too."""
        net, known = self.net, np.hstack([combinations[:, :0], *others])
        left = combinations - known @ (known.T @ net.gram @ combinations)
        squared_lengths = np.sum(combinations * (net.raw_gram @ combinations), axis=0)
        return left @ inverse_root(left.T @ net.gram @ left, squared_lengths)

    def gap_pvalues(self, null: Floats, gaps: Floats) -> list[float]:
        """Test the levels' constants. A large gap inflates a sandwich, so a known law comes first.

        Shapes cannot use that law: where events are few, its test rejects too often.
        """
        if self.rest.added_term_pvalue is None or not self.rest.dependence.is_independent:
            return self.pvalues(null, [gaps])
        scores = self.net.scores @ gaps * self.net.fit.residual_length
        return [chi_square(float(scores @ scores), len(scores)).pvalue]

    def pvalues(self, null: Floats, added: Sequence[Floats]) -> list[float]:
        """Test the first of the added sets beside the null, then the first two, and so on."""
        net, rest, directions = self.net, self.rest, np.hstack([null, *added])
        residuals, fitted = net.residuals(null @ (net.scores @ null)), null.shape[1]
        scores = net.scores @ directions
        influences = net.influences(directions, np.empty((len(net.shares), 0)))
        each, mixture = meats(rest, net.fit, influences, fitted, residuals), influences.mixture
        by_partition = [mixture.T @ one @ mixture for one in each]
        pvalues = []
        for df in sorted(set(np.cumsum([one.shape[1] for one in added]).tolist()) - {0}):
            own = slice(fitted, fitted + df)
            covariances = [meat[own, own] for meat in by_partition]
            noise = max(float(np.trace(largest_covariance(covariances))) / df, SPANNED**2)
            statistic = smallest_score_statistic(scores[own], covariances, SPANNED * noise)
            if rest.has_bounded_outcomes:  # Where no event happened, a sandwich finds no variance.
                statistic = min(statistic, float(scores[own] @ scores[own]) / noise)
            pvalues.append(chi_square(statistic, df).pvalue)
        return pvalues
