"""Fitting and scanning the models that the search tries: the user's own, with some changes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from yatchew_sm.exceptions import NoEstimate, NotApplicable
from yatchew_sm.linearity.groundwork import Groundwork
from yatchew_sm.linearity.scan import run_scan
from yatchew_sm.remedies.terms.changes import Change, with_changes
from yatchew_sm.results.scan import ScanResult, ScanRow, rejected_rows
from yatchew_sm.sample.columns.focus import Focus
from yatchew_sm.sample.sample import Sample

from .candidates import Changes


@dataclass(frozen=True)
class Model:
    """The user's model with some changes, and its scan if one has been run."""

    sample: Sample
    scan: ScanResult | None
    changes: Changes = field(default_factory=dict)
    needs_no_constant: bool = False  # whether one was added, and later changes made it needless


class Models:
    """Fits and scans changed forms of one model."""

    def __init__(self, work: Groundwork, alpha: float, progress: bool, focus: Focus | None) -> None:
        """`work` is the first scan's groundwork. Later scans leave out any `focus`."""
        self.original, self.alpha = work.sample, alpha
        self._latest_work, self._progress, self._focus = work, progress, focus

    def with_only(self, changes: Sequence[Change], latest: Sample) -> Sample:
        """The original design with these changes, keeping the weights of `latest`."""
        if not changes and latest.weights is self.original.weights:
            return self.original
        return with_changes(self.original, changes, latest)

    def without(self, model: Model, change: Change) -> Sample:
        """The model without one of its changes, at the same weights."""
        others = [one for one in model.changes.values() if one is not change]
        return self.with_only(others, model.sample)

    def fitted(self, changes: Changes, latest: Model) -> Model | None:
        """The model with these changes, not yet scanned; None if it has no estimate."""
        changed = with_changes(self.original, changes.values(), latest.sample)
        try:
            return Model(changed.estimator.estimate(changed, "The model"), None, changes)
        except NoEstimate:
            return None

    def scanned(self, model: Model, *, with_focus: bool = False) -> Model:
        """Scan the model. The scan leaves out any focus, unless `with_focus` is set."""
        spared = None if with_focus else self._focus
        try:
            work = Groundwork(model.sample, self._latest_work.exog_cols, True, spared)
            if np.array_equal(work.columns.values, self._latest_work.columns.values):
                work.share_orderings(self._latest_work)
            self._latest_work = work
            return replace(model, scan=run_scan(work, progress=self._progress))
        except NotApplicable:
            return replace(model, scan=None)

    def faults(self, model: Model) -> list[ScanRow]:
        """The rows that the model's scan rejects, the strongest first."""
        return [] if model.scan is None else rejected_rows(model.scan, self.alpha)
