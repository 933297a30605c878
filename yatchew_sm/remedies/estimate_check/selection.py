"""Choosing the terms by double selection: those that predict the focus, and then the outcome.

An omitted curve in the controls biases the estimate only as far as the focus has the same curve. So
a term that predicts the focus is added on slight evidence. That step ignores the outcome, and so
does not distort the tests.

All of the selection runs on one small Gram matrix, of the two *targets* (the focus and the outcome)
and the candidates.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial

import numpy as np
from scipy import special

from yatchew_sm.algebra.blocks import dot, row_squares, sum_blocks
from yatchew_sm.algebra.fitting.added_variables import OnRows
from yatchew_sm.algebra.fitting.fit import Fit, inverse_gap
from yatchew_sm.algebra.scaling import unit_multiplier
from yatchew_sm.arrays import Flags, Floats
from yatchew_sm.remedies.terms.knots import HANDFUL, first_of_the_best
from yatchew_sm.sample.sample import Sample

from .candidates import PROMISING, Candidate

FOCUS, OUTCOME, FIRST_TERM = 0, 1, 2  # positions in the Gram matrix
MOST_TERMS, ROWS_PER_TERM = 150, 10
LENIENT = 2  # the lowest squared t at which a term is added for the focus
# Needless terms may explain this share of the focus's variation, which widens the interval by half
# that share.
LOST_BY_CHANCE = 0.06
# A term is too small to add if leaving it out biases the estimate by under this many standard
# errors.
NEGLIGIBLE_BIAS = 0.04
# A term is dropped again if later ones push its squared t below this share of its threshold.
NEEDLESS = 0.5
# Both are in standard errors. The estimate may move by the first, for the sake of a shorter
# formula. Terms in an index, a weighted sum of controls, must move it by the second.
SLIGHT_MOVE, TELLING_MOVE = 0.2, 0.5
# With less than these shares of its sum of squares left, a term is collinear, and a target is
# fitted exactly.
COLLINEAR, EXACT = 1e-6, 1e-8
# A term rests on a handful of rows if they hold this share of what it adds to the others. The focus
# varies only between clusters if their means hold this share of its variation.
NEARLY_ALL = 0.9

# For the Gram matrix. With absorbed effects, this many candidates are held in memory at once.
AT_ONCE = 24
# A candidate's size is judged from about this many rows.
SKETCH_ROWS = 2000
# Blocks of rows are sized as if for this few columns, since each block calls every candidate.
NOMINAL_WIDTH = 4
# If the model leaves less of a candidate's sum of squares, a library might take it as collinear.
LEAST_NEW_SHARE = 1e-9

# Takes a slice of the candidates and a slice of the rows. Gives their values, whitened and scaled,
# with one row for each candidate.
Stack = Callable[[slice, slice], Floats]
EVERY = slice(None)


class Regression:
    """Stepwise regression on a Gram matrix, by the sweep operator."""

    def __init__(self, gram: Floats, df_resid: int) -> None:
        self.matrix, self.df_resid = gram.copy(), df_resid
        self.taken: list[int] = []

    def toggle(self, k: int) -> None:
        """Take a term in, or out again."""
        matrix, sign = self.matrix, -1 if k in self.taken else 1
        pivot, row = matrix[k, k], matrix[k].copy()
        matrix -= np.outer(row, row / pivot)
        matrix[k] = matrix[:, k] = sign * row / pivot
        matrix[k, k] = -1 / pivot
        self.taken = [j for j in self.taken if j != k] if sign < 0 else [*self.taken, k]
        self.df_resid -= sign

    def squared_ts(self, target: int) -> Floats:
        """Each term's squared t for a target. For a term that is out, that on adding it."""
        pivots, left = np.diag(self.matrix), self.matrix[target, target]
        is_in = pivots < -COLLINEAR
        gains = self.matrix[target] ** 2 / np.where(abs(pivots) > COLLINEAR, abs(pivots), np.inf)
        remaining = np.maximum(np.where(is_in, left, left - gains), EXACT)
        return np.asarray(gains / remaining * (self.df_resid - ~is_in))

    def would_explain(self, target: int) -> np.ndarray:
        """For each term, whether adding it would fit the target exactly."""
        pivots = np.diag(self.matrix)
        gains = self.matrix[target] ** 2 / np.where(pivots > COLLINEAR, pivots, np.inf)
        return np.asarray(self.matrix[target, target] - gains < EXACT)

    def estimate(self) -> tuple[float, float]:
        """The outcome's coefficient on the focus, and its usual standard error."""
        (spread, product), (_, total) = self.matrix[:FIRST_TERM, :FIRST_TERM]
        left = max(total - product**2 / spread, EXACT)
        return product / spread, math.sqrt(left / spread / self.df_resid)

    def estimates_without(self, terms: list[int]) -> Floats:
        """That coefficient, if each of these terms alone were taken out."""
        matrix = self.matrix
        share = matrix[FOCUS, terms] / -np.diag(matrix)[terms]
        product = matrix[FOCUS, OUTCOME] + share * matrix[OUTCOME, terms]
        return np.asarray(product / (matrix[FOCUS, FOCUS] + share * matrix[FOCUS, terms]))


