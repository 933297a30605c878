"""Checking the values that the user passes as `at` and `reference`."""

from typing import Any, NamedTuple

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.output.words import join_names

from .model import CurveModel


class Asked(NamedTuple):
    given: Floats
    # The same, but moved exactly onto any separately estimated value, or end of the range, that
    # they miss only by rounding.
    values: Floats


def read_numbers(given: Any, argument: str, *, several: bool) -> Floats | None:
    if given is None:
        return None
    wanted = "a number or a list of numbers" if several else "one number"
    try:
        kind, values = str(np.asarray(given).dtype.kind), np.array(given, float)
    except (TypeError, ValueError):
        kind, values = "", np.empty(0)
    if kind not in ("i", "u", "f", "O") or values.ndim > several:
        raise TypeError(f"{argument} must be {wanted}, in the variable's own units.")
    if not values.size or not np.isfinite(values).all():
        raise ValueError(f"{argument} must be {wanted}, with none missing or infinite.")
    return np.atleast_1d(values)


def on_the_curves(model: CurveModel, given: Floats | None, argument: str) -> Asked | None:
    """Check that some level's curve covers each value of `at`, and that all cover the reference."""
    if given is None:
        return None
    marks = np.hstack(
        [(*one.basis.points, *one.basis.knots[:1], *one.basis.knots[-1:]) for one in model.domains]
    )
    values = given.copy()
    for mark in marks:
        values[np.abs(given - mark) <= model.rounding(mark)] = mark
    covered = np.array([domain.covers(values) for domain in model.domains])
    is_missed = ~(covered.any(axis=0) if argument == "at" else covered.all(axis=0))
    if is_missed.any():
        place = int(is_missed.argmax())
        raise ValueError(_refusal(model, argument, values[place], int(covered[:, place].argmin())))
    return Asked(given, values)


def _refusal(model: CurveModel, argument: str, value: float, level: int) -> str:
    """The message for a value at which a level has no curve."""
    domain, rows = model.domains[level], model.rows_in_order(level)
    fault = "has no rows"
    if value in domain.lost:
        fault = f"has no estimate, because {domain.lost[value]}"
    elif domain.first is not None and domain.basis.covers(np.array([value]))[0]:
        return _refusal(model, argument, value, 0)
    elif not model.x[rows[0]] < value < model.x[rows[-1]]:
        fault = "is outside the data"
    places = [f"at {model.listed(domain.points, 10)}"] if len(domain.points) else []
    if domain.basis.splines:
        places.append("from {} to {}".format(*map(model.spelt, domain.basis.knots[[0, -1]])))
    where = f" for {model.levels.describe(level)}" if model.levels.count > 1 else ""
    return (
        f"{argument}={model.spelt(value)} {fault}{where}. Choose a value where {model.name} has a "
        f"curve: {join_names(places)}."
    )
