"""The families of findings. A family decides a finding's warning, and its place in a verdict."""

import re
from dataclasses import dataclass
from typing import ClassVar

from yatchew_sm.exceptions import (
    ApproximationWarning,
    DependenceWarning,
    EstimateWarning,
    FitWarning,
    SpecificationWarning,
)

# The level at which a test counts as rejecting, where the caller has none to give.
USUAL_LEVEL = 0.05
# The fields in which a finding names variables, terms or factors: one, several or none.
NAMING_FIELDS = (
    *("name", "names", "variable", "variables", "regressor", "focus", "source", "factor"),
    *("terms", "columns", "controls", "endogenous", "extreme", "by", "group", "cluster"),
    *("ignored", "entities", "sort_by"),
)


@dataclass(frozen=True)
class Finding:
    """Something that a check found. Its class is its kind, and its fields are its facts.

    ``str(finding)`` gives its words. Code decides by the class and the fields, never by the words.
    """

    warning: ClassVar[type[SpecificationWarning] | None] = None  # what it is raised as, if it is

    def __str__(self) -> str:
        raise NotImplementedError

    @classmethod
    def kind(cls) -> str:
        """Its name in `to_dict`. Users' programs rely on it, so a renamed class must keep it."""
        return re.sub("(?<=.)(?=[A-Z])", "_", cls.__name__).lower()

    def named(self) -> list[str]:
        """The variables that it is about."""
        fields = filter(None, (getattr(self, field, None) for field in NAMING_FIELDS))
        return [name for one in fields for name in ([one] if isinstance(one, str) else one)]

    def rests_on(self, row: str, rejects: bool) -> bool:
        """Whether this row of the report is its evidence, and so is printed with it."""
        return False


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