def choose_terms(
    sample: Sample, candidates: Sequence[Candidate], targets: Floats, offered: int
) -> tuple[list[int], bool]:
    """The positions of the candidates to add, and whether the rows were too few for all of them.

    `targets` has the focus's residual on the other regressors, and the outcome's on the whole
    model, each whitened and of length 1. The candidates were screened from `offered` terms.
    """
    fit, columns = sample.fit, [one.column.exact for one in candidates]
    gram = _inner_products(fit, columns, targets)

    @cache
    def remainder(k: int) -> Floats:
        """A term's residual on the model, scaled to length 1."""
        values = columns[k - FIRST_TERM](slice(0, fit.nobs))
        term = fit.residualise(fit.whiten(values / np.abs(values).max())[None], roughly=True)[0]
        return np.asarray(term / math.sqrt(dot(term, term)))

    @cache
    def noise_ratio(target: int, k: int) -> float:
        return _noise_ratio(sample, remainder(k), targets[target])

    def bic(selection: _Selection) -> float:
        taken = [candidates[k - FIRST_TERM] for k in selection.regression.taken]
        weights = sum({one.subjects: one.fitted_weights for one in taken}.values())
        return selection.misfit() + math.log(fit.nobs) * (len(taken) + weights)

    in_an_index = np.array([False, False, *(one.fitted_weights > 0 for one in candidates)])
    draws = _independent_draws(sample, targets[FOCUS])
    select = partial(_select, sample, candidates, gram, offered, draws, noise_ratio)
    while True:
        selection = select(in_an_index)
        # Terms in an index are long and hard to read, so they must improve the BIC and move the
        # estimate.
        if in_an_index.any():
            wider = select(np.zeros_like(in_an_index))
            (plain, _), (estimate, error) = (s.regression.estimate() for s in (selection, wider))
            if abs(estimate - plain) > TELLING_MOVE * error and bic(wider) < bic(selection):
                selection = wider
        taken = selection.regression.taken
        fragile = _resting_on_a_handful([remainder(k) for k in taken])
        if fragile is None:
            return [k - FIRST_TERM for k in taken], selection.ran_short
        gram[taken[fragile]] = gram[:, taken[fragile]] = 0


def _select(
    sample: Sample,
    candidates: Sequence[Candidate],
    gram: Floats,
    offered: int,
    draws: int,
    noise_ratio: Callable[[int, int], float],
    is_held: Flags,
) -> "_Selection":
    """Run the selection once, without the candidates that `is_held` marks."""
    fit = sample.fit
    regression = Regression(gram, fit.df_resid)
    # Leaving out a term biases the estimate by the product of its two t's, over √n.
    least = NEGLIGIBLE_BIAS * math.sqrt(fit.df_resid)
    strict = max(2 * math.log(offered) + 4, least)
    is_rough = np.array([True, True, *(one.is_rough for one in candidates)])
    lenient = max(_lenient_threshold(int(np.sum(~is_rough & ~is_held)), draws), least)

    selection = _Selection(regression, min(MOST_TERMS, draws / ROWS_PER_TERM))
    for_focus = None if sample.dependence.is_independent else partial(noise_ratio, FOCUS)
    selection.run(FOCUS, np.select([is_held, is_rough], [np.inf, strict], lenient), for_focus)
    for_outcome = partial(noise_ratio, OUTCOME)
    with selection.holding_the_focus():
        selection.run(OUTCOME, np.where(is_held, np.inf, strict), for_outcome)
    # If a control is clearly curved, more terms in it may enter at a lower threshold.
    clear = (k for k in regression.taken if selection.entered_with[k] > strict)
    bending = {candidates[k - FIRST_TERM].subjects for k in clear}
    is_due = np.array([False, False, *(one.subjects in bending for one in candidates)])
    closer = np.maximum(np.where(is_rough, PROMISING, LENIENT), least)
    selection.run(FOCUS, np.where(is_due, closer, np.inf), for_focus)
    selection.fill_in(is_due & ~is_rough)
    return selection


