"""The report's plots: which are drawn, in what order, and under what captions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, Ints
from ..display import glm_plots, plots
from ..display.figures import Drawing
from ..display.page import Gallery
from ..results.scan import ScanResult, finding_of, scan_drawings

if TYPE_CHECKING:
    from ..results.report import GlmPlots, InfluentialRow

MAX_REGRESSOR_PANELS = 12


@dataclass(frozen=True, kw_only=True)
class Pictures:
    scan: ScanResult | None
    alpha: float
    fitted: Floats
    residuals: Floats
    studentized: Floats
    leverage: Floats
    rank: int
    influential: Sequence["InfluentialRow"]
    cluster: str | None
    clusters: Ints | None
    glm: "GlmPlots | None"

    def drawings(self) -> list[Drawing]:
        return [*self._regressor_drawings().values(), *self._model_drawings()]

    def _regressor_drawings(self) -> dict[int, Drawing]:
        """The most suspect, by their rows in the scan."""
        if self.scan is None:
            return {}
        drawings = scan_drawings(self.scan, self.alpha)
        pvalues = self.scan.to_frame()["unadjusted"].to_numpy()[: len(drawings)]
        shown = np.argsort(pvalues, kind="stable")[:MAX_REGRESSOR_PANELS].tolist()
        return {k: drawings[k] for k in sorted(shown)}

    def _model_drawings(self) -> list[Drawing]:
        def drawing(description: str, draw: Callable[..., None], *arguments: Any) -> Drawing:
            return Drawing(description, lambda ax: draw(ax, *arguments))

        glm, fitted, clusters = self.glm, self.fitted, self.clusters
        residuals, studentized = self.residuals, self.studentized
        marked = [(row.place, row.label) for row in self.influential[:3]]
        leverage = drawing(
            "Leverage", plots.draw_leverage, self.leverage, studentized, self.rank, marked
        )
        if glm is None:
            return [
                drawing("Fitted values", plots.draw_fitted, fitted, residuals, clusters),
                drawing("Scale-location", plots.draw_scale_location, fitted, studentized, clusters),
                drawing("Q-Q plot", plots.draw_quantiles, studentized),
                leverage,
            ]
        observed = fitted, glm.observed, glm.weights, clusters, glm.is_share
        quantiles = drawing("Q-Q plot", plots.draw_quantiles, glm.quantile_residuals, "quantile")
        return [
            drawing("Link", glm_plots.draw_link, glm.predictor, residuals, clusters, glm.scale),
            drawing("Calibration", glm_plots.draw_calibration, *observed),
            *([] if glm.quantile_residuals is None else [quantiles]),
            leverage,
        ]

    def galleries(self) -> tuple[Gallery, Gallery]:
        """The suspects, strongest first, and everything else."""
        caption = "If the form is right, the band around the local means mostly covers zero."
        if self.glm is not None:
            caption = (
                "A point on a grey band is the mean of a bin of rows. If the model is right, about "
                "1 in 20 falls outside its band, and neighbours form no pattern."
            )
        if self.cluster is not None:
            caption += f" The bands are clustered by {self.cluster}."
        drawings, suspects, cut = self._regressor_drawings(), [], ""
        if self.scan is not None:
            finding = finding_of(self.scan, self.alpha)
            places = map(finding.rows.index, finding.curved)
            suspects = [drawings.pop(k) for k in places if k in drawings]
            if finding.regressors > MAX_REGRESSOR_PANELS:
                cut = f" Only the {MAX_REGRESSOR_PANELS} most suspect regressors are drawn."
        others = [*drawings.values(), *self._model_drawings()]
        on_quantiles = " The Q-Q band is for each point alone, under independent errors."
        return Gallery(suspects, caption, 2), Gallery(others, caption + on_quantiles + cut, 3)
