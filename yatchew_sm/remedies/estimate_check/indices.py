"""Finding an *index*, a weighted sum of the controls, in which the focus or the outcome is curved.

Curves in single controls and their products cannot reproduce such a curve. The search starts from
the weights of a linear fit, and improves them by Gauss-Newton steps, or *turns*, as for one term of
projection pursuit.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats
from yatchew_sm.output.words import join_names
from yatchew_sm.remedies.terms.operands import Operand
from yatchew_sm.remedies.terms.writing import bracketed, literal
from yatchew_sm.runtime.threads import checkpoint
from yatchew_sm.sample.columns.regressors import Regressor
from yatchew_sm.sample.inputs.design import Recipe
from yatchew_sm.sample.inputs.variables import Part, Term

from .controls import ControlColumn, Controls

KNOTS = np.linspace(0.05, 0.95, 7)  # as quantiles
LEVEL = 0.01  # at which the curve in the starting index must be significant
MOST_TURNS = 12
# A turn must raise the explained sum of squares by the first share. A weight below the second share
# of the largest is set to zero.
PROGRESS, LEAST_WEIGHT = 0.003, 0.05
THE_SAME = 0.98  # two indices with this correlation count as one


def bending_indices(
    fit: Fit, controls: Controls, predicted: Sequence[Floats], targets: Floats, identity: str
) -> Iterator[tuple[Operand, int]]:
    """For each target that is curved in some index, that index and its number of weights.

    `predicted` has the focus (or its instrument) and the outcome, whose linear fits give the
    starting weights. The `targets` are the matching residuals.
    """
    summands = [ControlColumn(x.name, x.spellings, x.values, (x.itself,)) for x in controls.numeric]
    summands += controls.dummies
    # A curve in a sum of the focus's own variables would change what its coefficient means.
    summands = [one for one in summands if one.control not in controls.in_the_focus]
    if len(summands) < 2 or not controls.numeric:
        return
    sizes = np.array([np.ptp(one.values) for one in summands])
    stack = np.array([one.values - one.values[0] for one in summands]) / sizes[:, None]
    stack -= stack.mean(axis=1, keepdims=True)
    spreads = stack.std(axis=1)
    stack /= spreads[:, None]
    gram = stack @ stack.T
    earlier: Floats = np.zeros(len(stack))
    for values, target in zip(predicted, targets, strict=True):
        start = np.linalg.lstsq(gram, stack @ (values / np.abs(values).max()), rcond=1e-10)[0]
        weights = IndexSearch(fit, stack, target).weights(start)
        if weights is None:
            continue
        weights /= np.std(weights @ stack) * np.sign(weights[weights != 0][0])
        is_new = abs(weights @ gram @ earlier) < THE_SAME * fit.nobs
        written = [float(f"{weight:.3g}") for weight in weights / (spreads * sizes)]
        chosen = [(weight, one) for weight, one in zip(written, summands, strict=True) if weight]
        if is_new and len({one.control for _, one in chosen}) > 1:
            earlier = weights
            yield _as_operand(chosen, identity), len(chosen)


class Bend(NamedTuple):
    """The best piecewise linear curve in one index."""

    weights: Floats
    gain: float  # the share of the target's sum of squares that it explains
    columns: Floats  # its kinks, net of the model
    slopes: Floats  # at each row


class IndexSearch:
    def __init__(self, fit: Fit, stack: Floats, target: Floats) -> None:
        """`stack` has a standardised control in each row. The target is whitened, of length 1."""
        self._fit, self._stack, self._target = fit, stack, target

    def weights(self, start: Floats) -> Floats | None:
        """The weights of the index whose curve best explains the target.

        Returns None if there is no significant curve in the index with the `start` weights.
        """
        best, df = self._bend(start), self._fit.df_resid
        if best.gain * df < special.chdtri(len(best.columns), LEVEL):
            return None
        for _ in range(MOST_TURNS):
            turn = self._turn(best)
            tried = (self._bend(best.weights + share * turn) for share in (1, 0.3))
            least = best.gain + max(PROGRESS * best.gain, 1 / df)
            better = next((one for one in tried if one.gain > least), None)
            if better is None:
                break
            best = better
            if np.count_nonzero(_pruned(best.weights)) < 2:  # It is one control's own curve.
                break
        return _pruned(best.weights)

    def _bend(self, weights: Floats) -> Bend:
        checkpoint()
        index = weights @ self._stack
        knots = np.unique(np.quantile(index, KNOTS))
        kinks = np.maximum(index - knots[:, None], 0)
        columns = self._net(kinks)
        scores = columns @ self._target
        mixture = np.linalg.lstsq(columns @ columns.T, scores, rcond=1e-10)[0]
        slopes = np.append(0, np.cumsum(mixture))[np.searchsorted(knots, index)]
        return Bend(weights, float(mixture @ scores), columns, slopes)

    def _turn(self, bend: Bend) -> Floats:
        """The Gauss-Newton step. The largest weight stays fixed, since the scale is arbitrary."""
        is_free = np.arange(len(bend.weights)) != np.abs(bend.weights).argmax()
        columns = np.vstack([self._net(bend.slopes * self._stack[is_free]), bend.columns])
        lengths = np.maximum(np.linalg.norm(columns, axis=1), 1e-300)
        columns /= lengths[:, None]
        solved = np.linalg.lstsq(columns @ columns.T, columns @ self._target, rcond=1e-8)[0]
        turn = np.zeros(len(is_free))
        turn[is_free] = (solved / lengths)[: is_free.sum()]
        return turn

    def _net(self, stack: Floats) -> Floats:
        """Residualise on the model's columns, other than the focus if that is the target."""
        whitened = self._fit.whiten(stack)
        left = self._fit.residualise(whitened, roughly=True)
        lost = whitened @ self._target - left @ self._target
        for row, share in zip(left, lost, strict=True):
            row += share * self._target
        return left


def _pruned(weights: Floats) -> Floats:
    return np.where(np.abs(weights) < LEAST_WEIGHT * np.abs(weights).max(), 0.0, weights)


def _as_operand(chosen: Sequence[tuple[float, ControlColumn]], identity: str) -> Operand:
    """The index as a regressor that can be given a curve.

    It is written in two ways: with each control's plainest code, and with its safest.
    """

    def spell(which: int) -> str:
        codes = (bracketed(one.spellings[which]) for _, one in chosen)
        signed = (f"{'-' if weight < 0 else '+'} {literal(abs(weight))}" for weight, _ in chosen)
        terms = map(" * ".join, zip(signed, codes, strict=True))
        return " ".join(terms).removeprefix("+ ")

    name = f"a sum of {join_names(list(dict.fromkeys(one.control for _, one in chosen)), 3)}"
    values = np.asarray(sum(weight * one.values for weight, one in chosen))
    parts = [part for _, one in chosen for piece in one.built_on for part in piece.term.parts]
    inputs, code = frozenset[str]().union(*(part.inputs for part in parts)), spell(-1)
    return Operand(
        regressor=Regressor(name, values, None, frozenset()),
        spellings=(spell(0), code),
        term=Term(f"{identity}({code})", (Part(f"{identity}({code})", code, inputs),)),
        recipe=Recipe(name, None),
        lowest=float(values.min()),
        can_be_replaced=False,
        identity=identity,
        label=name,
    )
