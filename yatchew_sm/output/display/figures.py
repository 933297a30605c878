"""Figures and axes. Matplotlib is optional, so it is imported only when something is drawn."""

from __future__ import annotations

import io
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from yatchew_sm.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INSTALL_HINT = "Plots need Matplotlib. Install it with: pip install matplotlib"
POINTS, LINE, GUIDE = "#4c78a8", "#d1495b", "#777777"
GROUP_COLOURS = (POINTS, LINE, "#edae49", "#2a9d8f", "#8e6bbf", GUIDE)
IMAGE_DPI = 160
MARGINS = (0.76, 0.5, 0.16, 0.3)  # of an image, in inches: left, bottom, right and top
COMPRESS_LEVEL = 3  # Half the default's time, for a file 2% larger.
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


def new_figure(size: tuple[float, float]) -> Figure:
    """Make an empty figure that pyplot knows of, and that lays itself out whenever it is drawn."""
    if not has_matplotlib():
        raise ImportError(f"{INSTALL_HINT} (the package's 'plot' extra).")
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=size)
    figure.set_layout_engine("constrained", hspace=0.07, wspace=0.04)
    return figure


def as_png(drawing: Drawing, size: tuple[float, float]) -> bytes:
    """Draw one panel as an image.

    Measuring the labels takes as long as drawing them. So the panel gets standard margins, and is
    measured and drawn again only if those cut something off.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.image import imsave

    figure, image = Figure(figsize=size, dpi=IMAGE_DPI), io.BytesIO()
    canvas, (width, height) = FigureCanvasAgg(figure), size
    left, bottom, right, top = MARGINS
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)
    panel = add_panels(figure, [1])[0]
    drawing.draw(panel)
    canvas.draw()
    if _is_cut_off(panel, np.asarray(canvas.buffer_rgba())):
        figure.set_layout_engine("constrained")
        canvas.draw()
    metadata: dict[str, Any] = {"Software": None}
    compression = {"compress_level": COMPRESS_LEVEL}
    pixels = canvas.buffer_rgba()
    imsave(image, pixels, format="png", dpi=IMAGE_DPI, metadata=metadata, pil_kwargs=compression)
    return image.getvalue()


def _is_cut_off(panel: Axes, pixels: Any) -> bool:
    """Whether ink reaches an edge of the image, or one of the outermost labels lies beyond it."""
    edges = np.vstack([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
    labels = (panel.xaxis.label, panel.yaxis.label, panel.title)
    corners = np.vstack([text.get_window_extent().get_points() for text in labels])
    height, width = pixels.shape[:2]
    return bool(
        (edges != edges[0]).any() or (corners < 0).any() or (corners > (width, height)).any()
    )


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


def legend_above(
    ax: Axes, handles: Sequence[Any] = (), names: Sequence[str] = (), columns: int = 3
) -> None:
    """Put the legend at the top, in room that is made for it so that it hides nothing.

    By default it has the axes' labelled artists.
    """
    scale, lines = ax.yaxis.get_transform(), max(1, math.ceil(len(names) / columns))
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(*scale.inverted().transform(np.array([low, high + 0.14 * lines * (high - low)])))
    legend = ax.legend(
        *((handles, [" "] * len(names)) if names else ()),
        loc="upper center",
        ncols=columns,
        fontsize=8,
        framealpha=0.85,
        edgecolor="none",
        borderaxespad=0.1,
        columnspacing=1.0,
        handlelength=1.6,
        handletextpad=0.4,
    )
    # Set afterwards, since a legend would skip a name that starts with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=False):
        text.set(text=name, **LITERAL)
