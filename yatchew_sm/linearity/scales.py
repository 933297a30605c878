"""The differencing orders: how many places apart on a path two rows count as neighbours.

They depend on the design alone. A path that runs through each period in turn gets the orders of one
period.
"""

from typing import Literal

from yatchew_sm.ordering.stops import Stops
from yatchew_sm.runtime.options import check_integer

DiffOrder = int | Literal["auto"] | None

# A regressor's own path gets the orders n / 5, n / 20 and so on, down to the first below 8.
DIVISORS, FINE_ENOUGH = (5, 20, 80, 320, 1280), 8


def checked_diff_order(diff_order: int | str | None, nobs: int) -> DiffOrder:
    """Check the user's order. Past half the rows, nearly every pair would be neighbours."""
    if diff_order is None:
        return None
    if not isinstance(diff_order, str):
        return check_integer(diff_order, "diff_order (at most half the rows)", 1, max(1, nobs // 2))
    if diff_order != "auto":
        raise ValueError(f"diff_order must be an integer, 'auto' or None, not {diff_order!r}.")
    return "auto"


def auto_diff_order(stops: Stops, width: int) -> int:
    """The order for diff_order="auto". Tied rows are always neighbours, so it counts stops."""
    exponent = {1: 0.5, 2: 0.3, 3: 0.2}.get(width, 0.15)
    return round((stops.count / stops.laps) ** exponent)


def own_orders(stops: Stops) -> list[int]:
    """The orders along one regressor's path, from the coarsest."""
    nobs, orders = len(stops.rows) / stops.laps, []
    for divisor in DIVISORS:
        orders.append(max(round(nobs / divisor), 1))
        if orders[-1] < FINE_ENOUGH:
            break
    return orders


def joint_orders(stops: Stops, width: int) -> list[int]:
    """The orders along the path through several regressors, from the coarsest."""
    wide = round((len(stops.rows) / stops.laps) ** 0.45)
    return sorted({1, auto_diff_order(stops, width), wide}, reverse=True)
