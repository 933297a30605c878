"""How many digits a column was saved with, and so how far it may be from what was computed."""

import numpy as np

from yatchew_sm.arrays import Floats

MOST_DIGITS = 13  # Past these, a column counts as having all of its digits.
SCREENED_VALUES = 300


def rounding_error(values: Floats) -> Floats:
    """The size of each value's last digit, whether decimals or significant digits were kept."""
    some = _some_of(values)
    errors = np.abs(values) * (2.0**-23 if _is_float32(some) else 2.0**-52)
    if (decimals := _fewest_digits(some, 0.0)) < MOST_DIGITS:
        errors = np.maximum(errors, 10.0**-decimals)
    if (digits := significant_digits(values)) < MOST_DIGITS:
        errors = np.maximum(errors, 10.0 ** (_leading_power(values) - digits) * (values != 0))
    return np.asarray(errors)


def input_error(values: Floats) -> Floats:
    """How far each value may have been rounded since another column was computed from it.

    Whole numbers are taken to be exact.
    """
    is_whole = np.array_equal(values, np.rint(values))
    return np.zeros(len(values)) if is_whole else rounding_error(values)


def significant_digits(values: Floats) -> int:
    """How many significant digits the values were saved with, up to `MOST_DIGITS`."""
    some = _some_of(values)
    return _fewest_digits(some, _leading_power(some))


def _some_of(values: Floats) -> Floats:
    """A few values, spread over the range. Zeros say nothing of the digits."""
    distinct = np.unique(values[values != 0])
    return distinct[:: max(1, len(distinct) // SCREENED_VALUES)]


def _leading_power(values: Floats) -> Floats:
    """The power of ten just above each value."""
    return np.asarray(np.floor(np.log10(np.abs(np.where(values == 0, 1, values)))) + 1)


def _is_float32(values: Floats) -> bool:
    with np.errstate(over="ignore"):
        return bool(np.array_equal(values.astype(np.float32), values))


def _fewest_digits(values: Floats, below_power: Floats | float) -> int:
    """How many digits below this power of ten it takes to write every value."""
    noise = 2.0**-23 if _is_float32(values) else 2.0**-50
    for digits in range(MOST_DIGITS):
        with np.errstate(all="ignore"):
            scaled = values * 10.0 ** (digits - below_power)
            if np.all(np.abs(scaled - np.rint(scaled)) <= noise * np.abs(scaled)):
                return digits
    return MOST_DIGITS


def is_quotient(dividend: Floats, divisor: Floats, result: Floats) -> bool:
    """Whether `result` was computed by division, and not `dividend` by multiplication.

    The columns satisfy both equations, so the digits decide. A quotient has more digits than its
    operands. If all digits were kept, the operation that was used can be repeated exactly.
    """
    if not divisor.all():
        return False
    digits = [significant_digits(one) for one in (dividend, divisor, result)]
    if digits[2] != digits[0]:
        return digits[2] > max(digits[:2])
    a, b, c = np.array([dividend, divisor, result], np.float32 if _is_float32(result) else float)
    return bool(np.mean(a / b == c) > np.mean(b * c == a))
