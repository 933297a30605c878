"""The `Dependence` under which no two rows' errors are related."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from yatchew_sm.algebra.effects.splitting import SplitEffects, all_as_dummies, split_effects
from yatchew_sm.algebra.fitting.fit import Fit, inverse_gap
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.triangles import weighted_gram
from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.inference.protocols import ErrorModel, Resample, SampleFacts
from yatchew_sm.inference.resampling import mammen_draws

from .error_model import EqualVariances, UnequalVariances


class Independent:
    is_independent = True
    codes = None
    partitions = ()
    cluster_by = None

    @property
    def fields(self) -> dict[str, Any]:
        return {}

    def contains(self, factor: Grouping) -> bool:
        return False

    def groups_bearing_on(self, differs: Flags) -> None:
        return None

    def split_effects(self, effects: Sequence[Grouping]) -> SplitEffects:
        return all_as_dummies(effects)

    def error_model(self, fit: Fit, sample: SampleFacts, robust: bool) -> ErrorModel:
        return (UnequalVariances if robust else EqualVariances)(fit, sample)

    def score_covariance(
        self, directions: Floats, residuals: Floats, *, corrected: bool = False
    ) -> Floats:
        count = len(residuals)
        return weighted_gram(directions, residuals**2) * (count / (count - 1) if corrected else 1)

    def adjusted_residuals(self, fit: Fit, sample: SampleFacts) -> Floats:
        return np.asarray(fit.unit_residuals * np.sqrt(inverse_gap(fit.leverage)))

    def wild_bootstrap(
        self, fit: Fit, sample: SampleFacts, rows: Ints, random: np.random.Generator
    ) -> tuple[str, Resample]:
        basis, residuals = fit.basis[rows].T.copy(), self.adjusted_residuals(fit, sample)[rows]

        def resample(size: int) -> Floats:
            draws = mammen_draws(random, residuals, size)
            draws -= (draws @ basis.T) @ basis
            return draws

        return "wild", resample


class Unspecified(Independent):
    """What a sample starts with. It suits work that needs no error model, such as the VIFs."""

    def split_effects(self, effects: Sequence[Grouping]) -> SplitEffects:
        return split_effects(effects, None)
