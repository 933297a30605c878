"""Findings that a test's p-value is inaccurate on these data, or that the test has no power."""

from collections.abc import Sequence
from dataclasses import dataclass

from yatchew_sm.output.words import join_names

from .kinds import PoorApproximation

MOST_SUBJECTS = 3


@dataclass(frozen=True)
class HeavyTails(PoorApproximation):
    kurtosis: float

    def __str__(self) -> str:
        return (
            f"The Pearson residuals have heavy tails (kurtosis {self.kurtosis:.0f}), as with rare "
            "events or overdispersion. The test can then reject a correct model too often: pass "
            "het_robust=True."
        )


@dataclass(frozen=True)
class DistortingTies(PoorApproximation):
    shift: float

    def __str__(self) -> str:
        return (
            "Ties distort the classic statistic: the order given to tied rows moves it by "
            f"{self.shift:+.3g}, and the 5% critical value is 1.645. Use method='calibrated'."
        )


@dataclass(frozen=True)
class HighOrder(PoorApproximation):
    highest: int  # the highest order that suits the number of rows

    def __str__(self) -> str:
        return (
            "At so high a diff_order for these rows, the classic test rejects correct models too "
            f"often. Use at most {self.highest}, or method='calibrated'."
        )


@dataclass(frozen=True)
class LeakingSlope(PoorApproximation):
    shift: float

    def __str__(self) -> str:
        return (
            "The fitted slope leaks into sigma2_diff and moves the classic statistic by about "
            f"{self.shift:+.3g}, which hides a wrong functional form. Use method='calibrated'."
        )


@dataclass(frozen=True)
class EqualVariancesAssumed(PoorApproximation):
    group: str

    def __str__(self) -> str:
        return (
            f"A group of {self.group} has too few rows to estimate its own variance, so this is "
            "the F test. Unequal variances can make it reject a correct model."
        )


@dataclass(frozen=True)
class TooFewDraws(PoorApproximation):
    asked: int
    drawn: int

    def __str__(self) -> str:
        return f"reps={self.asked} is too few, so {self.drawn} were drawn. Use 1000 or more."


@dataclass(frozen=True)
class TooFewClusters(PoorApproximation):
    """Some tests have so few clusters that they could not reject, whatever the data."""

    subjects: Sequence[str]  # what each of them tests
    units: str  # as in "clusters"

    def __str__(self) -> str:
        return (
            f"Too few {self.units} bear on {join_names(self.subjects, MOST_SUBJECTS)}, so "
            f"{'they' if self.subjects[1:] else 'it'} cannot be tested."
        )
