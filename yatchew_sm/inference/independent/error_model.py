"""The `ErrorModel`s for independent errors, and the sums behind their tests of interactions.

`EqualVariances` and `UnequalVariances` are the usual two. The others refine the second, for 0/1
outcomes, for weights, and for estimators that have their own test of an added term.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import special

from yatchew_sm.algebra.blocks import row_squares, sum_blocks
from yatchew_sm.algebra.effects.splitting import EXACT_ROWS
from yatchew_sm.algebra.fitting.added_variables import AddedVariables
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.algebra.significance import Significance
from yatchew_sm.arrays import Floats
from yatchew_sm.inference.clustered.clusters import Clusters
from yatchew_sm.inference.clustered.dependence import Clustered
from yatchew_sm.inference.clustered.error_model import ClusteredErrors
from yatchew_sm.inference.clustered.run_sums import RowsInRuns
from yatchew_sm.inference.clustered.runs import RunPath, suits_runs
from yatchew_sm.inference.evidence import AddedEvidence, ChowEvidence, Evidence
from yatchew_sm.inference.guard import HIGH_KURTOSIS, Guard, GuardedPath
from yatchew_sm.inference.interactions import (
    InteractionSums,
    PairSums,
    centred_dummies,
    evidence_by_pair,
)
from yatchew_sm.inference.protocols import ErrorModel, PathTest, SampleFacts
from yatchew_sm.inference.single_terms import (
    ManyTerms,
    SingleSums,
    Terms,
    each_added,
    each_alone,
    few_terms,
)
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.runtime.threads import checkpoint

from .bases import FEWEST_LEVELS, GroupedBasis, PathBasis, grouped_basis
from .differencing import EqualVariancePath, UnequalVariancePath
from .single_rows import RowPath, RowResiduals, SingleRows
from .small_samples import binary_pvalue, few_rows_pvalue, wald_pvalue
from .spells import SpellPath, are_people

TERMS_AT_ONCE = 48

BLOCK_ROWS = 8192


class EqualVariances:
    """An `ErrorModel` that gives t and F tests."""

    is_robust = False
    units = "rows"
    notes: tuple[str, ...] = ()
    _path_test = EqualVariancePath

    def __init__(self, fit: Fit, sample: SampleFacts) -> None:
        self.fit, self._sample = fit, sample
        self._guard = Guard.of(sample)
        # Finding the factors may run the user's code, so it cannot be left to a thread.
        self._factors = sample.groupings if fit.rank >= FEWEST_LEVELS else []

    @property
    def cautions(self) -> tuple[Finding, ...]:
        return self._guard.equal_variance_cautions(self.fit.block[:, -1])

    def along(self, stops: Stops, *, is_own: bool = False) -> PathTest:
        def exact() -> PathTest:
            return self._path_test(PathBasis(self.fit, self._grouped_basis, stops.rows), stops)

        if not is_own or not suits_runs(self.fit, stops):
            return exact()
        return RunPath(RowsInRuns(self.fit, self.is_robust), stops, None, None, exact)

    def with_known_variances(self) -> ErrorModel:
        return self

    @cached_property
    def _grouped_basis(self) -> GroupedBasis | None:
        return grouped_basis(self.fit, self._factors)

    def test_added(self, added: AddedVariables) -> AddedEvidence:
        by_chance = float(np.trace(added.sandwich))
        return AddedEvidence(self._significance(added), added.explained - by_chance)

    def _significance(self, added: AddedVariables) -> Significance:
        if added.df_resid and added.extra.is_exact:
            return Significance(np.inf, 0.0, (added.df, added.df_resid))
        return added.f_test()

    def test_each(self, terms: ManyTerms) -> dict[int, Evidence]:
        return each_alone(self.fit, terms, TERMS_AT_ONCE, self._single_sums, self._single_pvalues)

    def test_curves(self, curves: Sequence[Floats], stops: Stops) -> dict[int, Evidence]:
        return self.test_each(few_terms(self.fit, curves))

    def _single_sums(self, terms: Terms, count: int) -> SingleSums:
        """Sum block by block. Making each block twice is quicker than storing it."""
        fit, width = self.fit, max(count, self.fit.rank)
        q, e, variances = fit.basis, fit.unit_residuals, fit.variances
        shares = sum_blocks(lambda rows: terms(rows) @ q[rows], fit.nobs, width)

        def sums(rows: slice) -> Floats:
            left = terms(rows)
            raw_lengths = row_squares(left)
            left -= shares @ q[rows].T
            scores = left @ e[rows]
            left *= left
            return np.stack([raw_lengths, left.sum(axis=1), scores, left @ variances[rows]])

        raw_lengths, *others = sum_blocks(sums, fit.nobs, width)
        return SingleSums(raw_lengths, shares, *others)

    def _single_pvalues(
        self, fit: Fit, scores: Floats, lengths: Floats, variances: Floats
    ) -> Floats:
        unexplained = np.maximum(1 - scores**2 / lengths, 0.0)
        return np.asarray(special.betainc((fit.df_resid - 1) / 2, 0.5, unexplained))

    def test_interactions(
        self, factors: Sequence[Grouping], columns: Sequence[Floats]
    ) -> dict[tuple[int, int], Evidence]:
        pairs = _sums_by_level(self.fit, factors, columns)
        noise_share = self._guard.noise_share
        return evidence_by_pair(self.fit, pairs, len(factors), noise_share, robust=self.is_robust)

    def test_differences(self, added: AddedVariables) -> ChowEvidence:
        return ChowEvidence(added.f_test(), "F")

    def score_variances(self, stack: Floats) -> Floats:
        return row_squares(stack, self.fit.variances)

    def as_clustered(self) -> ErrorModel:
        rows = SingleRows("row", np.arange(self.fit.nobs))
        residuals = RowResiduals(self.fit, rows, self._sample)
        return ClusteredErrors([residuals], self._guard, self._row_path, RowsInRuns(self.fit, True))

    def reweighted(self, row_scales: Floats, notes: tuple[str, ...] = ()) -> ErrorModel:
        return ReweightedRows(self.fit, self._sample, row_scales, (*self.notes, *notes))

    def _row_path(self, stops: Stops, row_scales: Floats | None) -> PathTest:
        grouped = None if self.fit.is_oblique else self._grouped_basis
        basis = PathBasis(self.fit, grouped, stops.rows)
        return RowPath(self.fit, basis, stops, row_scales, self._sample.weight_scales)


class UnequalVariances(EqualVariances):
    """An `ErrorModel` that gives robust score tests."""

    is_robust = True
    _path_test: type[EqualVariancePath] = UnequalVariancePath
    cautions: tuple[Finding, ...] = ()

    def along(self, stops: Stops, *, is_own: bool = False) -> PathTest:
        robust = super().along(stops, is_own=is_own)
        if not (is_own and self._guard.is_needed):
            return robust
        plain = EqualVariances(self.fit, self._sample)
        return GuardedPath(robust, partial(plain.along, stops, is_own=True))

    def with_known_variances(self) -> ErrorModel:
        return self if self._sample.traits.coin_flips is None else CoinFlips(self.fit, self._sample)

    def test_curves(self, curves: Sequence[Floats], stops: Stops) -> dict[int, Evidence]:
        if self._guard.variances is not None:  # Only `test_added` uses the implied variances.
            return each_added(self.fit, curves, self.test_added)
        if self._guard.is_needed:  # A Wald test is misled by a stretch with no events.
            return super().test_curves(curves, stops)
        return self._sharpened(curves, partial(wald_pvalue, stops=stops))

    def _sharpened(
        self,
        curves: Sequence[Floats],
        pvalue_of: Callable[[Fit, Floats], float],
        *,
        at_any_size: bool = False,
    ) -> dict[int, Evidence]:
        """Test each curve, with p-values from `pvalue_of` in place of the score test's.

        Large data keep the score test's, unless `at_any_size` is set.
        """
        found = self.test_each(few_terms(self.fit, curves))
        if self.fit.nobs > EXACT_ROWS and not at_any_size:
            return found
        left = self.fit.residualise(self.fit.whiten(np.array(curves)))
        return {
            k: test._replace(pvalue=pvalue_of(self.fit, left[k] / np.linalg.norm(left[k])))
            for k, test in found.items()
        }

    def _significance(self, added: AddedVariables) -> Significance:
        return self._guard.added_test(added.robust_score_test(), added)

    def _single_pvalues(
        self, fit: Fit, scores: Floats, lengths: Floats, variances: Floats
    ) -> Floats:
        return self._guard.single_pvalues(fit, scores, lengths, variances)

    def test_differences(self, added: AddedVariables) -> ChowEvidence:
        wald = added.hc3_wald_test()
        if (pvalue := few_rows_pvalue(wald.statistic, added)) is None:
            return ChowEvidence(wald, "Wald, HC3")
        note = (
            "The differences are estimated from few rows, so the p-value is from an F "
            "distribution, not chi-square."
        )
        return ChowEvidence(wald._replace(pvalue=pvalue), "Wald, HC3", (note,))


class CoinFlips(UnequalVariances):
    """The tests of independent 0/1 outcomes, whose Pearson residuals all have a variance of 1."""

    def along(self, stops: Stops, *, is_own: bool = False) -> PathTest:
        return self._for_paths.along(stops, is_own=is_own)

    @cached_property
    def _for_paths(self) -> ErrorModel:
        """The tests to use along a path: those for equal variances, unless events are rare.

        With rare events, two that happened to be neighbours would decide such a test.
        """
        assert self._sample.traits.coin_flips is not None
        chances = self._sample.traits.coin_flips[1]
        kurtosis = np.mean(1 / np.maximum(chances * (1 - chances), 1e-12)) - 3
        kind = UnequalVariances if kurtosis > HIGH_KURTOSIS else EqualVariances
        return kind(self.fit, self._sample)

    def test_curves(self, curves: Sequence[Floats], stops: Stops) -> dict[int, Evidence]:
        assert self._sample.traits.coin_flips is not None
        outcomes, chances = self._sample.traits.coin_flips
        return self._sharpened(curves, partial(binary_pvalue, outcomes=outcomes, chances=chances))


class ReweightedRows(UnequalVariances):
    """The robust tests for weighted rows. See docs/method.md, "Weights and exposure".

    Along a path, each row is its own cluster, and its residual is multiplied by its row scale.
    """

    def __init__(
        self, fit: Fit, sample: SampleFacts, row_scales: Floats, notes: tuple[str, ...]
    ) -> None:
        super().__init__(fit, sample)
        self._row_scales, self.notes, self._events = row_scales, notes, sample.traits.events

    def with_known_variances(self) -> ErrorModel:
        if self._sample.traits.added_term_pvalue is None:
            return self
        return KnownLaw(self.fit, self._sample, self._row_scales, self.notes)

    def along(self, stops: Stops, *, is_own: bool = False) -> PathTest:
        exact = partial(self._row_path, stops, self._row_scales)
        if not is_own or not suits_runs(self.fit, stops):
            by_row = exact()
        else:
            source, weight_scales = RowsInRuns(self.fit, True), self._sample.weight_scales
            by_row = RunPath(source, stops, self._row_scales, weight_scales, exact)
        if self._events is None or not are_people(stops, self._events):
            return by_row

        def by_stop() -> PathTest:
            people = Clustered(Clusters("tied rows", stops.labels()))
            errors = people.error_model(self.fit, self._sample, True)
            return errors.reweighted(self._row_scales).along(stops)

        return SpellPath(stops, by_row, by_stop)


class KnownLaw(ReweightedRows):
    """`ReweightedRows` with the estimator's own test of each added curve, as in a Cox model."""

    def test_curves(self, curves: Sequence[Floats], stops: Stops) -> dict[int, Evidence]:
        assert self._sample.traits.added_term_pvalue is not None
        return self._sharpened(curves, self._sample.traits.added_term_pvalue, at_any_size=True)


