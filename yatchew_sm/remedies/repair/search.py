"""The greedy search for a repair.

Each round adds changes for the *suspects*, the variables and pairs that the scan rejects, with the
largest fault first. It then reconsiders each change given the others, and scans again. A change's
*gain* is the share of the squared error that it removes, and its *merit* is that gain minus a BIC
penalty. See `trials.py`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from yatchew_sm.linearity.constant import constant_pvalue
from yatchew_sm.linearity.groundwork import Groundwork
from yatchew_sm.linearity.scan import factors_to_cross
from yatchew_sm.ordering.stops import doubled_ranks
from yatchew_sm.remedies.terms.changes import CONSTANT, Subjects, added_constant
from yatchew_sm.remedies.terms.checking import checked
from yatchew_sm.results.scan import ScanResult, ScanRow, lacks_constant
from yatchew_sm.sample.columns.focus import Focus
from yatchew_sm.sample.sample import Sample

from .candidates import Candidates, Changes
from .models import Model, Models
from .trials import Judge, Trial
from .wild_rows import WildRows, find_wild_rows, has_lost_leverage

MOST_CHANGES, MOST_SCANS = 5, 2
# A change after the first must remove this share of the variance that the model leaves, or of the
# variance that it explains if that is less.
MATTERS = 0.01
# Two regressors are near copies if their rank correlation is above the first of these. One takes
# the other's place as a suspect if its t statistic is larger by the second.
NEARLY_THE_SAME, FAR_STRONGER = 0.98, 10


class _Suspects:
    """Decides which variables and pairs to try, for the rows that a scan rejects."""

    def __init__(self, work: Groundwork, focus: Focus | None) -> None:
        self._work, self._focus = work, focus
        self._controls = {
            k: one
            for k, one in enumerate(work.columns.regressors)
            if not (focus and focus.covers(one))
        }

    def shares(self, rows: Sequence[ScanRow]) -> dict[Subjects, float]:
        """The variable or pair to try for each row, with its fault's share of the variance."""
        shares: dict[Subjects, float] = {}
        for row in rows:
            subjects = tuple(dict.fromkeys(self._leaders.get(name, name) for name in row.subjects))
            # The scan rejects the row, so it is tried even if its share was estimated at nothing.
            shares[subjects] = max(row.share or 1e-12, shares.get(subjects, 0.0))
        return shares

    @cached_property
    def names_to_cross(self) -> list[str]:
        """The regressors and factors, other than the focus, that may get a new interaction."""
        work = self._work
        factors = factors_to_cross(work.sample, self._focus) if work.exog_cols is None else []
        names = [*(one.name for one in self._controls.values()), *(one.name for one in factors)]
        return [name for name in names if name not in self._leaders]

    @cached_property
    def _leaders(self) -> dict[str, str]:
        """Map each regressor that nearly copies a far more significant one to that one's name.

        A curve in either fits about as well. But a curve in the weak one would vary from sample to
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


class Search:
    def __init__(
        self,
        work: Groundwork,
        first_scan: ScanResult,
        alpha: float,
        progress: bool = False,
        focus: Focus | None = None,
    ) -> None:
        """`work` is the first scan's groundwork. Later scans leave out any `focus`."""
        self.original, self.first_scan, self.alpha = work.sample, first_scan, alpha
        self._whole_scan, self._work, self._focus = first_scan, work, focus
        self.candidates = Candidates(work.sample, work.columns)
        self.models = Models(work, alpha, progress, focus)
        self._suspects, self.wild = _Suspects(work, focus), WildRows()
        self._roughness: dict[str, float] = {}

    def run(self) -> Model:
        """The repaired model, which is the user's own if no change is needed or found."""
        model = Model(self.original, self.first_scan)
        if lacks_constant(self.first_scan, self.alpha):
            constant = {CONSTANT: added_constant(self.original.nobs)}
            with_constant = self.models.fitted(constant, model)
            model = model if with_constant is None else self.models.scanned(with_constant)
        elif self._focus is not None and self.models.faults(model):
            model = self.models.scanned(model)
        self.first_scan = model.scan or self.first_scan  # the scan whose faults are to be repaired
        if not self.models.faults(model):
            return model
        self.wild = find_wild_rows(self._work.columns)
        if has_lost_leverage(model.sample.fit, self.wild.rows):
            return model
        tried: set[Subjects] = set()
        for _ in range(MOST_SCANS):  # The first changes can bring other faults to light.
            new = [row for row in self.models.faults(model) if row.subjects not in tried]
            tried.update(row.subjects for row in new)
            if (grown := self._grown(model, new)) is model:
                break
            model = self.models.scanned(self._revised(grown))
        return model

    def with_whole_scan(self, model: Model) -> Model:
        """The model with the scan of all its regressors, any focus included."""
        if self._focus is None:
            return model
        if not model.changes:
            return replace(model, scan=self._whole_scan)
        return self.models.scanned(model, with_focus=True)

    def _grown(self, model: Model, rows: Sequence[ScanRow]) -> Model:
        """Add changes for these rows' faults, the largest first, for as long as one matters."""
        shares = self._suspects.shares(rows)
        self._roughness.update({row.name: row.roughness for row in rows})
        to_cross = self._suspects.names_to_cross if any(row.pair for row in rows) else []
        while shares and len(model.changes) < MOST_CHANGES and not model.sample.fit.is_exact:
            trial = self._next_trial(model, shares, to_cross)
            if trial is None:
                break
            changed = self._with_change(model, trial)
            if changed is not None:
                left = max(1 - trial.gain, 1e-12)
                model, shares = changed, {key: share / left for key, share in shares.items()}
        return model

    def _next_trial(
        self, model: Model, shares: dict[Subjects, float], to_cross: Sequence[str]
    ) -> Trial | None:
        """The best change to make next, or None.

        _Suspects are tried in order of their `shares` of the variance. Earlier changes can have
        shrunk those, so each is updated to the gain that its trial finds.
        """
        changes, is_first = model.changes, not model.changes.keys() - {CONSTANT}
        least = 0.0 if is_first else _least_gain(model.sample)
        judge = Judge(model.sample, self.wild.rows, least, self._roughness)
        taken, renamed, best = list(map(set, changes)), new_names(changes), None
        for suspect in sorted(shares, key=lambda one: -shares[one]):
            subjects = tuple(renamed.get(name, name) for name in suspect)
            if set(suspect) in taken or set(subjects) in taken or not shares[suspect]:
                continue
            # A curve in x and an interaction of x can mimic each other, so the first change
            # compares them.
            is_rival = best is not None and not set(suspect).isdisjoint(best.change.subjects)
            if best is not None and not (is_rival if is_first else shares[suspect] > best.gain):
                continue
            trial = self.candidates.best(judge, subjects, changes)
            shares[suspect] = 0.0 if trial is None else trial.gain
            if trial is not None and (best is None or trial.merit > best.merit):
                best = trial
        if to_cross and not is_first:  # A scan names only its strongest pairs.
            to_beat = 0.0 if best is None else best.merit
            return self.candidates.best_pair(judge, to_cross, changes, to_beat) or best
        return best

    def _with_change(self, model: Model, trial: Trial) -> Model | None:
        """The model with this change; None if it cannot be written, or if the fit fails."""
        (spelt,) = checked(self.original, [trial.change])
        if spelt is None:
            self.candidates.unwritable.add(trial.change.subjects)
        elif changed := self.models.fitted({**model.changes, spelt.subjects: spelt}, model):
            return changed
        self.candidates.refused.add(trial.identity)
        return None

    def _revised(self, model: Model) -> Model:
        """Choose each shape again, given the later changes and a GLM's new weights."""
        changes = list(model.changes.values())
        is_reweighted = model.sample.weights is not self.original.weights
        for change in changes if is_reweighted else changes[:-1]:
            others = {key: one for key, one in model.changes.items() if key != change.subjects}
            is_built_on = change.replaces is not None and any(change.code in key for key in others)
            if change.subjects == CONSTANT or is_built_on:
                continue
            judge = Judge(self.models.without(model, change), self.wild.rows, 0.0, self._roughness)
            is_needed = not judge.fit.is_exact
            best = self.candidates.best(judge, change.subjects, others) if is_needed else None
            if best is None and others.keys() - {CONSTANT}:
                model = self.models.fitted(others, model) or model
            elif best is not None and best.change.identity != change.identity:
                model = self._with_change(model, best) or model
        return self._without_needless_constant(model)

    def _without_needless_constant(self, model: Model) -> Model:
        """Take an added constant out again, if it only stood in for the other changes."""
        others = {key: change for key, change in model.changes.items() if key != CONSTANT}
        # An interaction may have been centred, which needs the constant.
        if CONSTANT not in model.changes or any(len(key) == 2 for key in others):
            return model
        plain = self.models.fitted(others, model)
        if plain is None:
            return model
        pvalue = constant_pvalue(plain.sample.error_model(plain.sample.fit, robust=True))
        is_needless = pvalue is not None and pvalue >= self.alpha
        return replace(plain, needs_no_constant=True) if is_needless else model


def _least_gain(sample: Sample) -> float:
    """The smallest gain that matters, as a share of the sum of squared residuals."""
    fit, weights = sample.fit, sample.weights
    fitted, residuals = sample.fitted, fit.plain_residuals()
    unit = np.abs(residuals).max()
    fitted = (fitted - np.average(fitted, weights=weights)) / unit
    explained = np.average(fitted**2, weights=weights)
    left = np.average((residuals / unit) ** 2, weights=weights) * sample.noise_share
    return MATTERS * sample.noise_share * float(min(max(explained / left, 1e-9), 1))


def new_names(changes: Changes) -> dict[str, str]:
    """Map each variable that a transform has replaced to the code of that transform."""
    return {one.name: one.code for one in changes.values() if one.replaces is not None}
