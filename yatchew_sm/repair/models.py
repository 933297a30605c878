"""The models that a search passes through: the user's own, with some changes."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..algebra.fitting.fit import Fit
from ..exceptions import NoEstimate, NotApplicable
from ..linearity.groundwork import Groundwork
from ..linearity.scan.run import run_scan
from ..results.scan import ScanResult, ScanRow, rejected_rows
from ..sample.columns.focus import Focus
from ..sample.sample import Sample
from .candidates import Changes
from .changes import Change, with_changes


@dataclass(frozen=True)
class Model:
    sample: Sample
    scan: ScanResult | None
    changes: Changes = field(default_factory=dict)
    terms_in_vain: int = 0  # how many a longer repair had, which the scan rejected too
    needs_no_constant: bool = False  # whether one was tried, and the changes made it needless
    is_revised: bool = False  # whether each change has been chosen again, given the others

    @property
    def terms(self) -> int:
        """How many terms the changes add to the formula."""
        return sum(len(one.pieces) for one in self.changes.values() if one.replaces is None)


class Models:
    """Fits and scans changed forms of one model."""

    def __init__(self, work: Groundwork, alpha: float, progress: bool, focus: Focus | None) -> None:
        """`work` is that of the first scan. With a `focus`, later scans are of the controls."""
        self.original, self.alpha = work.sample, alpha
        self._latest_work, self._progress, self._focus = work, progress, focus

    def unchanged_fit(self, latest: Sample) -> Fit:
        """The original design at the latest weights, which only a GLM changes."""
        if latest.weights is self.original.weights:
            return self.original.fit
        return with_changes(self.original, [], latest).fit

    def fit_without(self, model: Model, change: Change) -> Fit:
        """The model's fit without one of its changes, at the same weights."""
        others = [other for other in model.changes.values() if other is not change]
        if not others:
            return self.unchanged_fit(model.sample)
        return with_changes(self.original, others, model.sample).fit

    def fitted(self, changes: Changes, latest: Model) -> Model | None:
        """The model with these changes, not yet scanned; None if it has no estimate."""
        changed = with_changes(self.original, changes.values(), latest.sample)
        try:
            return Model(changed.estimator.estimate(changed, "The model"), None, changes)
        except NoEstimate:
            return None

    def with_change(self, model: Model, change: Change) -> Model | None:
        """The model with one more change, not yet scanned; None if it has no estimate."""
        return self.fitted({**model.changes, change.subjects: change}, model)

    def scan(self, sample: Sample, spared: Focus | None = None) -> ScanResult:
        work = Groundwork(sample, self._latest_work.exog_cols, True, spared)
        if np.array_equal(work.columns.values, self._latest_work.columns.values):
            work.share_orderings(self._latest_work)
        self._latest_work = work
        return run_scan(work, progress=self._progress)

    def scanned(self, model: Model, *, with_focus: bool = False) -> Model:
        """The model with its scan, which leaves out any focus unless it is asked for."""
        try:
            scan = self.scan(model.sample, None if with_focus else self._focus)
            return replace(model, scan=scan)
        except NotApplicable:
            return replace(model, scan=None)

    def faults(self, model: Model) -> list[ScanRow]:
        """The rows that call for a change, the strongest first."""
        return [] if model.scan is None else rejected_rows(model.scan, self.alpha)
