"""The whole search for a repair: grow the model, revise it, and cut what did not help."""

from dataclasses import replace
from itertools import chain

import numpy as np

from ..algebra.scaling import standardise
from ..linearity.constant import constant_pvalue
from ..linearity.groundwork import Groundwork
from ..results.scan import ScanResult, ScanRow, lacks_constant, row_named
from ..sample.columns.focus import Focus
from ..sample.sample import Sample
from .candidates import Candidates, is_long
from .centring import centred
from .changes import CONSTANT, Change, added_constant, with_changes
from .growth import MOST_SUSPECTS, Growth, can_be_taken_out
from .models import Model, Models
from .prices import FEWEST_ROWS
from .remaining import remaining_evidence
from .trials import Judge

# The most new terms in a formula that the scan still rejects.
MOST_TERMS_IN_VAIN = 8
# A long shape has done its work if it leaves at most this much misfit, beside what it removed.
NEARLY_CURED = 0.1
LOST_LEVERAGE = 1e-8


class Search:
    def __init__(
        self,
        work: Groundwork,
        first_scan: ScanResult,
        alpha: float,
        progress: bool = False,
        focus: Focus | None = None,
    ) -> None:
        """`work` is that of the first scan. With a `focus`, later scans are of the controls."""
        self.original, self.first_scan, self.alpha = work.sample, first_scan, alpha
        self._whole_scan = first_scan
        self.candidates = Candidates(work.sample, work.columns)
        self.models, self._focus = Models(work, alpha, progress, focus), focus
        self._growth = Growth(self.models, self.candidates)

    def as_reported(self, model: Model) -> Model:
        """The model with its interactions centred, and the scan of all its regressors."""
        changes, sample = centred(model.changes, self.candidates, model.sample), model.sample
        if any(changes[key].code != change.code for key, change in model.changes.items()):
            sample = with_changes(self.original, changes.values(), sample)
        elif self._focus is None:
            return model
        if not changes:
            return replace(model, scan=self._whole_scan)
        return self.models.scanned(replace(model, sample=sample, changes=changes), with_focus=True)

    def run(self) -> Model:
        start = Model(self.original, self.first_scan)
        if lacks_constant(self.first_scan, self.alpha):
            with_constant = self.models.with_change(start, added_constant(self.original.nobs))
            start = start if with_constant is None else self.models.scanned(with_constant)
        elif self._focus is not None and self.models.faults(start):
            start = self.models.scanned(start)
        self.first_scan = start.scan or self.first_scan  # the one that the changes must answer
        row = remote_row(start.sample) if self.models.faults(start) else None
        if row is not None:
            suspects = chain.from_iterable(self._growth.suspects(start))
            self.candidates.outliers = dict.fromkeys(suspects, row)
            return start
        longest = model = self._repaired(start)
        long = {change for change in model.changes.values() if is_long(change)}
        cures = {change.subjects for change in long if self._cures(model, change)}
        if len(cures) < len(long):
            self.candidates.may_be_long = cures
            model = self._repaired(start)
        model = self._without_needless_constant(self._shortened(model))
        is_cut = model.terms < longest.terms and self.models.faults(model)
        return replace(model, terms_in_vain=longest.terms) if is_cut else model

    def _repaired(self, model: Model) -> Model:
        for _ in range(2):  # Revising can clear the way for another change.
            grown = self._growth.grown(model)
            if grown is model:
                break
            model = self._growth.revised(grown)
        return self._cured_at_plain_price(model) or model

    def remaining_evidence(self, model: Model) -> list[ScanRow]:
        """What the first scan found, and the changes have not removed."""
        if model.scan is None:
            return []
        return remaining_evidence(self.first_scan, model.scan, model.changes, self.alpha)

    def _cured_at_plain_price(self, model: Model) -> Model | None:
        """On few rows, an interaction need pay only BIC's own price if it removes every fault."""
        if self.original.nobs >= FEWEST_ROWS or not self.models.faults(model):
            return None
        judge = Judge(model.sample, plain_price=True)
        suspects = [row.subjects for row in self.models.faults(model)]
        for subjects in suspects[:MOST_SUSPECTS]:
            if len(subjects) == 2 and subjects not in model.changes:
                changed, _ = self._growth.with_best(model, judge, [subjects])
                changed = changed and self.models.scanned(changed)
                if changed and self._is_cured(changed):
                    return changed
        return None

    def _is_cured(self, model: Model) -> bool:
        return not (self.models.faults(model) or self.remaining_evidence(model))

    def _without_needless_constant(self, model: Model) -> Model:
        """Take the added constant out again, if it only stood in for the other changes."""
        others = {key: change for key, change in model.changes.items() if key != CONSTANT}
        if not 0 < len(others) < len(model.changes):
            return model
        plain = self.models.fitted(others, model)
        plain = plain and self.models.scanned(plain)
        if plain is None or plain.scan is None or self.models.faults(plain):
            return model
        pvalue = constant_pvalue(plain.sample.error_model(plain.sample.fit, robust=True))
        if pvalue is None or pvalue < self.alpha:
            return model
        return replace(plain, needs_no_constant=True)

    def _cures(self, model: Model, change: Change) -> bool:
        """Whether a shape has removed its variable's fault, or nearly all of it."""
        row = None if model.scan is None else row_named(model.scan, change.name)
        if row is None or row not in self.models.faults(model):
            return True
        return (row.share or 0.0) <= NEARLY_CURED * self._gain(model, change)

    def _gain(self, model: Model, change: Change) -> float:
        """What a change removes from the sum of squared residuals, over what is left."""
        without = self.models.fit_without(model, change)
        return (without.residual_length / model.sample.fit.residual_length) ** 2 - 1

    def _shortened(self, model: Model) -> Model:
        """A model that is still rejected, cut to the changes that gain most for each term."""
        if not self.models.faults(model):
            return model
        short = model
        while short.terms > MOST_TERMS_IN_VAIN:
            # A long shape that is still here has cured its variable.
            free = [c for c in short.changes.values() if can_be_taken_out(c, short.changes)]
            worth = {c: self._gain(short, c) / len(c.pieces) for c in free if not is_long(c)}
            allowance = sum(len(c.pieces) - 1 for c in free if is_long(c))
            if not worth or short.terms - allowance <= MOST_TERMS_IN_VAIN:
                break
            weakest = min(worth, key=worth.__getitem__)
            changes = {key: c for key, c in short.changes.items() if c is not weakest}
            if not changes or (shorter := self.models.fitted(changes, short)) is None:
                break
            short = shorter
        return model if short is model else self.models.scanned(short)


def remote_row(sample: Sample) -> int | None:
    """A row so far out in a column that its leverage rounds to 1, and its deletion is unknown."""
    rows = np.flatnonzero(1 - sample.fit.leverage < LOST_LEVERAGE)
    for j in sample.design.numeric if len(rows) else ():
        shares = standardise(sample.design.matrix[:, j])[rows] ** 2 / (sample.nobs - 1)
        if shares.max() > 1 - 100 * LOST_LEVERAGE:
            return int(rows[shares.argmax()])
    return None
