"""The tests that come with a curve.

- `significance` tests that the variable has no effect, and that its effect is linear. Both use the
  scan's tests, on the model that the null describes.
- `compare_levels` tests that the levels of `by` have parallel curves, or the same one.
- `on_what_is_left` runs Yatchew's test on the curve's residuals, to check the band.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.sparse import csr_array

from yatchew_sm.algebra.cluster_variances import largest_covariance, smallest_score_statistic
from yatchew_sm.algebra.effects.splitting import EXACT_ROWS
from yatchew_sm.algebra.fitting.added_variables import add_variables
from yatchew_sm.algebra.fitting.net_columns import SPANNED, NetColumns, inverse_root
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.algebra.significance import chi_square
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NoEstimate, NotApplicable
from yatchew_sm.linearity.axes import Axis
from yatchew_sm.linearity.few_clusters import clusters_bearing_on, hopeless, score_limits
from yatchew_sm.linearity.groundwork import Groundwork
from yatchew_sm.linearity.multiple_tests import simes
from yatchew_sm.linearity.scan_rows import regressor_row
from yatchew_sm.ordering.stops import Stops, doubled_ranks, sort_column
from yatchew_sm.output.findings.curve import BandFails
from yatchew_sm.output.findings.kinds import USUAL_LEVEL
from yatchew_sm.remedies.estimands.averages import coefficient, is_estimable
from yatchew_sm.remedies.estimands.errors import (
    effective_draws,
    robust_error,
    row_contributions,
    row_influence,
)
from yatchew_sm.sample.columns.doses import holds_constant
from yatchew_sm.sample.columns.regressors import Regressor
from yatchew_sm.sample.fitting import testable_fit
from yatchew_sm.sample.inputs.design import plain_design, side_by_side
from yatchew_sm.sample.sample import Sample

from .basis import Bases, Basis, intervals_for
from .fitted_form import without
from .fitting import MOST_STEPS, SETTLED, CurveFit, distance, meats
from .jumps import Curves
from .model import CurveModel
from .problems import least_squares_problem, net_columns, problem_to_test

# For comparing levels: the rows for each interval of their common curve.
ROWS_PER_INTERVAL = 30
# The numbers of cosines in their tests. One has most power against a tilt, and many against a
# local difference.
COSINES = (1, 3, 8)

# The test of the residuals allows for the directions in which the curves were fitted, up to this
# many rows times columns. Leaving one out makes it a little less likely to reject.
MOST_VALUES = 2_000_000
# That test's level. A rejection costs the user the band, so it must seldom come by chance.
LEVEL = 0.01


class _EffectPvalues(NamedTuple):
    """The p-values for no effect and for a linear one. Each is None if it is unavailable."""

    overall: float | None = None
    nonlinear: float | None = None


def significance(model: CurveModel) -> _EffectPvalues:
    """Test for a nonlinear effect, and for any effect: a slope, or a departure from a line."""
    if not model.has_nulls:
        return _EffectPvalues()
    nulls, slope, nonlinear = Nulls(model), None, None
    with suppress(NotApplicable, NoEstimate):
        line = nulls.line()
        with suppress(NotApplicable):
            nonlinear = nulls.test_bends(line)
        slope = nulls.test_slopes(line)
    return _EffectPvalues(_combined([slope, nonlinear]) if slope is not None else None, nonlinear)


def _combined(pvalues: Sequence[float | None]) -> float | None:
    known = [pvalue for pvalue in pvalues if pvalue is not None]
    return simes(known) if known else None


class Nulls:
    """The two null models: one with a line in the variable for each level, and one without it."""

    def __init__(self, model: CurveModel) -> None:
        self.model, self.x, levels = model, standardise(model.x), model.levels
        self.dummies = levels.codes == np.arange(1, levels.count)[:, None]
        self.slopes = np.vstack([self.x, self.dummies * self.x, model.form.straightened()])

    def line(self) -> Sample:
        """The model with a line for each level, fitted."""
        model, sample = self.model, self.model.sample
        (place, *others), is_alone = model.form.places, model.levels.count == 1
        is_own = np.array_equal(sample.design.matrix[:, place], model.x)
        if is_own and is_alone and not others and sample.fit.spans_constant:
            return self._settled(sample)
        return self._estimated(self._with(sample, np.vstack([self.dummies, self.slopes])))

    def _with(self, sample: Sample, stack: Floats) -> Sample:
        """The sample with these columns in place of all its terms in the variable."""
        form = self.model.form
        return _beside(without(sample, [*form.replaced, *form.kept]), stack, self.model.name)

    def _estimated(self, sample: Sample) -> Sample:
        return self._settled(sample.estimator.estimate(sample, "The model"))

    def _settled(self, sample: Sample) -> Sample:
        """For a GEE, iterate from the pooled estimate to that under its working correlation."""
        decorrelation, before = self.model.decorrelation, None
        if decorrelation is None or sample.outcome_is_observed:
            return sample
        for _ in range(MOST_STEPS):
            fit = least_squares_problem(sample, decorrelation).fit
            fitted = sample.design.matrix @ fit.solution.params
            if before is not None and distance(sample, fit, fitted - before) < SETTLED:
                return sample
            before, sample = fitted, sample.estimator.stepped(sample, fitted)
        raise NoEstimate("The model did not converge.")

    def _groundwork(self, null: Sample) -> Groundwork:
        problem = problem_to_test(null, self.model.decorrelation)
        testable_fit(problem)
        return Groundwork(problem, None, True)

    def _test_together(self, work: Groundwork, stack: Floats) -> float | None:
        errors = work.curve_errors
        added = add_variables(errors.fit, errors.fit.whiten(stack))
        with suppress(NotApplicable):
            return errors.test_added(added).pvalue if 0 < added.df < errors.fit.df_resid else None
        return None

    def test_bends(self, line: Sample) -> float | None:
        """The p-value of the scan's row for the variable, along each level's rows in turn."""
        model, work, stops = self.model, self._groundwork(line), self.model.stops
        axis = Axis(
            model.name,
            0,
            model.x,
            stops,
            Regressor(model.name, model.x, None, frozenset()),
            None,
            clusters=clusters_bearing_on(line.dependence, stops),
        )
        row, limits = regressor_row(work, axis, is_alone=False)
        pvalue = row.unadjusted
        return None if pvalue is None or (pvalue >= USUAL_LEVEL and hopeless(limits)) else pvalue

    def test_slopes(self, line: Sample) -> float | None:
        """The p-value for no slope, from a common slope and from all the slopes jointly.

        The common slope is also tested in ranks, since a few outlying rows can dominate it.
        """
        flat = self._with(replace(line, design=self.model.sample.design), 1.0 * self.dummies)
        # On many rows, a GLM's test is as good at the line's weights, which saves a fit. Not so for
        # a Cox model, whose baseline would take information that this test counts on.
        is_near = flat.nobs > EXACT_ROWS and flat.traits.baseline is None
        work = self._groundwork(flat if is_near else self._estimated(flat))
        stops = sort_column(self.x) if len(self.dummies) else self.model.stops
        common = work.curve_errors.test_curves([self.x, 1.0 * doubled_ranks([stops])[0]], stops)
        pvalues = [*(test.pvalue for test in common.values()), *self._wald_test(flat, line)]
        together = self._test_together(work, self.slopes) if len(self.slopes) > 1 else None
        return _combined([_combined(pvalues), together])

    def _wald_test(self, flat: Sample, line: Sample) -> Iterator[float]:
        """The Wald test of the common slope, unless it is absorbed.

        The score tests need its help: however strong the effect, a robust score statistic cannot
        exceed the number of clusters.
        """
        is_own = line.design is self.model.sample.design
        sloped = line if is_own else _beside(flat, self.x[None], self.model.name)
        problem = least_squares_problem(sloped, self.model.decorrelation)
        own = problem.tested_fit
        slope = coefficient(own, self.model.form.places[0] if is_own else -1)
        if not is_estimable(problem, slope):
            return
        influence, fit = row_influence(problem, slope.gradient), problem.fit
        error = robust_error(problem, row_contributions(own, slope.gradient, influence))
        # Where no event happened, a sandwich finds no variance.
        if line.traits.has_bounded_outcomes:
            error = max(
                error,
                float(np.linalg.norm(influence)) * (fit.mean_square * line.noise_share) ** 0.5,
            )
        df = min(effective_draws(problem, influence) - 1, fit.df_resid)
        if error > 0 and df >= 1:
            yield float(2 * special.stdtr(df, -abs(slope.value) / error))


def _beside(sample: Sample, stack: Floats, name: str) -> Sample:
    """The sample with some more columns."""
    if not len(stack):
        return sample
    added = plain_design(stack.T, [f"the line in {name}, {k}" for k in range(len(stack))])
    return replace(sample, design=side_by_side(sample.design, added))


class _Comparison(NamedTuple):
    """The p-values for parallel curves and for equal ones. Each is None if it is unavailable."""

    parallel: float | None = None
    equal: float | None = None


def compare_levels(model: CurveModel, curves: Curves) -> _Comparison:
    """Test whether the levels' curves differ in shape, and whether they differ at all.

    The null is one curve for all. We test adding to it a constant for each level, and for each
    level some cosines of x's rank. That curve has no penalty, whose bias would look like a
    difference between levels that lie in different ranges of x. The cosines are approximated in its
    spline basis, so that all the columns are sparse.
    """
    x, ascending, levels, rest = model.x, model.ascending, model.levels, curves.found.rest
    if levels.count == 1:
        return _Comparison()
    basis = Basis.of(
        ascending, model.mass_points, intervals_for(len(x), ROWS_PER_INTERVAL), model.is_logged
    )
    basis = basis.broken_at(np.array([jump.place for jump in curves.jumps]))
    design = rest.design
    rest = without(rest, [j for j in design.varying if holds_constant(levels, design.matrix[:, j])])
    columns = Bases([basis] * levels.count).at_rows(x, levels.members)
    terms = _AddedTerms(net_columns(rest, columns, model.decorrelation), rest)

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
        return _Comparison(parallel)
    both = [*terms.gap_pvalues(common, gaps), *([simes(pvalues)] if pvalues else [])]
    return _Comparison(parallel, _unless_hopeless(model, both, len(both)))


def _unless_hopeless(model: CurveModel, pvalues: Sequence[float], tests: int) -> float | None:
    """Simes's combined p-value; None if a level has too few clusters for any test to reject."""
    if not pvalues or hopeless(score_limits("", model.clusters, 1), tests):
        return None
    return simes(pvalues)


