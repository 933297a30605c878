"""Find the user's code that called us, to read its variables or to point a warning at it."""

import inspect
import sys
import warnings
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

PACKAGE = __name__.partition(".")[0]


def frames_to_user() -> int:
    """Count the stack frames from our caller up to the first one outside this package."""
    frame = inspect.currentframe()
    depth = -1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] == PACKAGE:
        frame = frame.f_back
        depth += 1
    return depth


def user_names() -> Mapping[str, Any]:
    """Return the local and global variables of the user's code, which a formula may refer to."""
    frame = sys._getframe(frames_to_user())
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def warn(message: str, category: type[Warning]) -> None:
    """Raise a warning that points at the user's line of code, not at ours."""
    warnings.warn(message, category, stacklevel=frames_to_user() + 1)
