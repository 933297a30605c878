"""Choosing the terms: first those that predict the focus, and then any that the outcome needs.

A wrong form of the controls biases the estimate only as far as the focus has the same curvature. So
the focus gets terms on slight evidence, which costs the tests nothing as it ignores the outcome.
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

FOCUS, OUTCOME, FIRST_TERM = 0, 1, 2  # places in the Gram matrix
MOST_TERMS, ROWS_PER_TERM = 150, 10
LENIENT = 2  # a squared t
# Of the focus's variation, what terms may explain by chance. Intervals widen by half as much.
LOST_BY_CHANCE = 0.06
# In standard errors: the most bias that a term leaves, if it is passed over for its small size.
NEGLIGIBLE_BIAS = 0.04
# Of its threshold: a term that has fallen below this, as later ones came in, is taken out.
NEEDLESS = 0.5
# In standard errors: how far the estimate may move for the sake of a shorter formula, and for
# one without an index.
SLIGHT_MOVE, TELLING_MOVE = 0.2, 0.5
# Squared shares of a length. A term with less left is collinear, and a target is explained exactly.
COLLINEAR, EXACT = 1e-6, 1e-8
# A term rests on a handful of rows if they hold this much of what it adds to the others. The focus
# varies only between clusters if their means hold this much of it.
NEARLY_ALL = 0.9

AT_ONCE = 24
SKETCH_ROWS = 2000
# The width that sets the size of a block. Each candidate is a call, so blocks must be long.
NOMINAL_WIDTH = 4
# Of a candidate's squared length. With less left, a library might take it for collinear.
LEAST_NEW_SHARE = 1e-9

# Gives a stack of some of the candidates on some of the rows, whitened and of moderate size.
Stack = Callable[[slice, slice], Floats]
EVERY = slice(None)


class Regression:
    """The Gram matrix, swept on the terms that have been taken."""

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
        """For each term that is in, and for each other one if it were added."""
        pivots, left = np.diag(self.matrix), self.matrix[target, target]
        is_in = pivots < -COLLINEAR
        gains = self.matrix[target] ** 2 / np.where(abs(pivots) > COLLINEAR, abs(pivots), np.inf)
        remaining = np.maximum(np.where(is_in, left, left - gains), EXACT)
        return np.asarray(gains / remaining * (self.df_resid - ~is_in))

    def would_explain(self, target: int) -> np.ndarray:
        """Whether adding each term would leave nothing of the target."""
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
    """The numbers of the candidates to add, and whether the rows were too few for all of them.

    `targets` holds what the other regressors leave of the focus, and what the model leaves of the
    outcome, each whitened and of length 1. The candidates were screened from `offered` terms.
    """
    fit, columns = sample.fit, [one.column.exact for one in candidates]
    gram = inner_products(fit, columns, targets)

    @cache
    def remainder(k: int) -> Floats:
        """What the model leaves of a term, at length 1."""
        values = columns[k - FIRST_TERM](slice(0, fit.nobs))
        term = fit.residualise(fit.whiten(values / np.abs(values).max())[None], roughly=True)[0]
        return np.asarray(term / math.sqrt(dot(term, term)))

    @cache
    def noise_ratio(target: int, k: int) -> float:
        return _noise_ratio(sample, remainder(k), targets[target])

    def bic(selection: Selection) -> float:
        taken = [candidates[k - FIRST_TERM] for k in selection.regression.taken]
        weights = sum({one.subjects: one.fitted_weights for one in taken}.values())
        return selection.misfit() + math.log(fit.nobs) * (len(taken) + weights)

    in_an_index = np.array([False, False, *(one.fitted_weights > 0 for one in candidates)])
    draws = _independent_draws(sample, targets[FOCUS])
    select = partial(_select, sample, candidates, gram, offered, draws, noise_ratio)
    while True:
        selection = select(in_an_index)
        # Terms in an index are long and hard to read, so they must fit better, and matter.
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
) -> "Selection":
    fit = sample.fit
    regression = Regression(gram, fit.df_resid)
    # Leaving out a term biases the estimate by the product of its two t's, over √n.
    least = NEGLIGIBLE_BIAS * math.sqrt(fit.df_resid)
    strict = max(2 * math.log(offered) + 4, least)
    is_rough = np.array([True, True, *(one.is_rough for one in candidates)])
    lenient = max(_lenient_threshold(int(np.sum(~is_rough & ~is_held)), draws), least)

    selection = Selection(regression, min(MOST_TERMS, draws / ROWS_PER_TERM))
    for_focus = None if sample.dependence.is_independent else partial(noise_ratio, FOCUS)
    selection.run(FOCUS, np.select([is_held, is_rough], [np.inf, strict], lenient), for_focus)
    for_outcome = partial(noise_ratio, OUTCOME)
    with selection.holding_the_focus():
        selection.run(OUTCOME, np.where(is_held, np.inf, strict), for_outcome)
    # A control that clearly bends needs no more proof of that, only a closer fit.
    clear = (k for k in regression.taken if selection.entered_with[k] > strict)
    bending = {candidates[k - FIRST_TERM].subjects for k in clear}
    is_due = np.array([False, False, *(one.subjects in bending for one in candidates)])
    closer = np.maximum(np.where(is_rough, PROMISING, LENIENT), least)
    selection.run(FOCUS, np.where(is_due, closer, np.inf), for_focus)
    selection.fill_in(is_due & ~is_rough)
    return selection


def _independent_draws(sample: Sample, focus: Floats) -> int:
    """The telling rows to spare; or the clusters, if the focus varies only between them."""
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


class Selection:
    """Forward selection within a budget of terms."""

    def __init__(self, regression: Regression, budget: float) -> None:
        self.regression, self._budget, self._df_resid = regression, budget, regression.df_resid
        self.entered_with: dict[int, float] = {}  # each term's squared t when it was taken
        self.ran_short = budget < 1  # whether a clearly needed term was, or might be, beyond it

    def run(
        self, target: int, thresholds: Floats, noise_ratio: Callable[[int], float] | None
    ) -> None:
        """Take terms while one passes its threshold, then drop those that others made needless."""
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
        """Take all of these terms, and then drop those that the estimate can do without.

        Kinks that follow a curve together can each look useless alone, and so be missed by `run`.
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
    """The squared t at which this many needless terms would explain little of the focus."""
    # E[t²; t² > c] is the upper tail of a chi-square with three degrees of freedom.
    return max(LENIENT, float(special.chdtri(3, min(LOST_BY_CHANCE * df_resid / max(count, 1), 1))))


