"""Figures, labels and legends. Matplotlib is optional, so it is imported only to draw.

Every figure that we make has Matplotlib's constrained layout, which finds room for its text.
"""

from __future__ import annotations

import io
import math
import textwrap
import threading
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.output.words import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INSTALL_HINT = "Plots need Matplotlib. Install it with: pip install matplotlib"
POINTS, LINE, GUIDE = "#4c78a8", "#d1495b", "#777777"
GROUP_COLOURS = (POINTS, LINE, "#edae49", "#2a9d8f", "#8e6bbf", GUIDE)
IMAGE_DPI = 160

# The settings that choose a font, and those that make up for a font with no minus sign.
FONT_SETTINGS = r"^(font\.(?!size)|mathtext\.|axes\.unicode_minus|axes\.formatter\.use_mathtext)"
_STYLE_LOCK = threading.Lock()

# Text properties that keep a name such as $x$ from being typeset as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# How many characters fit on a line of each kind of text, in our smallest panels.
X_LABEL_LENGTH, Y_LABEL_LENGTH, TITLE_LENGTH, LEGEND_LENGTH = 34, 44, 40, 50
KEY_LENGTH = 5  # the room for a legend entry's symbol and the gaps around it, in characters
TITLE_SIZE, LEGEND_SIZE = 9, 8  # points


def has_matplotlib() -> bool:
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        return False
    return True


@contextmanager
def page_style() -> Iterator[None]:
    """Use Matplotlib's default style, which suits a white page, with the user's font settings.

    The default font may lack the characters in the user's column names.
    """
    import matplotlib
    import matplotlib.style

    # The settings are global, so only one thread at a time may change and restore them.
    with _STYLE_LOCK:
        fonts = matplotlib.rcParams.find_all(FONT_SETTINGS)
        with matplotlib.style.context(["default", {str(key): fonts[key] for key in fonts}]):
            yield


class Drawing(NamedTuple):
    """A panel that is not drawn yet: its alt text, and a function that draws it on given axes."""

    description: str
    draw: Callable[[Axes], None]


class Bins(NamedTuple):
    """The mean of something in each bin of rows."""

    centres: Floats
    means: Floats
    standard_errors: Floats
    are_clustered: bool  # whether the standard errors are clustered


def row_lengths(count: int, most: int) -> list[int]:
    """Share `count` panels evenly among rows of at most `most`. Shorter rows come first."""
    rows = math.ceil(count / most)
    return [(count + row) // rows for row in range(rows)]


def new_figure(size: tuple[float, float]) -> Figure:
    """Make an empty figure through pyplot, so that `plt.show()` and notebooks display it."""
    if not has_matplotlib():
        raise ImportError(f"{INSTALL_HINT} (the package's 'plot' extra).")
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=size)
    figure.set_layout_engine("constrained", hspace=0.07, wspace=0.04)
    return figure


def as_png(drawing: Drawing, size: tuple[float, float]) -> bytes:
    """Draw one panel as a PNG image of this size in inches."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=size, dpi=IMAGE_DPI, layout="constrained"), io.BytesIO()
    drawing.draw(add_panels(figure, [1])[0])
    # savefig would draw the figure twice.
    FigureCanvasAgg(figure).print_png(image, metadata={"Software": None})
    return image.getvalue()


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
    """Return a figure and `count` axes: those that the user passed in `ax`, or new ones."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(f"This plot has {count} panels. Pass {count} axes in ax, or none.")
        return cast("Figure", axes[0].figure), axes
    lengths = row_lengths(count, 3 if count <= 9 else 4)
    figure = new_figure((6.0, 4.5) if count == 1 else (4.2 * lengths[-1], 3.6 * len(lengths)))
    return figure, add_panels(figure, lengths)


def draw_all(drawings: Sequence[Drawing], ax: Any = None) -> Figure:
    figure, axes = panels(len(drawings), ax)
    for drawing, panel in zip(drawings, axes, strict=True):
        drawing.draw(panel)
    return figure


def shortened(text: str, length: int) -> str:
    """Cut text to this length. Most of its end is kept, which has the level in "region = north"."""
    text, start = printable(text), length // 4
    return text if len(text) <= length else f"{text[:start]}...{text[start + 3 - length :]}"


def wrapped(text: str, length: int) -> str:
    """Break text into a few lines. The layout makes room for a label's height, not its width."""
    return textwrap.fill(shortened(text, 3 * length), length)


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    """Set the labels of both axes, and the title."""
    ax.set_xlabel(wrapped(x, X_LABEL_LENGTH), **LITERAL)
    ax.set_ylabel(wrapped(y, Y_LABEL_LENGTH), **LITERAL)
    ax.set_title(wrapped(title, TITLE_LENGTH), fontsize=TITLE_SIZE, **LITERAL)


def footnote(ax: Axes, remarks: Sequence[str]) -> None:
    """Write any remarks in small print, below the label of the x axis."""
    if remarks:
        corner: Any = ("axes fraction", ax.xaxis.label)
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "top"}
        ax.annotate("; ".join(remarks), (1, 0), (0, -2), xycoords=corner, size=7, **place)


def band_name(clustered: bool) -> str:
    return f"± 2 {'clustered ' if clustered else ''}s.e."


def legend_above(ax: Axes, handles: Sequence[Any] = (), names: Sequence[str] = ()) -> None:
    """Put a legend between the axes and their title, where it covers no data. Call `label` first.

    Without `handles` and their `names`, it lists the artists that were drawn with a label.
    """
    if not names:
        handles, names = ax.get_legend_handles_labels()
    names = [shortened(name, LEGEND_LENGTH - KEY_LENGTH) for name in names]
    columns = _legend_columns(names)
    legend = ax.legend(
        handles,
        [" "] * len(names),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        fontsize=LEGEND_SIZE,
        frameon=False,
        borderpad=0,
        borderaxespad=0.4,
        labelspacing=0.3,
        columnspacing=1.0,
        handlelength=1.6,
        handletextpad=0.4,
    )
    # The names are set afterwards, since a legend would skip one that starts with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **LITERAL)
    # The layout keeps both inside the figure, but does not move the title off the legend.
    pad = LEGEND_SIZE * (1 + 1.4 * math.ceil(len(names) / columns))
    ax.set_title(ax.get_title(), fontsize=TITLE_SIZE, pad=pad, **LITERAL)


def _legend_columns(names: Sequence[str]) -> int:
    """The most columns in which these names fit across a panel."""
    # A Chinese, Japanese or Korean character is as wide as two letters.
    lengths = [
        KEY_LENGTH + sum(1 + (unicodedata.east_asian_width(one) in ("W", "F")) for one in name)
        for name in names
    ]
    for count in range(len(names), 1, -1):
        if sum(column.max() for column in np.array_split(lengths, count)) <= LEGEND_LENGTH:
            return count
    return 1
