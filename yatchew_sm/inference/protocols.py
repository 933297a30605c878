"""The interfaces between the tests and the assumptions about a model's errors.

A `Dependence` says which rows' errors may be related. It is chosen before the model is fitted.
Given the fit, it makes an `ErrorModel`, which turns residuals into p-values.

A *path* is an order of the rows that puts similar ones side by side, and `Stops` holds one with its
ties. The *unit residuals* e are the weighted residuals, scaled to length 1.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from yatchew_sm.algebra.effects.splitting import SplitEffects
from yatchew_sm.algebra.fitting.added_variables import AddedVariables
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.output.findings.kinds import Finding

from .evidence import AddedEvidence, ChowEvidence, Evidence, PathEvidence
from .fingerprint import Fingerprint
from .single_terms import ManyTerms

# Takes a number of bootstrap draws, and gives that many sets of residuals (draws x n).
Resample = Callable[[int], Floats]


class OutcomeFacts(Protocol):
    """What the model implies about the distribution of its outcomes."""

    @property
    def has_bounded_outcomes(self) -> bool:
        """Whether some outcomes lie at a floor or a ceiling of the mean, as a count of 0 does."""

    @property
    def implied_variances(self) -> Floats | None:
        """The variance of each Pearson residual, if weights make the model imply unequal ones."""

    @property
    def events(self) -> Floats | None:
        """If the rows are spells of follow-up: their events, and those expected (2 x n)."""

    @property
    def coin_flips(self) -> Floats | None:
        """If the outcomes are unweighted 0s and 1s: those, and their fitted chances (2 x n)."""

    @property
    def added_term_pvalue(self) -> Callable[[Fit, Floats], float] | None:
        """The estimator's own test of one added term for independent rows, if it has one.

        It takes the fit, and the term's residuals on the model at length 1.
        """


class SampleFacts(Protocol):
    """What an error model may know of the sample, beyond the fit that it tests."""

    @property
    def traits(self) -> OutcomeFacts: ...

    @property
    def fit(self) -> Fit:
        """The fit of the sample's own model."""

    @property
    def groupings(self) -> Sequence[Grouping]:
        """The model's factors and absorbed effects."""

    @property
    def weight_scales(self) -> Floats | None:
        """The row scales of docs/method.md, "Weights and exposure"; None if none are needed.

        Multiplied by them, the whitened residuals average 0 even if the weights are related to the
        errors.
        """

    @property
    def noise_share(self) -> float:
        """The share of the residual variance that a test for equal variances counts as noise.

        It is 1 unless a few rows have vast residuals and almost no weight. See docs/method.md,
        "Follow-up that ends at an event".
        """

    @property
    def fingerprint(self) -> Fingerprint: ...


class PathTest(Protocol):
    """The calibrated test along one path."""

    # Whether `test` uses threads itself. If not, the caller may run several tests at once.
    uses_threads: ClassVar[bool]

    def test(self, diff_order: int) -> PathEvidence: ...


