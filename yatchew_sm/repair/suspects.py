"""Which variables and pairs a search should try, given a scan."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..linearity.groundwork import Groundwork
from ..linearity.scan.run import factors_to_cross
from ..ordering.stops import doubled_ranks
from ..results.scan import ScanRow
from ..sample.columns.focus import Focus
from ..terms.changes import Subjects

# A rank correlation of two regressors, and the difference of their t statistics.
NEARLY_THE_SAME, FAR_STRONGER = 0.98, 10


class Suspects:
    def __init__(self, work: Groundwork, focus: Focus | None) -> None:
        self._work, self._focus = work, focus
        self._controls = {
            k: one
            for k, one in enumerate(work.columns.regressors)
            if not (focus and focus.covers(one))
        }

    def shares(self, rows: Sequence[ScanRow]) -> dict[Subjects, float]:
        """The variable or pair to try for each row, and the share of the variance at stake."""
        shares: dict[Subjects, float] = {}
        for row in rows:
            subjects = tuple(dict.fromkeys(self._leaders.get(name, name) for name in row.subjects))
            # The scan rejects the row, so it is tried even if its share was estimated at nothing.
            shares[subjects] = max(row.share or 1e-12, shares.get(subjects, 0.0))
        return shares

    @cached_property
    def names_to_cross(self) -> list[str]:
        """The regressors and factors whose products the scan of the controls tests."""
        work = self._work
        factors = factors_to_cross(work.sample, self._focus) if work.exog_cols is None else []
        names = [*(one.name for one in self._controls.values()), *(one.name for one in factors)]
        return [name for name in names if name not in self._leaders]

    @cached_property
    def _leaders(self) -> dict[str, str]:
        """For a regressor that nearly copies one with a far stronger effect, the name of that one.

        A curve in either fits about as well. But in the weak one it would change from sample to
        sample, and make predictions depend on a variable that had hardly mattered.
        """
        fit, sizes = self._work.sample.fit, {}
        for k, one in self._controls.items():
            if one.place is not None and one.place in fit.columns.kept:
                gradient = 1.0 * (np.arange(len(fit.solution.params)) == one.place)
                error = math.hypot(*fit.solution.directions(gradient)) * fit.residual_length
                sizes[k] = abs(fit.solution.params[one.place]) / error * fit.df_resid**0.5
        if len(sizes) < 2:
            return {}
        correlations = np.atleast_2d(np.corrcoef(doubled_ranks(self._work.sorts)))
        is_alike, leaders = np.abs(correlations) > NEARLY_THE_SAME, {}
        for k, size in sizes.items():
            strongest = max((j for j in sizes if is_alike[k, j]), key=sizes.__getitem__)
            if sizes[strongest] > size + FAR_STRONGER:
                leaders[self._controls[k].name] = self._controls[strongest].name
        return leaders
