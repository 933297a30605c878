"""Figures and axes. Matplotlib is optional, so it is imported only when something is drawn."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from ..arrays import Floats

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


class Drawing(NamedTuple):
    """One panel."""

    description: str
    draw: Callable[[Axes], None]


class Bins(NamedTuple):
    """The mean of something in each bin of rows."""

    centres: Floats
    means: Floats
    standard_errors: Floats
    are_clustered: bool  # whether the standard errors are


def row_lengths(count: int, most: int) -> list[int]:
    """Rows of panels that differ by at most one, the shorter first."""
    rows = math.ceil(count / most)
    return [(count + row) // rows for row in range(rows)]


def new_figure(size: tuple[float, float], *, managed: bool = True) -> Figure:
    """Make an empty figure. Only a managed one is known to pyplot."""
    if not has_matplotlib():
        raise ImportError(f"{INSTALL_HINT} (the package's 'plot' extra).")
    if managed:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=size)
    else:
        from matplotlib.figure import Figure

        figure = Figure(figsize=size)
    figure.set_layout_engine("constrained", hspace=0.07, wspace=0.04)
    return figure


def add_panels(figure: Figure, lengths: Sequence[int]) -> list[Axes]:
    """Add rows of axes with these lengths. Every row fills the figure's width."""
    rows = figure.add_gridspec(len(lengths), 1)
    axes = []
    for row, length in enumerate(lengths):
        cells = rows[row].subgridspec(1, length)
        axes += [figure.add_subplot(cells[0, k]) for k in range(length)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def panels(count: int, ax: Any = None) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or a new grid of them."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(f"This plot has {count} panels. Pass {count} axes in ax, or none.")
        return cast("Figure", axes[0].figure), axes
    lengths = row_lengths(count, 3 if count <= 9 else 4)
    figure = new_figure((6.0, 4.5) if count == 1 else (4.2 * lengths[-1], 3.3 * len(lengths)))
    return figure, add_panels(figure, lengths)


def draw_all(drawings: Sequence[Drawing], ax: Any = None) -> Figure:
    figure, axes = panels(len(drawings), ax)
    for drawing, panel in zip(drawings, axes, strict=True):
        drawing.draw(panel)
    return figure


# Keeps a name such as $x$ from being typeset.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)
    ax.set_title(title, fontsize=10, **LITERAL)


def band_name(clustered: bool) -> str:
    return f"± 2 {'clustered ' if clustered else ''}s.e."


def legend_above(ax: Axes) -> None:
    """Put the legend at the top, in room that is made for it so that it hides nothing."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.14 * (high - low))
    ax.legend(
        loc="upper center",
        ncols=3,
        fontsize=8,
        framealpha=0.85,
        edgecolor="none",
        borderaxespad=0.1,
        columnspacing=1.0,
        handlelength=1.6,
        handletextpad=0.4,
    )