class _LevelSums(NamedTuple):
    """For each level of a factor, the sums over its rows that test its interactions.

    U holds the centred variables that the factor is crossed with. Q is the fit's basis, e holds its
    residuals, and S is diag(fit.variances).
    """

    u_q: Floats  # U'[Q e]
    u_s_q: Floats  # U'SQ
    u_u: Floats  # U'U
    u_s_u: Floats  # U'SU


def _sums_by_level(fit: Fit, factors: Sequence[Grouping], columns: Sequence[Floats]) -> PairSums:
    """The `InteractionSums` of each factor with each later factor and each column.

    One pass over the rows serves all of a factor's pairs.
    """
    total = len(factors) + len(columns)
    edges = list(accumulate([0, *(factor.count - 1 for factor in factors), *[1] * len(columns)]))
    centred = np.empty((fit.nobs, edges[-1]))
    for factor, first in zip(factors, edges, strict=False):
        centred[:, first : first + factor.count - 1] = centred_dummies(factor).T[factor.codes]
    for column, place in zip(columns, edges[len(factors) :], strict=False):
        centred[:, place] = standardise(column)
    if fit.root_weights is not None:
        centred *= fit.root_weights[:, None]

    for k, factor in enumerate(factors[: total - 1]):
        start = edges[k + 1]
        sums, contrasts = _level_sums(fit, factor, centred[:, start:]), centred_dummies(factor)
        for other in range(k + 1, total):
            part = slice(edges[other] - start, edges[other + 1] - start)
            yield k, other, _combine_levels(sums, part, contrasts, fit.sandwich)


