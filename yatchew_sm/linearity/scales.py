"""Differencing orders chosen from the design alone. See docs/evidence/size-and-power.md.

A path that runs through each period in turn gets the orders of one period.
"""

from ..ordering.stops import Stops


def max_diff_order(nobs: int) -> int:
    """The highest order allowed. Past half the rows, nearly every pair would be neighbours."""
    return max(1, nobs // 2)


def auto_diff_order(stops: Stops, width: int) -> int:
    """The order for diff_order="auto". Tied rows are always neighbours, so it counts stops."""
    exponent = {1: 0.5, 2: 0.3, 3: 0.2}.get(width, 0.15)
    return round((stops.count / stops.laps) ** exponent)


def scan_diff_orders(stops: Stops) -> tuple[int, int]:
    """The fine and the coarse scale for one regressor."""
    count, nobs = stops.count / stops.laps, len(stops.rows) // stops.laps
    return max(1, round(count**0.5 / 3)), max(2, nobs // 12)
