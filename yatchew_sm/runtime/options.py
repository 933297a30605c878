"""Checks on scalar options."""

from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np


def is_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_integer(value: int, name: str, lowest: int, highest: int | None = None) -> int:
    allowed = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest:,}"
    message = f"{name} must be an integer {allowed}, not {value!r}."
    if not is_integer(value):
        raise TypeError(message)
    if value < lowest or (highest is not None and value > highest):
        raise ValueError(message)
    return int(value)


def check_level(alpha: float) -> float:
    if not isinstance(alpha, Real):
        raise TypeError(f"alpha must be a number such as 0.05, not {alpha!r}.")
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    return float(alpha)


def check_choice(value: object, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value
