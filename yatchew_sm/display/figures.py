"""Figures and axes. Matplotlib is optional, so it is imported only when something is drawn."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INSTALL_HINT = "Plots need Matplotlib. Install it with: pip install matplotlib"
POINTS, LINE, GUIDE = "#4c78a8", "#d1495b", "#777777"
_STYLE_LOCK = threading.Lock()


def has_matplotlib() -> bool:
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        return False
    return True


@contextmanager
def page_style() -> Iterator[None]:
    """Matplotlib's own style, which suits a white page. The user's fonts stay, for their names."""
    import matplotlib
    import matplotlib.style

    # The settings are global, so two threads must not save and restore them in turn.
    with _STYLE_LOCK:
        fonts = {str(key): value for key, value in matplotlib.rcParams.find_all("^font").items()}
        del fonts["font.size"]
        with matplotlib.style.context(["default", fonts]):
            yield


def panels(count: int, ax: Any = None, *, managed: bool = True) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or a new grid of them. Only a managed figure is known to pyplot."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(f"This plot has {count} panels. Pass {count} axes in ax, or none.")
        return cast("Figure", axes[0].figure), axes
    if not has_matplotlib():
        raise ImportError(f"{INSTALL_HINT} (the package's 'plot' extra).")
    across = math.ceil(count / math.ceil(count / (3 if count in (4, 9) else 4)))
    down = math.ceil(count / across)
    size = (6.0, 4.5) if count == 1 else (3.7 * across, 3.0 * down)
    if managed:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=size)
    else:
        from matplotlib.figure import Figure

        figure = Figure(figsize=size)
    figure.set_layout_engine("constrained", hspace=0.07, wspace=0.04)
    axes = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


# Keeps a name such as $x$ from being typeset.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)
    ax.set_title(title, fontsize=10, **LITERAL)