class _AddedTerms:
    """Robust score tests of combinations of some columns, net of the model's other terms."""

    def __init__(self, net: NetColumns, rest: Sample) -> None:
        self.net, self.rest = net, rest

    def beyond(self, combinations: Floats, *others: Floats) -> Floats:
        """An orthonormal basis for what these combinations add to the orthonormal `others`."""
        net, known = self.net, np.hstack([combinations[:, :0], *others])
        left = combinations - known @ (known.T @ net.gram @ combinations)
        squared_lengths = np.sum(combinations * (net.raw_gram @ combinations), axis=0)
        return left @ inverse_root(left.T @ net.gram @ left, squared_lengths)

    def gap_pvalues(self, null: Floats, gaps: Floats) -> list[float]:
        """Test that the levels' constants are equal.

        A large gap inflates a sandwich, so the model's own variance is used if it is known and the
        errors are independent. The tests of shape cannot do that: with few events, they would
        reject too often.
        """
        if self.rest.traits.added_term_pvalue is None or not self.rest.dependence.is_independent:
            return self.pvalues(null, [gaps])
        scores = self.net.scores @ gaps * self.net.fit.residual_length
        return [chi_square(float(scores @ scores), len(scores)).pvalue]

    def pvalues(self, null: Floats, added: Sequence[Floats]) -> list[float]:
        """Test adding the first set of columns to the null, then the first two sets, and so on."""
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
            # Where no event happened, a sandwich finds no variance.
            if rest.traits.has_bounded_outcomes:
                statistic = min(statistic, float(scores[own] @ scores[own]) / noise)
            pvalues.append(chi_square(statistic, df).pvalue)
        return pvalues


