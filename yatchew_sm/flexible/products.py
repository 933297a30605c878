"""The candidate products of two controls, and those of three that show promise."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from ..algebra.blocks import sum_blocks
from ..algebra.scaling import unit_multiplier
from ..arrays import Floats
from .candidates import Candidate
from .controls import Controls, Side
from .targets import PROMISING, Targets

MOST_SIDES_FOR_TRIPLES = 12


def product_candidates(controls: Controls, targets: Targets, identity: str) -> list[Candidate]:
    sides, found = controls.sides, []
    for members, promise in _promises(sides, targets) if len(sides) > 1 else ():
        chosen = [sides[k] for k in members]
        subjects = tuple(side.control for side in chosen)
        if controls.in_the_focus[1:] and set(controls.in_the_focus) <= set(subjects):
            continue  # It would change what the focus's coefficient means.
        is_triple = len(chosen) == 3
        if len(set(subjects)) == len(chosen) and (promise >= PROMISING or not is_triple):
            codes = ["1.0"] * chosen[0].needs_floats + [side.code for side in chosen]
            code = f"{identity}({' * '.join(codes)})"
            found.append(Candidate(subjects, code, partial(_product, chosen), is_triple, promise))
    return found


def _product(sides: Sequence[Side], rows: slice) -> Floats:
    values = sides[0].on(rows) * sides[1].on(rows)
    return values * sides[2].on(rows) if sides[2:] else values


def _promises(sides: Sequence[Side], targets: Targets) -> Iterator[tuple[tuple[int, ...], float]]:
    """Each pair and triple, and about the larger of its two squared t's, from one pass."""
    count, nobs = len(sides), len(targets.roots)
    pairs = list(combinations(range(count), 2)) if count <= MOST_SIDES_FOR_TRIPLES else []
    firsts, seconds = np.array(pairs, np.intp).reshape(-1, 2).T
    columns = (side.on(slice(0, nobs)) for side in sides)
    scales = np.array([(one.mean(), unit_multiplier(float(np.ptp(one)))) for one in columns])

    def sums(rows: slice) -> Floats:
        singles = (np.array([side.on(rows) for side in sides]) - scales[:, :1]) * scales[:, 1:]
        leads = np.vstack([singles, singles[firsts] * singles[seconds]])
        whitened = singles * targets.roots[rows]
        scores = [leads @ (whitened * target[rows]).T for target in targets.residuals]
        return np.stack([*scores, leads**2 @ whitened.T**2])

    *scores, lengths = sum_blocks(sums, nobs, (count + len(pairs)) // 4)
    promises = nobs * np.max(np.square(scores), axis=0) / np.where(lengths > 0, lengths, np.inf)
    for lead, row in zip([*((k,) for k in range(count)), *pairs], promises, strict=True):
        for last in range(lead[-1] + 1, count):
            yield (*lead, last), float(row[last])
