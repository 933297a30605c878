"""The numbers behind each plot of residuals: local means, bands and contours.

They are computed when a panel is drawn, so a result stores only the residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from yatchew_sm.algebra.local_means import local_means
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.output.display import residual_plots as plots
from yatchew_sm.output.display.figures import GROUP_COLOURS, Bins, Drawing

QQ_PLOT = "Q-Q plot"
QQ_BAND_POINTS = 120


@dataclass(frozen=True, eq=False, kw_only=True)
class Periods:
    """The period of each row, for a dose: a treatment that is constant within each unit.

    A dose is tested, and plotted, within each period.
    """

    name: str
    codes: Ints
    labels: tuple[str, ...]


class Residuals(NamedTuple):
    """Residuals, with the clusters and weights that their local means must allow for."""

    values: Floats
    clusters: Ints | None
    weights: Floats | None = None

    def of_rows(self, rows: Ints) -> "Residuals":
        return Residuals(
            self.values[rows],
            None if self.clusters is None else self.clusters[..., rows],
            None if self.weights is None else self.weights[rows],
        )


def _bins(x: Floats, residuals: Residuals) -> Bins:
    centres, means, standard_errors, _ = local_means(x, *residuals)
    return Bins(centres, means, standard_errors, residuals.clusters is not None)


def _pearson_bins(x: Floats, residuals: Residuals) -> Bins:
    values, clusters, weights = residuals
    centres, means, standard_errors, sizes = local_means(x, values, clusters, weights)
    # A bin with no events has nearly equal residuals, so its own standard error is far too small.
    # We use at least the one that the spread of all the residuals implies.
    if weights is None:
        least = values.std() / np.sqrt(sizes)
    else:
        # Centres are unweighted: a huge weight at an extreme x would pull one away from its rows.
        centres, _, _, counts = local_means(x, values)
        least = (values * weights).std() * np.sqrt(counts) / sizes
    return Bins(centres, means, np.maximum(standard_errors, least), clusters is not None)


def residual_panel(
    name: str,
    x: Floats,
    residuals: Residuals,
    title: str = "",
    *,
    binned: bool,
    suspect: bool,
    periods: Periods | None,
) -> Drawing:
    """Residuals against a regressor. With `binned`, only their local means are drawn."""

    def draw(ax: Any) -> None:
        if periods is not None:
            lines = _lines_by_period(x, residuals, periods, binned)
            kind = "mean Pearson residual" if binned else "mean residual"
            plots.draw_by_period(ax, (name, kind, title), lines, periods.name, len(periods.labels))
        elif binned:
            plots.draw_binned_residuals(ax, name, _pearson_bins(x, residuals), title)
        else:
            bins = _bins(x, residuals)
            plots.draw_residuals(ax, name, x, residuals.values, bins, title, zoom=suspect)

    return Drawing(f"Residuals against {name}", draw)


def _lines_by_period(
    x: Floats, residuals: Residuals, periods: Periods, binned: bool
) -> list[tuple[str, Bins]]:
    """Find each period's local means. Of many periods, keep those furthest from zero."""
    members = (np.flatnonzero(periods.codes == k) for k in range(len(periods.labels)))
    lines = [(_pearson_bins if binned else _bins)(x[k], residuals.of_rows(k)) for k in members]
    furthest = np.argsort([-np.mean(bins.means**2) for bins in lines], kind="stable")
    return [(periods.labels[k], lines[k]) for k in sorted(furthest[: len(GROUP_COLOURS)])]


def fitted_panel(fitted: Floats, residuals: Residuals, name: str) -> Drawing:
    def draw(ax: Any) -> None:
        plots.draw_fitted(ax, name, fitted, residuals.values, _bins(fitted, residuals))

    return Drawing("Fitted values", draw)


def scale_location_panel(fitted: Floats, studentized: Floats, clusters: Ints | None) -> Drawing:
    def draw(ax: Any) -> None:
        root_sizes = np.sqrt(np.abs(studentized))
        bins = _bins(fitted, Residuals(root_sizes, clusters))
        plots.draw_scale_location(ax, fitted, root_sizes, bins)

    return Drawing("Scale-location", draw)


def quantile_panel(residuals: Floats, kind: str) -> Drawing:
    def draw(ax: Any) -> None:
        nobs = len(residuals)
        normal = special.ndtri((np.arange(nobs) + 0.5) / nobs)
        # The k-th of n uniform values has a beta distribution. We evaluate the band at ranks
        # that are spread evenly along the axis.
        along = np.linspace(normal[0], normal[-1], QQ_BAND_POINTS)
        ranks = np.unique(np.searchsorted(normal, along).clip(max=nobs - 1))
        edges = special.ndtri(special.betaincinv(ranks + 1, nobs - ranks, [[0.025], [0.975]]))
        plots.draw_quantiles(
            ax, normal, np.sort(residuals), np.vstack([normal[ranks], edges]), kind
        )

    return Drawing(QQ_PLOT, draw)


def leverage_panel(
    leverage: Floats,
    studentized: Floats,
    rank: int | None,
    marked: Sequence[tuple[int, str]],
    kind: str,
) -> Drawing:
    """Plot residuals against leverage. `marked` has the position and label of each row to name.

    `rank` is the design's rank, for the contour of Cook's distance. It is None, and no contour is
    drawn, if a row's distance depends on more than its leverage and residual.
    """
    contour_at = None if rank is None else partial(_half_distance, rank)
    return Drawing(
        "Leverage",
        lambda ax: plots.draw_leverage(ax, leverage, studentized, marked, contour_at, kind),
    )


def _half_distance(rank: int, leverages: Floats) -> Floats:
    """The studentized residual that has a Cook's distance of 0.5 at each leverage."""
    return np.sqrt(0.5 * rank * (1 - leverages) / leverages)


def link_panel(predictor: Floats, residuals: Residuals, scale: str, has_a_link: bool) -> Drawing:
    title = "Link" if has_a_link else "Fitted values"

    def draw(ax: Any) -> None:
        plots.draw_link(ax, _pearson_bins(predictor, residuals), scale, title)

    return Drawing(title, draw)


def calibration_panel(
    fitted: Floats,
    observed: Floats,
    weights: Floats | None,
    clusters: Ints | None,
    is_share: bool,
    exposure: Floats | None,
) -> Drawing:
    """Plot observed against fitted means, in bins.

    With an `exposure` it compares rates, since a row's follow-up may depend on its outcome.
    """
    if exposure is not None:
        fitted, observed = fitted / exposure, observed / exposure
        weights = exposure if weights is None else weights * exposure

    def draw(ax: Any) -> None:
        centres, gaps, standard_errors, _ = local_means(
            fitted, observed - fitted, clusters, weights
        )
        if is_share and np.all((observed == 0) | (observed == 1)):
            sizes = local_means(fitted, observed).sizes
            binomial = np.sqrt(np.abs(centres * (1 - centres)) / sizes)
            standard_errors = np.maximum(standard_errors, binomial)
        bins = Bins(centres, centres + gaps, standard_errors, clusters is not None)
        plots.draw_calibration(ax, bins, is_share, is_rate=exposure is not None)

    return Drawing("Calibration", draw)