def on_what_is_left(
    found: CurveFit, columns: csr_array, name: str, x: Floats, stops: Stops
) -> Iterator[BandFails]:
    """Yatchew's test of the curves' residuals, with a finding if it rejects.

    The path `stops` runs through x in each level in turn.
    """
    rest = found.rest
    dense = columns @ _fitted_directions(found)
    added = plain_design(dense, [f"the curve of {name}, {k}" for k in range(dense.shape[1])])
    sample = replace(rest, design=side_by_side(rest.design, added))
    sample = problem_to_test(sample, found.smoother.net.decorrelation)
    order = max(1, round((stops.count / stops.laps) ** 0.5 / 3))  # fine enough to see a narrow bump
    try:
        fit = sample.fit.require_residuals(3)
        pvalue = sample.error_model(fit, robust=True).along(stops).test(order).pvalue
    except (NotApplicable, NoEstimate):
        return
    if pvalue < LEVEL:
        yield BandFails(name, pvalue, _worst_place(fit.unit_residuals, x, stops, order))


def _fitted_directions(found: CurveFit) -> Floats:
    """The directions that the penalty shrinks by under half, and then the fitted curves."""
    smoother = found.smoother
    root = smoother.root(found.penalties)
    kept_shares, vectors = linalg.eigh(root.T @ smoother.gram @ root)
    count = min(np.count_nonzero(kept_shares > 0.5), MOST_VALUES // found.rest.nobs)
    directions = smoother.to_coefficients @ root @ vectors[:, ::-1][:, :count]
    return np.column_stack([directions, found.coefficients])


def _worst_place(residuals: Floats, x: Floats, stops: Stops, order: int) -> float:
    """The x at which a run of neighbouring residuals is furthest from zero, for its spread."""
    along = residuals[stops.rows]
    starts, ends = stops.starts[:-order], stops.starts[order:]
    sums, squares = (
        totals[ends] - totals[starts]
        for totals in (np.append(0, np.cumsum(one)) for one in (along, along**2))
    )
    worst = int(np.argmax(sums**2 / (squares + (ends - starts) / len(along))))
    return float(x[stops.rows[(starts[worst] + ends[worst]) // 2]])
