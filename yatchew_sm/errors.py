"""The package's error and warning, and how they find the user's line."""

import inspect
import sys
import warnings
from collections import ChainMap
from collections.abc import Mapping
from typing import Any


class NotApplicable(ValueError):
    """The input is well formed, but this test cannot be run on this model.

    The report and the scan show these as a reason in a row; any other error propagates.
    """


class UnusableClusters(NotApplicable):
    """The clusters leave this one statistic nothing to work with, though others may run."""


class NoEstimate(ValueError):
    """A GLM's likelihood has no finite maximum that Fisher scoring can reach."""


class SpecificationWarning(UserWarning):
    """A test ran, but there is a reason to distrust its p-value."""


def frames_to_user() -> int:
    """How many frames above the caller the first one outside this package is."""
    frame = inspect.currentframe()
    depth = -1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] == __package__:
        frame = frame.f_back
        depth += 1
    return depth


def user_names() -> Mapping[str, Any]:
    """The names that the first frame outside this package can see."""
    frame = sys._getframe(frames_to_user())
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def warn(*messages: str) -> None:
    for message in messages:
        warnings.warn(message, SpecificationWarning, stacklevel=frames_to_user() + 1)
