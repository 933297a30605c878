"""Finding the user's own line of code: for its names, and to point a warning at it."""

import inspect
import sys
import warnings
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

PACKAGE = __name__.partition(".")[0]


def frames_to_user() -> int:
    """How many frames above the caller the first one outside this package is."""
    frame = inspect.currentframe()
    depth = -1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] == PACKAGE:
        frame = frame.f_back
        depth += 1
    return depth


def user_names() -> Mapping[str, Any]:
    """The names that the first frame outside this package can see."""
    frame = sys._getframe(frames_to_user())
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def warn(message: str, category: type[Warning]) -> None:
    warnings.warn(message, category, stacklevel=frames_to_user() + 1)
