"""The tests that the variable has no effect, and that its effect is a line.

Both are made of the scan's tests, run on the model that each null describes.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..algebra.effects.splitting import EXACT_ROWS
from ..algebra.fitting.added_variables import add_variables
from ..algebra.scaling import standardise
from ..arrays import Floats
from ..estimands.averages import coefficient, is_estimable
from ..estimands.errors import effective_draws, robust_error, row_contributions, row_influence
from ..exceptions import NoEstimate, NotApplicable
from ..findings.kinds import USUAL_LEVEL
from ..inputs.design import plain_design, side_by_side
from ..linearity.axes import Axis
from ..linearity.few_clusters import clusters_bearing_on, hopeless
from ..linearity.groundwork import Groundwork
from ..linearity.multiple_tests import simes
from ..linearity.scan.rows import regressor_row
from ..ordering.stops import doubled_ranks, sort_column
from ..sample.columns.regressors import Regressor
from ..sample.sample import Sample
from .fitted_form import without
from .fitting import MOST_STEPS, SETTLED, distance
from .model import CurveModel
from .problems import least_squares_problem, problem_to_test


class Significance(NamedTuple):
    """Each p-value is None if it cannot be had."""

    overall: float | None = None
    nonlinear: float | None = None


def significance(model: CurveModel) -> Significance:
    """The variable has an effect if its line has a slope, or if the line is wrong."""
    if not model.has_nulls:
        return Significance()
    nulls, slope, nonlinear = Nulls(model), None, None
    with suppress(NotApplicable, NoEstimate):
        line = nulls.line()
        with suppress(NotApplicable):
            nonlinear = nulls.test_bends(line)
        slope = nulls.test_slopes(line)
    return Significance(_combined([slope, nonlinear]) if slope is not None else None, nonlinear)


def _combined(pvalues: Sequence[float | None]) -> float | None:
    known = [pvalue for pvalue in pvalues if pvalue is not None]
    return simes(known) if known else None


class Nulls:
    """The model with a line in the variable for each level, and the model without the variable."""

    def __init__(self, model: CurveModel) -> None:
        self.model, self.x, levels = model, standardise(model.x), model.levels
        self.dummies = levels.codes == np.arange(1, levels.count)[:, None]
        self.slopes = np.vstack([self.x, self.dummies * self.x, model.form.straightened()])

    def line(self) -> Sample:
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
        """Move a GEE from its pooled estimate to that under its working correlation."""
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
        problem.testable_fit()
        return Groundwork(problem, None, True)

    def _test_together(self, work: Groundwork, stack: Floats) -> float | None:
        errors = work.curve_errors
        added = add_variables(errors.fit, errors.fit.whiten(stack))
        with suppress(NotApplicable):
            return errors.test_added(added).pvalue if 0 < added.df < errors.fit.df_resid else None
        return None

    def test_bends(self, line: Sample) -> float | None:
        """The scan's row for the variable. Its path runs through each level in turn."""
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
        """Test one slope for all the rows, and then all the line's slopes together.

        The first is also tested in ranks, since a few far-out rows can leave it little to rest on.
        """
        flat = self._with(replace(line, design=self.model.sample.design), 1.0 * self.dummies)
        # On many rows, a GLM's test is as good at the line's weights, which saves a fit. A
        # baseline would take information that such a test counts on.
        is_near = flat.nobs > EXACT_ROWS and flat.traits.baseline is None
        work = self._groundwork(flat if is_near else self._estimated(flat))
        stops = sort_column(self.x) if len(self.dummies) else self.model.stops
        common = work.curve_errors.test_curves([self.x, 1.0 * doubled_ranks([stops])[0]], stops)
        pvalues = [*(test.pvalue for test in common.values()), *self._wald_test(flat, line)]
        together = self._test_together(work, self.slopes) if len(self.slopes) > 1 else None
        return _combined([_combined(pvalues), together])

    def _wald_test(self, flat: Sample, line: Sample) -> Iterator[float]:
        """Test that one slope by its own error, unless it is absorbed.

        However strong the effect, a robust score statistic cannot pass the number of clusters.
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
        if line.has_bounded_outcomes:  # Where no event happened, a sandwich finds no variance.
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