class ErrorModel(Protocol):
    """The tests of one fit, under one assumption about its errors."""

    @property
    def fit(self) -> Fit: ...

    @property
    def is_robust(self) -> bool:
        """Whether the tests allow for unequal variances."""

    @property
    def units(self) -> str:
        """What is independent, as a plural noun: "rows", "clusters"."""

    @property
    def cautions(self) -> tuple[Finding, ...]:
        """Reasons to distrust the p-values."""

    @property
    def notes(self) -> tuple[str, ...]: ...

    def along(self, stops: Stops, *, is_own: bool = False) -> PathTest:
        """Prepare the calibrated test along a path.

        `is_own` says that it is a single regressor's path, tested at the default differencing
        orders. Two more rules then apply: see "Runs of neighbours" and "The guard" in
        docs/method.md.
        """

    def with_known_variances(self) -> "ErrorModel":
        """These tests, made sharper if the outcomes' distribution is known, as for 0s and 1s.

        Use it only for the sample's own fit.
        """

    def test_added(self, added: AddedVariables) -> AddedEvidence:
        """Test some added terms together."""

    def test_each(self, terms: ManyTerms) -> dict[int, Evidence]:
        """Test each term alone. Those that the model spans are left out."""

    def test_curves(self, curves: Sequence[Floats], stops: Stops) -> dict[int, Evidence]:
        """Test each of a few unweighted functions of one regressor, added alone.

        `stops` sort the rows by that regressor.
        """

    def test_interactions(
        self, factors: Sequence[Grouping], columns: Sequence[Floats]
    ) -> dict[tuple[int, int], Evidence]:
        """Test each factor's interaction with each column, and with each other factor.

        A key is a pair of numbers, where the factors are numbered first and then the columns.
        Interactions that the model already has are left out.
        """

    def test_differences(self, added: AddedVariables) -> ChowEvidence:
        """Chow's test, given the terms that let the coefficients differ between groups."""

    def score_variances(self, stack: Floats) -> Floats:
        """The robust variance of r'e for each row r of `stack`, which is orthogonal to the fit."""

    def as_clustered(self) -> "ErrorModel":
        """The clustered form of these tests, in which each row is a cluster if there are none.

        It is the most general form, and the only one that is valid for 2SLS.
        """

    def reweighted(self, row_scales: Floats, notes: tuple[str, ...] = ()) -> "ErrorModel":
        """The robust tests, where those along a path multiply each residual by its row's scale."""


class Dependence(Protocol):
    """Which rows' errors may be related."""

    @property
    def is_independent(self) -> bool:
        """Whether every row's error is independent of the others."""

    @property
    def fields(self) -> dict[str, Any]:
        """What a result records of it: `cluster` and `n_clusters`."""

    @property
    def codes(self) -> Ints | None:
        """Each row's cluster, for the standard errors in plots; None for independent rows.

        Two-way clusters have a vector of codes for each dimension.
        """

    @property
    def partitions(self) -> Sequence[Grouping]:
        """The groups that a sandwich sums over, in the order of the `adjusted_residuals`.

        There are none if each row stands alone.
        """

    @property
    def cluster_by(self) -> str | None:
        """What to cluster a fit's standard errors by, if that would allow for it."""

    def contains(self, factor: Grouping) -> bool:
        """Whether all the errors within each level of this factor may be related."""

    def groups_bearing_on(self, differs: Flags) -> int | None:
        """How many clusters could show a fault in the marked rows; None without clusters.

        See docs/method.md, "Too few clusters".
        """

    def split_effects(self, effects: Sequence[Grouping]) -> SplitEffects:
        """How a fit must absorb these effects for the error model to work on it."""

    def error_model(self, fit: Fit, sample: SampleFacts, robust: bool) -> ErrorModel:
        """The tests of a fit. Without `robust`, independent errors have equal variances."""

    def score_covariance(
        self, directions: Floats, residuals: Floats, *, corrected: bool = False
    ) -> Floats:
        """The sandwich covariance of directions' @ errors, from plain or adjusted residuals.

        With `corrected`, a sum over G clusters or rows is multiplied by G / (G - 1).
        """

    def adjusted_residuals(self, fit: Fit, sample: SampleFacts) -> Floats:
        """The unit residuals, adjusted for leverage as in HC2 or CR2.

        Two-way clusters have three vectors: one for each dimension, and one for the cells that
        share both.
        """


class Resampling(Dependence, Protocol):
    """A dependence that has a wild bootstrap. Two-way clusters have none."""

    def wild_bootstrap(
        self, fit: Fit, sample: SampleFacts, rows: Ints, random: np.random.Generator
    ) -> tuple[str, Resample]:
        """A wild bootstrap's name, and its draws of the unit residuals in the order of `rows`.

        It multiplies the `adjusted_residuals`, since the fit has shrunk the plain ones.
        """