def _independent_draws(sample: Sample, focus: Floats) -> int:
    """The sample size that limits the number of terms.

    It is the residual degrees of freedom, or the number of informative rows (such as events) if
    that is less. If the focus varies only between clusters, it is at most their number.
    """
    roots, draws = (
        sample.fit.whiten(np.ones(sample.nobs)),
        [int(min(sample.fit.df_resid, sample.traits.telling_rows))],
    )
    for clusters in sample.dependence.partitions:
        totals, sizes = (np.bincount(clusters.codes, roots * one) for one in (focus, roots))
        if np.sum(totals**2 / sizes) > NEARLY_ALL:
            draws.append(clusters.count)
    return min(draws)


def _resting_on_a_handful(terms: Sequence[Floats]) -> int | None:
    """The last of these terms whose coefficient rests on a handful of rows, given the others."""
    if not terms:
        return None
    stack = np.array(terms)
    inverse, handful = np.linalg.pinv(stack @ stack.T), min(HANDFUL - 1, stack.shape[1] // 20 + 1)
    for k in reversed(range(len(terms))):
        squares = (inverse[k] @ stack) ** 2
        largest = np.partition(squares, -handful)[-handful:]
        if largest.sum() > NEARLY_ALL * squares.sum():
            return k
    return None


class _Selection:
    """Forward selection within a budget of terms."""

    def __init__(self, regression: Regression, budget: float) -> None:
        self.regression, self._budget, self._df_resid = regression, budget, regression.df_resid
        self.entered_with: dict[int, float] = {}  # each term's squared t when it was taken
        self.ran_short = budget < 1  # whether the budget kept out a clearly needed term

    def run(
        self, target: int, thresholds: Floats, noise_ratio: Callable[[int], float] | None
    ) -> None:
        """Add terms while a squared t passes its threshold, then drop any made needless.

        `noise_ratio` gives the factor by which a term's threshold rises, to make its test robust.
        """
        regression, ratios, earlier = self.regression, {}, set(self.regression.taken)
        thresholds = np.array(thresholds, float)
        thresholds[[FOCUS, OUTCOME]] = np.inf
        while True:
            ts = regression.squared_ts(target)
            is_open = (ts > thresholds) & ~self._would_explain_the_focus()
            is_open[regression.taken] = False
            if not is_open.any():
                break
            best = first_of_the_best(ts * is_open)
            if noise_ratio is not None and best not in ratios:
                ratios[best] = noise_ratio(best)
                thresholds[best] *= ratios[best]
                continue
            if not self._has_room():
                self.ran_short |= bool(ts[best] / ratios.get(best, 1) > 2 * PROMISING)
                break
            regression.toggle(best)
            self.entered_with[best] = ts[best] / ratios.get(best, 1)
        while new := [k for k in regression.taken if k not in earlier]:
            margins = regression.squared_ts(target)[new] / thresholds[new]
            if margins.min() >= NEEDLESS:
                break
            regression.toggle(new[first_of_the_best(1 / np.maximum(margins, 1e-12))])

    def misfit(self) -> float:
        """Minus twice the log-likelihood of both targets, up to a constant."""
        (spread, product), (_, total) = self.regression.matrix[:FIRST_TERM, :FIRST_TERM]
        left = np.maximum([spread, total - product**2 / max(spread, EXACT)], EXACT)
        return float(np.log(left).sum() * self._df_resid)

    def fill_in(self, is_offered: np.ndarray) -> None:
        """Add all of these terms, and then drop those that hardly move the estimate.

        Kinks that fit a curve together can each look useless alone, and so be missed by `run`.
        """
        regression, earlier = self.regression, set(self.regression.taken)
        while self._has_room():
            ts = regression.squared_ts(FOCUS) * is_offered * ~self._would_explain_the_focus()
            ts[regression.taken] = 0
            if ts.max() <= EXACT:
                break
            regression.toggle(first_of_the_best(ts))
        estimate, error = regression.estimate()
        while new := [k for k in regression.taken if k not in earlier]:
            moves = abs(regression.estimates_without(new) - estimate) / error
            if moves.min() > SLIGHT_MOVE:
                break
            regression.toggle(new[first_of_the_best(1 / np.maximum(moves, EXACT))])

    @contextmanager
    def holding_the_focus(self) -> Iterator[None]:
        """Keep the focus in the regression, as choosing terms for the outcome requires."""
        self.regression.toggle(FOCUS)
        yield
        self.regression.toggle(FOCUS)

    def _has_room(self) -> bool:
        """Whether the budget allows one more term."""
        return sum(k >= FIRST_TERM for k in self.regression.taken) + 1 <= self._budget

    def _would_explain_the_focus(self) -> np.ndarray:
        if FOCUS in self.regression.taken:  # Such a term is then collinear.
            return np.zeros(len(self.regression.matrix), bool)
        return self.regression.would_explain(FOCUS)


def _lenient_threshold(count: int, df_resid: int) -> float:
    """The threshold for a squared t at which `count` needless terms explain little of the focus."""
    # E[t²; t² > c] is the upper tail of a chi-square with three degrees of freedom.
    return max(LENIENT, float(special.chdtri(3, min(LOST_BY_CHANCE * df_resid / max(count, 1), 1))))


def _noise_ratio(sample: Sample, term: Floats, target: Floats) -> float:
    """The ratio of a term's robust variance to its usual one, or 1 if that is more."""
    left = target - dot(term, target) * term
    misses = left * inverse_gap(term**2)
    robust = float(sample.dependence.score_covariance(term[:, None], misses)[0, 0])
    return max(1.0, robust * sample.nobs / max(dot(left, left), EXACT))


def _inner_products(fit: Fit, candidates: Sequence[OnRows], targets: Floats) -> Floats:
    """The Gram matrix of the two targets and then the candidates, net of the model's columns.

    The focus is not among the columns that are taken out. Each candidate has length 1, or 0 if the
    model spans it. The candidates are never all in memory: they are computed for a block of rows at
    a time or, with absorbed effects, a few candidates at a time.
    """
    sketch = slice(None, None, max(fit.nobs // SKETCH_ROWS, 1))
    multipliers = unit_multiplier(np.array([np.abs(one(sketch)).max() for one in candidates]))

    def stack(some: slice, rows: slice) -> Floats:
        values = np.empty((len(candidates[some]), len(range(fit.nobs)[rows])))
        for out, one, multiplier in zip(values, candidates[some], multipliers[some], strict=True):
            np.multiply(one(rows), multiplier, out=out)
        if fit.root_weights is not None:
            values *= fit.root_weights[rows]
        return values

    def first_sums(rows: slice) -> Floats:
        values = stack(EVERY, rows)
        others = np.hstack([targets[:, rows].T, fit.basis[rows]])
        return np.column_stack([row_squares(values), values @ others])

    sums = sum_blocks(first_sums, fit.nobs, NOMINAL_WIDTH)
    raw_squares, with_targets, shares = sums[:, 0], sums[:, 1:3].T, sums[:, 3:]
    gram = (
        _past_effects(fit, stack, len(sums)) if fit.sweep.rank else _by_blocks(fit, stack, shares)
    )
    is_new = np.diag(gram) > LEAST_NEW_SHARE * raw_squares
    gram += np.outer(with_targets[0], with_targets[0])
    whole = np.block([[np.eye(2), with_targets], [with_targets.T, gram]])
    scales = np.append([1, 1], 1 / np.sqrt(np.where(is_new, np.diag(gram), np.inf)))
    return np.asarray(whole * np.outer(scales, scales))


def _by_blocks(fit: Fit, stack: Stack, shares: Floats) -> Floats:
    """The Gram matrix of the candidates' residuals, given their `shares` on the fit's basis."""

    def products(rows: slice) -> Floats:
        left = stack(EVERY, rows)
        left -= shares @ fit.basis[rows].T
        return left @ left.T

    return sum_blocks(products, fit.nobs, NOMINAL_WIDTH)


def _past_effects(fit: Fit, stack: Stack, count: int) -> Floats:
    """The same with absorbed effects, which can be taken out only from whole columns."""

    def with_earlier(left: Floats, earlier: slice) -> Floats:
        return sum_blocks(
            lambda rows: left[:, rows] @ stack(earlier, rows).T, fit.nobs, NOMINAL_WIDTH
        )

    gram = np.empty((count, count))
    for first in range(0, count, AT_ONCE):
        some, earlier = slice(first, first + AT_ONCE), slice(first)
        left = fit.residualise(stack(some, EVERY))
        gram[some, some] = left @ left.T
        if first:
            gram[some, earlier] = with_earlier(left, earlier)
            gram[earlier, some] = gram[some, earlier].T
    return gram
