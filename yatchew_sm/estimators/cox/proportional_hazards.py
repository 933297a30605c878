"""Grambsch and Therneau's test that a term's effect does not change over the follow-up.

It is the score test of the term times a function of time, as in R's `cox.zph`.
"""

from collections.abc import Sequence

import numpy as np

from ...algebra.significance import Significance, chi_square
from ...arrays import Floats
from ...exceptions import NotApplicable
from ...sample.sample import Sample
from .fitting import directions
from .likelihood import PartialLikelihood
from .risk_sets import FollowUp

# Of a direction's information. With less left than this, its change in time cannot be seen.
SPANNED = 1e-9


class ChangingEffects:
    """The scores of each column times the function of time, net of the model's own columns."""

    def __init__(self, sample: Sample, likelihood: PartialLikelihood, *, robust: bool) -> None:
        self._sample, sets = sample, likelihood.sets
        columns = directions(sample)[0]
        centres = likelihood.expected @ columns / likelihood.expected.sum()
        # Each of the design's columns as a combination of those; one that is absorbed has none.
        fit = sample.fit
        self._coordinates = fit.columns.coordinates[fit.columns.transform.any(axis=0)]
        columns, elapsed = columns - centres, _share_failed(sets.follow_up)[sets.event_rows]
        elapsed -= elapsed.mean()

        means = likelihood.means(columns)

        def information(factors: Floats) -> Floats:
            own = (columns.T * likelihood.accrued(factors[:, None])[:, 0]) @ columns
            return np.asarray(own - (means.T * (factors * sets.event_weights)) @ means)

        plain, mixed, changing = (information(elapsed**power) for power in range(3))
        on_the_model = np.linalg.lstsq(plain, mixed, rcond=SPANNED)[0]
        by_row = likelihood.row_scores(columns, elapsed)
        self._scores, self._information = by_row.sum(axis=0), changing - mixed @ on_the_model
        self._by_row = by_row - likelihood.row_scores(columns) @ on_the_model if robust else None

    def _directions(self, places: Sequence[int]) -> Floats:
        """Combinations of these columns whose net information is the identity."""
        own = self._coordinates[:, [j for j in places if j in self._sample.fit.columns.kept]]
        if self._sample.fit.columns.constant is not None:
            own[0] = 0
        basis = np.linalg.qr(own)[0]
        values, vectors = np.linalg.eigh(basis.T @ self._information @ basis)
        return np.asarray(basis @ vectors[:, values > SPANNED] / np.sqrt(values[values > SPANNED]))

    def test(self, places: Sequence[int]) -> Significance:
        combinations = self._directions(places)
        scores, df = self._scores @ combinations, combinations.shape[1]
        if df == 0:
            raise NotApplicable("There is nothing to test: it varies at only one time of events.")
        if self._by_row is None:
            return chi_square(float(scores @ scores), df)
        parts = self._by_row @ combinations
        covariance = self._sample.dependence.score_covariance(parts, np.ones(len(parts)))
        values, vectors = np.linalg.eigh(covariance)
        if values[0] <= SPANNED * values[-1]:
            raise NotApplicable(f"Too few rows or clusters bear on its {df} coefficients.")
        return chi_square(float(np.sum((scores @ vectors) ** 2 / values)), df)

    def rises(self, place: int) -> bool:
        """Whether the hazard ratio of a column is higher late than early."""
        return bool(self._scores @ self._coordinates[:, place] > 0)


def _share_failed(follow_up: FollowUp) -> Floats:
    """One less Kaplan and Meier's curve of all the rows, just before each row's time."""
    moments, starts, stops = follow_up.stretches()
    bins = len(moments) + 1
    at_risk = np.cumsum(np.bincount(starts, minlength=bins) - np.bincount(stops, minlength=bins))
    failures = np.bincount(stops[follow_up.events] - 1, minlength=len(moments))
    surviving = np.append(1.0, np.cumprod(1 - failures / at_risk[:-1]))
    return np.asarray(1 - surviving[np.maximum(stops - 1, 0)])
