"""The search: repair the strongest suspect, scan again, and stop when the scan passes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from ..algebra.fitting.fit import Fit
from ..algebra.scaling import standardise
from ..exceptions import NoEstimate, NotApplicable
from ..inputs.values import is_two_valued
from ..linearity.groundwork import Groundwork
from ..linearity.scan.run import run_scan
from ..results.scan import ScanResult, doubtful_rows, rejected_rows
from ..sample.columns.selection import select_columns
from ..sample.sample import Sample
from .changes import Change, Piece, with_changes
from .operands import effect_pieces, factor_pieces, find_operands
from .shapes import curves, interaction, replacements
from .trials import Judge, Trial
from .writing import Writer

MOST_CHANGES, MOST_SUSPECTS = 10, 4
# Of the residual variance. On large data a formula would otherwise grow without end.
LEAST_FURTHER_GAIN = 0.001
LOST_LEVERAGE = 1e-8
TIE = 1e-12

Subjects = tuple[str, ...]


@dataclass(frozen=True)
class Model:
    sample: Sample
    scan: ScanResult | None
    changes: Mapping[Subjects, Change] = field(default_factory=dict)
    untestable: str = ""  # why there is no scan

    def is_rejected(self, alpha: float) -> bool:
        return self.scan is not None and self.scan.pvalue < alpha


class Search:
    def __init__(
        self,
        original: Sample,
        exog_cols: list[str | int] | None,
        alpha: float,
        progress: bool = False,
    ) -> None:
        self.original, self.alpha, self.exog_cols = original, alpha, exog_cols
        self._progress = progress
        self.writer = Writer(original)
        columns = select_columns(original, exog_cols)
        self.operands = find_operands(original, columns, self.writer)
        self.unwritable = [
            name for name in columns.names if name not in self.operands and not columns.only_dummies
        ]
        self.unwritable_pairs: set[Subjects] = set()
        self.factors = original.factors
        self._factor_pieces = factor_pieces(original, self.factors, self.writer)
        self._unfittable: set[str] = set()  # terms that leave a GLM no estimate
        self.outliers: dict[Subjects, int] = {}  # a row that alone would have bought a change

    def unchanged_fit(self, latest: Sample) -> Fit:
        """The original design at the latest weights, which only a GLM changes."""
        if latest.weights is self.original.weights:
            return self.original.fit
        return with_changes(self.original, [], latest).fit

    def scan(self, sample: Sample) -> ScanResult:
        return run_scan(Groundwork(sample, self.exog_cols, True), progress=self._progress)

    def run(self, scan: ScanResult) -> Model:
        model = Model(self.original, scan)
        row = remote_row(self.original) if model.is_rejected(self.alpha) else None
        if row is not None:
            self.outliers = dict.fromkeys(chain.from_iterable(self._suspects(model)), row)
            return model
        for _ in range(2):  # Revising can clear the way for another change.
            grown = self._grown(model)
            if grown is model:
                break
            model = self._revised(grown)
        return model

    def _grown(self, model: Model) -> Model:
        while model.is_rejected(self.alpha) and len(model.changes) < MOST_CHANGES:
            better = self._with_one_more(model)
            if better is None:
                break
            model = better
        return model

    def _with_one_more(self, model: Model) -> Model | None:
        judge, least = Judge(model.sample), LEAST_FURTHER_GAIN if model.changes else -np.inf
        for suspects in self._suspects(model):
            while trials := [
                t for one in suspects if (t := self._best(judge, one, model.changes, least))
            ]:
                change = max(trials, key=lambda trial: trial.merit).change
                changes = {**model.changes, change.subjects: change}
                sample = self._fitted(changes, model.sample)
                if sample is not None:
                    return self._scanned(sample, changes)
                self._unfittable.add(change.code)
        return None

    def _suspects(self, model: Model) -> list[list[Subjects]]:
        """The variables and pairs to try, in batches: first those rejected, then the doubtful."""
        assert model.scan is not None
        batches: list[list[Subjects]] = []
        for rows in (rejected_rows(model.scan, self.alpha), doubtful_rows(model.scan, self.alpha)):
            found = dict.fromkeys(row.subjects for row in rows)
            new = [subjects for subjects in found if subjects not in model.changes]
            batches += [new[k : k + MOST_SUSPECTS] for k in range(0, len(new), MOST_SUSPECTS)]
        return batches

    def _revised(self, model: Model) -> Model:
        """Choose each change again, given the later ones and a GLM's new weights."""
        if len(model.changes) == 1 and model.sample.weights is self.original.weights:
            return model
        changes, sample = dict(model.changes), model.sample
        for subjects, change in model.changes.items():
            others = {key: other for key, other in changes.items() if key != subjects}
            if change.replaces is not None and any(change.code in key for key in others):
                continue
            judge = Judge(with_changes(self.original, others.values(), sample))
            best = None if judge.fit.is_exact else self._best(judge, subjects, others)
            if best is not None and best.change.is_same_as(change):
                continue
            proposed = others if best is None else {**changes, subjects: best.change}
            refitted = self._fitted(proposed, sample) if proposed else None
            if refitted is not None:
                changes, sample = proposed, refitted
        if sample is model.sample:
            return model
        revised = self._scanned(sample, changes)
        is_worse = revised.is_rejected(self.alpha) and not model.is_rejected(self.alpha)
        return model if is_worse else revised

    def _best(
        self,
        judge: Judge,
        subjects: Subjects,
        others: Mapping[Subjects, Change],
        least_gain: float = -np.inf,
    ) -> Trial | None:
        """The best change that is worth its price. In a tie, the earlier is simpler."""
        best = None
        for change in self._candidates(judge, subjects, others):
            to_beat = 0.0 if best is None else best.merit + TIE
            trial = judge.trial(change, to_beat)
            if trial is None or trial.gain < least_gain or trial.change.code in self._unfittable:
                continue
            if trial.merit > to_beat:
                best = trial
            elif trial.bought_by is not None:
                self.outliers.setdefault(subjects, trial.bought_by)
        return best

    def _candidates(
        self, judge: Judge, subjects: Subjects, others: Mapping[Subjects, Change]
    ) -> Iterable[Change]:
        if len(subjects) == 2:
            return self._interactions((subjects[0], subjects[1]), others)
        x = self.operands.get(subjects[0])
        if x is None or is_two_valued(x.values):
            return []
        is_crossed = any(x.name in key for key in others)
        return chain([] if is_crossed else replacements(x), curves(x, judge.fit))

    def _interactions(
        self, pair: tuple[str, str], others: Mapping[Subjects, Change]
    ) -> list[Change]:
        sides: dict[str, tuple[Piece, ...]] = {
            name: (x.itself,) for name, x in self.operands.items() if x.regressor.place is not None
        }
        for change in others.values():
            if change.replaces is not None:
                del sides[change.name]
                sides[change.code] = change.pieces
        sides |= self._factor_pieces
        for name, other in (pair, pair[::-1]):
            # Without its own columns, a factor times another would repeat the effects.
            if name not in sides and other in sides and not sides[other][0].term.categorical:
                sides[name] = effect_pieces(self.original, self.writer, name)
        if not all(sides.get(name) for name in pair):
            self.unwritable_pairs.add(pair)
            return []
        numbers = [self.operands.get(name) for name in pair if name not in self._factor_pieces]
        may_overflow = sum(x is not None and x.is_narrow for x in numbers) == 2
        identity = self.writer.identity if may_overflow else None
        return [interaction(pair, [sides[name] for name in pair], identity)]

    def _fitted(self, changes: Mapping[Subjects, Change], latest: Sample) -> Sample | None:
        changed = with_changes(self.original, changes.values(), latest)
        try:
            return changed.estimator.estimate(changed, "The model")
        except NoEstimate:
            return None

    def _scanned(self, sample: Sample, changes: Mapping[Subjects, Change]) -> Model:
        try:
            return Model(sample, self.scan(sample), changes)
        except NotApplicable as reason:
            return Model(sample, None, changes, str(reason))


def remote_row(sample: Sample) -> int | None:
    """A row so far out in a column that its leverage rounds to 1, and its deletion is unknown."""
    rows = np.flatnonzero(1 - sample.fit.leverage < LOST_LEVERAGE)
    for j in sample.design.numeric if len(rows) else ():
        shares = standardise(sample.design.matrix[:, j])[rows] ** 2 / (sample.nobs - 1)
        if shares.max() > 1 - 100 * LOST_LEVERAGE:
            return int(rows[shares.argmax()])
    return None