def _level_sums(fit: Fit, factor: Grouping, others: Floats) -> _LevelSums:
    count, width = factor.count, others.shape[1]
    sums = _LevelSums(
        *(np.zeros((count, width, k)) for k in (fit.rank + 1, fit.rank, width, width))
    )
    for level in range(count):
        members = np.flatnonzero(factor.codes == level)
        for first in range(0, len(members), BLOCK_ROWS):
            checkpoint()
            rows = members[first : first + BLOCK_ROWS]
            u, block = others[rows], fit.block[rows]
            u_s = u.T * fit.variances[rows]
            sums.u_q[level] += u.T @ block
            sums.u_s_q[level] += u_s @ block[:, :-1]
            sums.u_u[level] += u.T @ u
            sums.u_s_u[level] += u_s @ u
    return sums


def _combine_levels(
    sums: _LevelSums, part: slice, contrasts: Floats, q_s_q: Floats
) -> InteractionSums:
    """The sums for the products of a factor's centred dummies, `contrasts`, with a part of U."""
    size = len(contrasts) * (part.stop - part.start)

    def linear(by_level: Floats) -> Floats:
        return np.tensordot(contrasts, by_level[:, part], 1).reshape(size, -1)

    def quadratic(by_level: Floats) -> Floats:
        blocks = by_level[:, part, part]
        return np.einsum("il,jl,lab->iajb", contrasts, contrasts, blocks).reshape(size, size)

    z_block, z_z = linear(sums.u_q), quadratic(sums.u_u)
    z_q = z_block[:, :-1]
    mixed = linear(sums.u_s_q) @ z_q.T
    spread = quadratic(sums.u_s_u) - mixed - mixed.T + z_q @ q_s_q @ z_q.T
    return InteractionSums(np.sqrt(np.diag(z_z)), z_block, z_z, [spread])
