"""How a fit's errors relate to one another, as the tests see it.

Each kind gives the test along a path, and the tests of added terms.
"""

from functools import cached_property, partial

import numpy as np
from scipy import special

from ...algebra.blocks import row_squares
from ...algebra.fitting.added_variables import AddedVariables
from ...algebra.fitting.fit import Fit
from ...algebra.groupings import Clusters
from ...algebra.significance import Significance
from ...arrays import Floats
from ...estimators.glm.noisy_effects import REWEIGHTED, unbiasing_scales
from ...ordering.stops import Stops
from ...sample.sample import Sample
from ..clustered.crossed import CrossedErrors
from ..clustered.path_test import ClusteredErrors
from ..clustered.ranking import rank_clusters
from ..guard import Guard, guard_for
from ..single_terms import SingleSums, Terms, sums_by_block
from .grouped_basis import FEWEST_LEVELS, GroupedBasis, grouped_basis
from .leverage import leverage_cautions
from .path_basis import PathBasis
from .path_test import PathFit


class EqualErrors:
    robust = False
    clusters = None
    terms_at_once = 48
    notes: tuple[str, ...] = ()

    def __init__(self, sample: Sample, fit: Fit, guard: Guard) -> None:
        self.fit, self.guard = fit, guard
        self._factors = [*sample.factors, *sample.effects] if fit.rank >= FEWEST_LEVELS else []

    @property
    def cautions(self) -> tuple[str, ...]:
        return ()

    def along(self, stops: Stops) -> PathFit:
        return PathFit(PathBasis(self.fit, self._grouped, stops.rows), stops, self.robust)

    @cached_property
    def _grouped(self) -> GroupedBasis | None:
        return grouped_basis(self.fit, self._factors)

    def added_test(self, added: AddedVariables) -> Significance:
        if added.df_resid and added.extra.is_exact:
            return Significance(np.inf, 0.0, (added.df, added.df_resid))
        return added.f_test()

    def score_variances(self, stack: Floats) -> Floats:
        """The robust variance of r'e, for each vector r of a stack that is orthogonal to Q."""
        return row_squares(stack, self.fit.variances)

    def single_sums(self, terms: Terms, count: int) -> SingleSums:
        return sums_by_block(self.fit, terms, count)

    def chance_gain(self, added: AddedVariables) -> float:
        """The robust estimate of what the added terms would explain if the model were right."""
        return float(np.trace(added.sandwich))

    def single_pvalues(self, scores: Floats, lengths: Floats, variances: Floats) -> Floats:
        """For terms added one at a time, from r'e, r'r and `score_variances`: here, t tests."""
        unexplained = np.maximum(1 - scores**2 / lengths, 0.0)
        return np.asarray(special.betainc((self.fit.df_resid - 1) / 2, 0.5, unexplained))


class UnequalErrors(EqualErrors):
    robust = True

    @property
    def cautions(self) -> tuple[str, ...]:
        return leverage_cautions(self.fit.leverage, self.fit.unit_residuals)

    def added_test(self, added: AddedVariables) -> Significance:
        return self.guard.added_test(added.robust_score_test(), added)

    def single_pvalues(self, scores: Floats, lengths: Floats, variances: Floats) -> Floats:
        return self.guard.single_pvalues(self.fit, scores, lengths, variances)


Errors = EqualErrors | ClusteredErrors


def errors_of(sample: Sample, fit: Fit, het_robust: bool) -> Errors:
    clusters, guard = sample.dependence.clusters, guard_for(sample)
    errors: Errors

    if clusters is not None:
        errors = _clustered(sample, fit, clusters, guard)
    elif het_robust:
        errors = UnequalErrors(sample, fit, guard)
    else:
        return EqualErrors(sample, fit, guard)
    scales = unbiasing_scales(sample, fit, errors.score_variances)
    if scales is None:
        return errors
    if not isinstance(errors, ClusteredErrors):  # Only the clustered kernels take scales.
        errors = _clustered(sample, fit, Clusters("row", np.arange(fit.nobs)), guard)
    errors.row_scales, errors.notes = scales, (REWEIGHTED,)
    return errors


def _clustered(sample: Sample, fit: Fit, clusters: Clusters, guard: Guard) -> ClusteredErrors:
    nested = all(factor.nests_in(clusters) for factor in fit.sweep.factors)
    kind = ClusteredErrors if nested else CrossedErrors
    return kind(fit, clusters, partial(rank_clusters, sample, clusters), guard)
