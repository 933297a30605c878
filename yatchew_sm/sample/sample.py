"""A weighted least-squares problem: its checked arrays, and the variables behind them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..algebra import _rows
from ..algebra.blocks import map_blocks
from ..algebra.effects.absorption import Absorber, all_as_dummies, split_effects
from ..algebra.fitting.fit import Fit, fit_least_squares
from ..algebra.fitting.rounding import float32_columns, is_float32
from ..algebra.groupings import Grouping
from ..algebra.scaling import unit_multiplier
from ..arrays import Flags, Floats, Ints
from ..estimators.glm.estimator import Glm
from ..exceptions import NotApplicable
from ..inputs.factors import Factor, find_factors
from ..inputs.formulas.source import Source
from ..inputs.lookup import Lookup
from ..inputs.values import require_finite
from ..inputs.variables import Part, Term, Variable, variables_of
from ..words import join_names
from .clustering import Dependence, Stated
from .estimates import Estimates, require_same_residuals


@dataclass(frozen=True)
class Sample:
    """The rows that a fit kept. The arrays are unweighted, and may be the caller's own.

    For a GLM, `outcome` and `weights` are the working ones.
    """

    outcome: Floats
    design: Floats
    outcome_name: str
    names: tuple[str, ...]
    terms: tuple[Term, ...]  # one for each column
    lookup: Lookup
    outcome_inputs: frozenset[str] = frozenset()  # the data columns that the outcome is made from
    weights: Floats | None = None
    cov_type: str = "nonrobust"
    estimates: Estimates | None = None  # None if nobody has fitted the model
    formula_faults: tuple[str, ...] = ()  # ways in which the design is not what its formula meant
    date_remarks: tuple[str, ...] = ()  # about dates that the formula turned into dummies
    effects: tuple[Grouping, ...] = ()  # absorbed: they have no columns in the design
    lost_to_effects: tuple[str, ...] = ()  # regressors that the fit's library removed for that
    stated: Stated = field(default_factory=Stated)
    dependence: Dependence = field(default_factory=Dependence)
    glm: Glm | None = None
    source: Source = field(default_factory=Source)

    def __post_init__(self) -> None:
        if self.nobs < 2:
            raise ValueError(
                f"Too few rows: {self.nobs} left after dropping missing values. Supply more data."
            )
        require_finite(self.outcome, self.outcome_name)
        for j in np.flatnonzero(~np.isfinite(self.ranges).all(axis=0)):
            require_finite(self.design[:, j], self.names[j])
        if self.weights is not None and not np.all((self.weights > 0) & (self.weights < np.inf)):
            raise ValueError(
                "The weights must be positive and finite. Drop the other rows and fit again."
            )

    def at(self, glm: Glm) -> "Sample":
        """The same rows and design, as the working problem of a GLM."""
        if not glm.is_in_range:
            raise ValueError(
                "Some fitted means are on or outside the bounds of the GLM's family, so their "
                "variance is not defined. Use a link that keeps them inside, such as the logit "
                "for shares or the log for positive outcomes."
            )
        return replace(self, outcome=glm.outcome, weights=glm.weights, glm=glm)

    @property
    def observed(self) -> Floats:
        return self.outcome if self.glm is None else self.glm.observed

    @property
    def scale(self) -> str | None:
        """What a GLM's linear predictor measures, such as "log-odds"."""
        return None if self.glm is None else self.glm.family.scale

    @property
    def subject(self) -> str:
        return f"The {self.scale or 'mean'} of {self.outcome_name}"

    @property
    def direction(self) -> int:
        """-1 under a falling link, where a working residual is positive below the mean."""
        return 1 if self.glm is None or self.glm.working.rising else -1

    def require_least_squares(self, test: str, alternative: str) -> "Sample":
        if self.glm is not None:
            raise TypeError(
                f"{test} is defined for least squares (OLS or WLS) only, and this fit is a GLM: "
                f"{self.glm.name}. {alternative}"
            )
        return self

    @property
    def nobs(self) -> int:
        return len(self.outcome)

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        return _rows.column_ranges(self.design)

    @cached_property
    def varying(self) -> list[int]:
        """The places of the design's non-constant columns."""
        lows, highs = self.ranges
        return [j for j in range(len(lows)) if lows[j] < highs[j]]

    @cached_property
    def numeric(self) -> list[int]:
        """The places of the columns that involve no factor and take more than two values."""
        plain = [j for j in self.varying if not self.terms[j].categorical]
        return [j for j in plain if not self._two_valued[j]]

    @cached_property
    def _two_valued(self) -> Flags:
        """By rows, as a pass down each of many dummies would miss the cache at every value."""
        lows, highs = self.ranges

        def at_an_end(rows: slice) -> Flags:
            return np.all((self.design[rows] == lows) | (self.design[rows] == highs), axis=0)

        flags = at_an_end(slice(100))  # The first rows nearly always settle it.
        if np.any(flags & (lows < highs)):
            flags = np.all(map_blocks(at_an_end, *self.design.shape), axis=0)
        return flags

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return variables_of(self.terms, self.varying)

    @cached_property
    def factors(self) -> Sequence[Factor]:
        """Finding them may run the formula's code, so ask before handing work to threads."""
        return find_factors(self)

    @property
    def parts(self) -> list[Part]:
        """Every form in which the model has a variable."""
        return [part for variable in self.variables.values() for part in variable.parts]

    @cached_property
    def term_places(self) -> dict[Term, list[int]]:
        """The non-constant columns of each term."""
        places: dict[Term, list[int]] = {}
        for j in self.varying:
            places.setdefault(self.terms[j], []).append(j)
        return places

    def term_names(self, places: Sequence[int]) -> list[str]:
        return [term.name for term in dict.fromkeys(self.terms[j] for j in places)]

    def own_places(self, part: Part) -> list[int]:
        """The columns of the term that is this part and nothing else."""
        return [j for j in self.variables[part.variable].places if self.terms[j].parts == (part,)]

    @cached_property
    def float32(self) -> Flags:
        """For each column, and then for the outcome: whether it has float32's rounding errors."""

        def any_rounded(names: frozenset[str]) -> bool:
            found = (self.lookup.numbers(name) for name in names)
            return any(values is not None and is_float32(values[:, 0]) for values in found)

        is_dummy = self._two_valued & (self.ranges[0] == 0) & (self.ranges[1] == 1)
        others = [j for j in self.varying if not is_dummy[j]]
        flags = np.append(float32_columns(self.design, others), is_float32(self.outcome))
        # A log of a rounded variable hides the rounding, but keeps the error.
        for variable in self.variables.values():
            first, *others = variable.places
            if not others and not variable.is_factor and self.terms[first].computed:
                flags[first] |= any_rounded(variable.parts[0].inputs)
        flags[-1] |= self.glm is None and any_rounded(self.outcome_inputs - {self.outcome_name})
        return flags

    def _absorber(self) -> Absorber:
        """Not kept, since a fit has its own copy of the dummies' basis."""
        if self.dependence.independent:
            return Absorber((), all_as_dummies(self.effects), self.weights)
        return Absorber(*split_effects(self.effects, self.dependence.clusters), self.weights)

    def _fit(self, design: Floats, float32: Flags) -> Fit:
        if self.effects:
            return self._absorber().fit(self.outcome, design, float32)
        return fit_least_squares(self.outcome, design, self.weights, float32=float32)

    @cached_property
    def fit(self) -> Fit:
        fit = self._fit(self.design, self.float32)
        if self.estimates is not None and self.estimates.residuals is not None:
            require_same_residuals(fit, self.estimates.residuals, self.outcome)
        return fit

    @cached_property
    def index(self) -> Floats:
        """The unweighted fitted values with any effects, scaled and centred as the fit's y was."""
        fit = self.fit
        if not self.effects:
            return fit.index(self.design)
        index = (self.outcome - self.outcome.mean() - fit.plain_residuals()) * fit.factors[-1]
        step = 2.0**-36 / unit_multiplier(np.abs(index).max())
        return np.rint(index / step) * step  # Equal rows must get equal values.

    @property
    def fitted(self) -> Floats:
        centre = self.outcome.mean() if self.effects else 0.0
        return (self.index + self.fit.centres[-1]) / self.fit.factors[-1] + centre

    @cached_property
    def absorbed_places(self) -> list[int]:
        """The columns that the effects span, a constant included."""
        return np.flatnonzero(~self.fit.coordinates.any(axis=0)).tolist() if self.effects else []

    def fit_subset(self, rows: Ints | Flags, places: Sequence[int] | None = None) -> Fit:
        """The fit of some rows with their weights: the whole model, or some columns alone."""
        design, float32 = self.design[rows], self.float32
        if places is not None:
            design, float32 = design[:, places], float32[[*places, -1]]
        elif self.effects:
            return self._absorber().subset(rows).fit(self.outcome[rows], design, float32)
        weights = None if self.weights is None else self.weights[rows]
        return fit_least_squares(self.outcome[rows], design, weights, float32=float32)

    def miss(self, rest: Fit, place: int) -> float:
        """A row's outcome, less what the fit of all the other rows predicts for it."""
        if not self.effects:
            return float(self.outcome[place] - rest.predict(self.design[place : place + 1])[0])
        # A dummy for the row takes it out of the effects' estimates, and measures its miss.
        left = self.outcome - rest.predict(self.design)
        dummy = (np.arange(self.nobs) == place)[:, None].astype(float)
        alone = self._absorber().fit(left, dummy, np.zeros(2, bool))
        return float(alone.predict(np.ones((1, 1)))[0])

    def fit_replacing(self, columns: Floats, keep: Sequence[int]) -> Fit:
        """The fit on a stack (q x n) of new columns, followed by some of the design's."""
        design = np.vstack([columns, self.design[:, keep].T]).T
        float32 = np.append(np.zeros(len(columns), bool), self.float32[[*keep, -1]])
        return self._fit(design, float32)

    def fit_columns(self, keep: Sequence[int]) -> Fit:
        return self.fit_replacing(np.empty((0, self.nobs)), keep)

    def require_varying_outcome(self) -> None:
        if self.observed.min() == self.observed.max():
            raise NotApplicable(
                f"The outcome {self.outcome_name!r} is constant, so there is nothing to explain. "
                "Check the data and any filter applied to it."
            )

    def testable_fit(self, fit: Fit | None = None, degrees_of_freedom: int = 3) -> Fit:
        """The fit of the model, or another of its outcome, if it leaves residuals to test."""
        self.require_varying_outcome()
        try:
            return (fit or self.fit).require_residuals(degrees_of_freedom)
        except NotApplicable as reason:
            raise NotApplicable(" ".join([str(reason), *self.date_remarks])) from None

    @property
    def has_dependent_errors(self) -> bool:
        return self.cov_type.lower().startswith(("cluster", "hac", "nw-"))

    @property
    def remarks(self) -> tuple[str, ...]:
        count = len(self.lookup.dropped)
        missing = [f"Rows left out for {self.lookup.why_dropped}: {count:,}."] if count else []
        return (*missing, *self.date_remarks, *self._effect_remarks(), *self.dependence.notes)

    def _effect_remarks(self) -> list[str]:
        if not self.effects:
            return []
        factors = [f"{effect.name} ({effect.count:,} levels)" for effect in self.effects]
        lost = [self.names[j] for j in self.absorbed_places if j in self.varying]
        lost += self.lost_to_effects
        also = f" They absorb {join_names(lost)}." if lost else ""
        return [f"Absorbed effects: {join_names(factors)}.{also}"]
