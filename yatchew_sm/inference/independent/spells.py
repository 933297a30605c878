"""The differencing test when a person's follow-up is split into rows, and no ID was given.

A person's rows have equal regressors, so they form one stop (a set of tied rows on the path). An
event ends the follow-up, so the size of a stop depends on its errors. Once a stop has more rows
than the differencing order, the neighbours' weights depend on its size, and the test is biased.
Such stops are therefore taken as clusters. See docs/method.md, "Follow-up that ends at an event".
"""

from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.inference.evidence import PathEvidence
from yatchew_sm.inference.protocols import PathTest
from yatchew_sm.ordering.stops import Stops

# Stops are people if they hold under this share of the pairs of events that chance would give them,
# and chance would give at least this many.
MOST_PAIRS, FEWEST_EXPECTED = 0.5, 10
BY_PERSON = (
    "Tied rows seldom hold two events, as when one person's follow-up is split. So the "
    "differencing test took each set of them as a cluster."
)


def are_people(stops: Stops, events: Floats) -> bool:
    """Whether the stops look like people: they hold two events far less often than by chance.

    `events` is 2 x n: each row's number of events, and the number that the model expects.
    """
    totals = np.add.reduceat(events[:, stops.rows], stops.starts[:-1], axis=1)
    pairs, expected = (np.sum(totals**2, axis=1) - np.sum(events**2, axis=1)) / 2
    # A large stop that the model misfits can have fewer pairs than expected, but still many.
    most = MOST_PAIRS * min(expected, events[0].sum())
    return bool(expected >= FEWEST_EXPECTED and pairs < most)


class SpellPath:
    """A `PathTest` that clusters by stop, if the differencing order is below the largest's size."""

    uses_threads: ClassVar[bool] = True

    def __init__(self, stops: Stops, by_row: PathTest, by_stop: Callable[[], PathTest]) -> None:
        self._largest, self._by_row, self._make_by_stop = stops.sizes.max(), by_row, by_stop

    @cached_property
    def _by_stop(self) -> PathTest:
        return self._make_by_stop()

    def test(self, diff_order: int) -> PathEvidence:
        if diff_order >= self._largest:
            return self._by_row.test(diff_order)
        return self._by_stop.test(diff_order)._replace(notes=(BY_PERSON,))
