"""The families of findings. A family decides a finding's warning, and its place in a verdict."""

from dataclasses import dataclass
from typing import ClassVar

from ..exceptions import (
    ApproximationWarning,
    DependenceWarning,
    EstimateWarning,
    FitWarning,
    SpecificationWarning,
)

# The level at which a test counts as rejecting, where the caller has none to give.
USUAL_LEVEL = 0.05


@dataclass(frozen=True)
class Finding:
    """Something that a check found. Its class is its kind, and its fields are its facts.

    ``str(finding)`` gives its words. Code decides by the class and the fields, never by the words.
    """

    warning: ClassVar[type[SpecificationWarning] | None] = None  # what it is raised as, if it is

    def __str__(self) -> str:
        raise NotImplementedError


class FitFault(Finding):
    """The fit is not the one that its author meant, or its own figures cannot be relied on."""

    warning = FitWarning


class DependenceDoubt(Finding):
    """The errors may be related in a way that a p-value does not allow for."""

    warning = DependenceWarning


class PoorApproximation(Finding):
    """These data are of a kind on which a p-value is known to be inaccurate."""

    warning = ApproximationWarning


class EstimateDoubt(Finding):
    """A reason not to rely on the estimate with flexible controls."""

    warning = EstimateWarning


class UnreliableEstimate(EstimateDoubt):
    """A doubt so grave that no sentence should rest on that estimate or its interval."""