def _noise_ratio(sample: Sample, term: Floats, target: Floats) -> float:
    """How many times the usual variance of a term's coefficient its robust variance is."""
    left = target - dot(term, target) * term
    misses = left * inverse_gap(term**2)
    robust = float(sample.dependence.score_covariance(term[:, None], misses)[0, 0])
    return max(1.0, robust * sample.nobs / max(dot(left, left), EXACT))


# The inner products among the candidates and the targets, once the model is taken out of them.
#
# That small matrix is all that the selection needs. The candidates are never all stored: they are
# computed for a block of rows at a time, or if there are absorbed effects, a few at a time.


def inner_products(fit: Fit, candidates: Sequence[OnRows], targets: Floats) -> Floats:
    """The Gram matrix of the two targets and then the candidates, less their fit on the model.

    The focus stays out of that fit. Each candidate has length 1, or 0 if the model spans it.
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
    """C'MC, given C'Q."""

    def products(rows: slice) -> Floats:
        left = stack(EVERY, rows)
        left -= shares @ fit.basis[rows].T
        return left @ left.T

    return sum_blocks(products, fit.nobs, NOMINAL_WIDTH)


def _past_effects(fit: Fit, stack: Stack, count: int) -> Floats:
    """C'MC, where taking out the effects needs whole columns."""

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
