"""Adding changes to a model until its scan passes, and choosing them again."""

import math
from dataclasses import replace

import numpy as np

from ..findings.form import JOINT, LINK
from ..results.scan import doubtful_rows
from .candidates import Candidates, Changes
from .changes import CONSTANT, Change, Subjects, with_changes
from .models import Model, Models
from .trials import Judge, Trial

MOST_CHANGES, MOST_SUSPECTS = 10, 4
# Of the residual variance. On large data a formula would otherwise grow without end.
LEAST_FURTHER_GAIN = 0.001
# A change needs no scan of its own if its merit is this many times its price.
CLEAR_MERIT = 4
# A shape that was chosen before another change still stands if its gain moves by under this share.
SAME_GAIN = 0.2


class Growth:
    """The steps that add and revise changes."""

    def __init__(self, models: Models, candidates: Candidates) -> None:
        self.models, self.candidates = models, candidates

    def grown(self, model: Model) -> Model:
        """The model with more changes, until its scan passes or none is worth its price."""
        while self.models.faults(model) and len(model.changes) < MOST_CHANGES:
            judge = Judge(model.sample)
            for batch in self.suspects(model):
                changed, runners_up = self.with_best(model, judge, batch)
                if changed is not None:
                    model = self._with_clear_changes(changed, model, batch, runners_up)
                    break
            else:
                break
        return model

    def suspects(self, model: Model) -> list[list[Subjects]]:
        """The variables and pairs to try, in batches: first the faults, then the doubtful rows.

        If the scan blames any, the first change must be to one of them. A formula could otherwise
        pass with a change to a regressor that the scan has cleared, and none to the one it named.
        """
        assert model.scan is not None
        faults, batches = self.models.faults(model), list[list[Subjects]]()
        may_look_further = model.changes or all(row.name in (JOINT, LINK) for row in faults)
        doubtful = doubtful_rows(model.scan, self.models.alpha) if may_look_further else []
        for rows in (faults, doubtful):
            found = dict.fromkeys(row.subjects for row in rows)
            new = [subjects for subjects in found if subjects not in model.changes]
            batches += [new[k : k + MOST_SUSPECTS] for k in range(0, len(new), MOST_SUSPECTS)]
        return batches

    def with_best(
        self, model: Model, judge: Judge, suspects: list[Subjects]
    ) -> tuple[Model | None, list[Trial]]:
        """Make the best change to any of these suspects, if one is worth its price.

        Also returns the other suspects' best changes, in order of merit.
        """
        least = LEAST_FURTHER_GAIN if model.changes.keys() - {CONSTANT} else -np.inf
        best = self.candidates.best
        while trials := [t for one in suspects if (t := best(judge, one, model.changes, least))]:
            winner, *runners_up = sorted(trials, key=lambda trial: -trial.merit)
            if (changed := self.models.with_change(model, winner.change)) is not None:
                return changed, runners_up
            self.candidates.unfittable.add(winner.change.code)
        return None, []

    def _with_clear_changes(
        self, model: Model, scanned: Model, tried: list[Subjects], runners_up: list[Trial]
    ) -> Model:
        """Go on to the other faults of the last scan while their changes are clear, and then scan.

        An interaction always gets its own scan, since a scan names only the strongest pair.
        """
        faults = [row.subjects for row in self.models.faults(scanned)]
        earlier = {trial.change.subjects: trial for trial in runners_up}
        untried = [one for one in faults if one not in tried and one not in model.changes]
        first = model
        for subjects in [*earlier, *untried]:
            is_pair = len(subjects) == 2 or len(list(model.changes)[-1]) == 2
            if is_pair or subjects not in faults or len(model.changes) >= MOST_CHANGES:
                return self.models.scanned(model)
            trial = self._tried_again(model, scanned, subjects, earlier.get(subjects))
            if trial is None:
                continue
            is_clear = trial.merit >= CLEAR_MERIT * trial.price
            if not is_clear or (changed := self.models.with_change(model, trial.change)) is None:
                return self.models.scanned(model)
            model = changed
        # No known fault is left, so this scan may be the last. Revising first saves another.
        return self.models.scanned(model if model is first else self._chosen_again(model))

    def _tried_again(
        self, model: Model, before: Model, subjects: Subjects, earlier: Trial | None
    ) -> Trial | None:
        """A suspect's best change. An `earlier` one stands if it still gains as much as it did."""
        if model.sample.fit.is_exact:
            return None
        judge = Judge(model.sample)
        if earlier is not None and (trial := judge.trial(earlier.change, 0.0)) is not None:
            left = (model.sample.fit.residual_length / before.sample.fit.residual_length) ** 2
            is_same = math.isclose(trial.gain * left, earlier.gain, rel_tol=SAME_GAIN)
            if is_same and trial.gain >= LEAST_FURTHER_GAIN:
                return trial
        return self.candidates.best(judge, subjects, model.changes, LEAST_FURTHER_GAIN)

    def revised(self, model: Model) -> Model:
        """The model with its changes chosen again, unless that turns a pass into a rejection."""
        revised = model if model.is_revised else self._chosen_again(model)
        if revised.sample is model.sample:
            return model
        revised = self.models.scanned(revised)
        return model if self.models.faults(revised) and not self.models.faults(model) else revised

    def _chosen_again(self, model: Model) -> Model:
        """Choose each change again, given the later ones and a GLM's new weights."""
        if len(model.changes) == 1 and model.sample.weights is self.models.original.weights:
            return model
        latest = model
        for subjects, change in model.changes.items():
            if not can_be_taken_out(change, latest.changes):
                continue
            others = {key: other for key, other in latest.changes.items() if key != subjects}
            judge = Judge(with_changes(self.models.original, others.values(), latest.sample))
            best = None if judge.fit.is_exact else self.candidates.best(judge, subjects, others)
            if best is not None and best.change.is_same_as(change):
                continue
            proposed = others if best is None else {**latest.changes, subjects: best.change}
            latest = (self.models.fitted(proposed, latest) if proposed else None) or latest
        return replace(latest, is_revised=True)


def can_be_taken_out(change: Change, changes: Changes) -> bool:
    """False for the constant, and for a transform that an interaction has been built on."""
    is_built_on = change.replaces is not None and any(change.code in key for key in changes)
    return change.subjects != CONSTANT and not is_built_on
