"""Who is at risk at each event, and sums over them. The sets themselves are never listed.

A *slot* is a time at which a stratum has events. Each row is at risk in one stretch of slots, so a
sum over every risk set is a running total of the rows that come and go.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from yatchew_sm.arrays import Flags, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class FollowUp:
    """What a Cox model is fitted to, apart from its design and its strata."""

    times: Floats
    events: Flags
    entries: Floats | None = None
    weights: Floats | None = None
    offset: Floats | float = 0.0
    is_efron: bool = True  # Otherwise tied events get Breslow's approximation.
    # statsmodels has a row at risk at the very time of its entry. R and lifelines do not.
    includes_entry: bool = False

    def stretches(self) -> tuple[Floats, Ints, Ints]:
        """The distinct times of events, and for each row the first and past-the-last at risk."""
        moments = np.unique(self.times[self.events])
        stops = np.searchsorted(moments, self.times, "right")
        if self.entries is None:
            return moments, np.zeros_like(stops), stops
        starts = np.searchsorted(moments, self.entries, "left" if self.includes_entry else "right")
        return moments, starts, stops


class RiskSets:
    """Sums over the rows that are at risk at each event.

    A *slot* is one stratum's distinct time of events. Events are numbered in the order of their
    slots.
    """

    def __init__(self, follow_up: FollowUp, strata: Ints) -> None:
        self.follow_up, self.strata, nobs = follow_up, strata, len(strata)
        moments, starts, stops = follow_up.stretches()
        origins, rows = strata.astype(np.int64) * len(moments), np.flatnonzero(follow_up.events)
        keys = (origins + stops - 1)[rows]
        self.event_rows = rows[np.argsort(keys, kind="stable")]
        slots, self.slot, counts = np.unique(np.sort(keys), return_inverse=True, return_counts=True)
        self._slot_strata = slots // len(moments)

        starts, stops, firsts = (np.searchsorted(slots, origins + k) for k in (starts, stops, 0))
        self.is_ever_at_risk: Flags = starts < stops
        leaving = np.flatnonzero(self.is_ever_at_risk)
        late = np.flatnonzero(self.is_ever_at_risk & (starts > firsts))
        signs = np.repeat([1.0, -1.0], [len(leaving), len(late)])
        places = np.append(stops[leaving], starts[late]) - 1, np.append(leaving, late)
        self._turnover = sparse.csr_array((signs, places), (len(slots), nobs))
        ones = np.ones(len(rows))
        self._tied = sparse.csr_array((ones, (self.slot, self.event_rows)), (len(slots), nobs))
        self._by_slot = sparse.csr_array((ones, (self.slot, np.arange(len(rows)))))
        self._counts, self.has_ties = counts, len(slots) < len(rows)

        self.weights = np.ones(nobs) if follow_up.weights is None else follow_up.weights
        # Tied events share their weights equally. Under Efron's rule, the tied rows have each left
        # by this fraction when an event happens.
        self.event_weights: Floats = (self._tied @ self.weights / counts)[self.slot]
        earlier = np.arange(len(rows)) - (np.cumsum(counts) - counts)[self.slot]
        self._fractions = (earlier / counts[self.slot] * follow_up.is_efron)[:, None]

    def totals(self, values: Floats | sparse.csr_array) -> Floats:
        """For each event, the sum of these values (n x q) over the rows at risk."""
        backwards = self._running(_dense(self._turnover @ values)[::-1], self._slot_strata[::-1])
        found = backwards[::-1][self.slot]
        if self._fractions.any():
            found -= self._fractions * _dense(self._tied @ values)[self.slot]
        return found

    def passed_through(self, values: Floats) -> Floats:
        """For each event, the sum of all these values that its `totals` added or took away."""
        gross = abs(self._turnover) @ values
        return self._running(gross[::-1], self._slot_strata[::-1])[::-1][self.slot]

    def gathered(self, values: Floats) -> Floats:
        """For each row, the sum of these values (events x q) over its time at risk.

        It is the transpose of `totals`.
        """
        found = self._turnover.T @ self._running(self._by_slot @ values, self._slot_strata)
        if self._fractions.any():
            found -= self._tied.T @ (self._by_slot @ (self._fractions * values))
        return np.asarray(found)

    def at_own_event(self, values: Floats) -> Floats:
        """For each row, the mean of these values (events x q) in its own slot; 0 if censored."""
        return np.asarray(self._tied.T @ (self._by_slot @ values / self._counts[:, None]))

    @staticmethod
    def _running(values: Floats, strata: Ints) -> Floats:
        """Each stratum starts afresh, so that it does not inherit another's rounding errors."""
        if strata[0] == strata[-1]:
            return np.cumsum(values, axis=0)
        return np.asarray(pd.DataFrame(values).groupby(strata, sort=False).cumsum())


def _dense(values: Floats | sparse.csr_array) -> Floats:
    return np.asarray(values.toarray() if isinstance(values, sparse.csr_array) else values)
