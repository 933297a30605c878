"""A logarithmic axis whose ticks are plain numbers, at round ratios.

It needs Matplotlib, so import it only when something is drawn.
"""

from collections.abc import Sequence

from matplotlib import ticker
from matplotlib.axis import Axis


class RoundRatios(ticker.Locator):
    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if high < 5 * low:
            return [one for one in ticker.MaxNLocator(6).tick_values(low, high) if one > 0]
        steps = (1, 2, 5) if high < 1000 * low else (1,)
        return list(ticker.LogLocator(subs=steps, numticks=9).tick_values(low, high))


def use_round_ticks(axis: Axis) -> None:
    axis.set_major_locator(RoundRatios())
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
