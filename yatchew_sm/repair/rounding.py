"""Round numbers, for formulas that people will read."""

import math


def roundest(value: float, within: float) -> float:
    """The number with the fewest digits that is this near."""
    first = -math.ceil(math.log10(abs(value) + within)) - 1 if value else 0
    rounded = (round(value, digits) for digits in range(first, first + 16))
    return next((one for one in rounded if abs(one - value) <= within), value)


def last_digit(value: float) -> int:
    """The decimal place of the last digit; 0 is rounder than any other number."""
    digits, _, exponent = f"{abs(value):.14e}".partition("e")
    return len(digits.rstrip("0")) - int(exponent) if value else -1000
