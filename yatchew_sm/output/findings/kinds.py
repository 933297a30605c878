"""The base classes of the findings.

A finding's base class decides which warning it raises, and where it stands in the verdict.
"""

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

# The significance level to use where the caller cannot choose one.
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

    warning: ClassVar[type[SpecificationWarning] | None] = None  # its warning's class, if any

    def __str__(self) -> str:
        raise NotImplementedError

    @classmethod
    def kind(cls) -> str:
        """Its name in `to_dict`. Users' programs rely on it, so a renamed class must keep it."""
        return re.sub("(?<=.)(?=[A-Z])", "_", cls.__name__).lower()

    def named(self) -> list[str]:
        """The names of the variables that it is about."""
        fields = filter(None, (getattr(self, field, None) for field in NAMING_FIELDS))
        return [name for one in fields for name in ([one] if isinstance(one, str) else one)]

    def rests_on(self, row: str, rejects: bool) -> bool:
        """Whether this row of the report's table is its evidence, and so should be printed."""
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
    """A doubt so serious that the verdict leaves out the comparison of the estimates."""
