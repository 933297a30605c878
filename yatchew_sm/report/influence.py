"""How much each row moves the fit, from the leverages: nothing is refitted."""

import numpy as np

from ..algebra.least_squares import Fit, inverse_gap
from ..arrays import Floats
from ..inputs.sample import Sample
from ..results.report import InfluentialRow

LISTED = 5


def studentized_residuals(fit: Fit) -> Floats:
    """Internally studentized; 0 for a row that is fitted exactly."""
    return fit.unit_residuals * np.sqrt(fit.df_resid * inverse_gap(fit.leverage))


def most_influential(sample: Sample, studentized: Floats) -> tuple[InfluentialRow, ...]:
    fit = sample.fit
    distances = studentized**2 * fit.leverage * inverse_gap(fit.leverage) / max(fit.rank, 1)
    top = np.argpartition(-distances, min(LISTED, fit.nobs) - 1)[:LISTED]
    return tuple(
        InfluentialRow(
            place=place,
            label=sample.row_label(place),
            cooks_distance=float(distances[place]),
            leverage=float(fit.leverage[place]),
            studentized=float(studentized[place]),
        )
        for place in sorted(top.tolist(), key=lambda place: (-distances[place], place))
    )
