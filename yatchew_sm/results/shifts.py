"""How far a repair moves the estimates, in sentences and tables."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from ..display.document import Block, Paragraph, TextTable
from ..words import join_names, number

MOVES = 1  # standard error
MOST_COEFFICIENTS = 10


class Compared(Protocol):
    """An estimate before and after a repair."""

    @property
    def name(self) -> str: ...
    @property
    def before(self) -> float: ...
    @property
    def after(self) -> float: ...
    @property
    def error(self) -> float | None: ...
    @property
    def new_error(self) -> float | None: ...
    @property
    def shift(self) -> float | None: ...
    @property
    def is_one_of_many(self) -> bool: ...


def estimates_frame(rows: Sequence[Compared]) -> pd.DataFrame:
    figures = [(row.before, row.after, row.error, row.shift, row.new_error) for row in rows]
    index = pd.Index([row.name for row in rows], name="regressor")
    return pd.DataFrame(figures, index, ["before", "after", "se", "shift", "se_after"], dtype=float)


def shift_blocks(
    coefficients: Sequence[Compared], averages: Sequence[Compared], errors: str, averages_scale: str
) -> list[Block]:
    """The sentence on what moves, and the tables of coefficients and of average effects."""
    rows = [row for row in coefficients if not row.is_one_of_many]
    if not rows and not averages:
        return []
    shown = _by_shift(rows)[:MOST_COEFFICIENTS] if len(rows) > MOST_COEFFICIENTS else rows
    moved = [row.name for row in _by_shift([*rows, *averages]) if abs(row.shift or 0) >= MOVES]
    sentences = {
        f"Estimates that move by more than a standard error: {join_names(moved, most=5)}.": moved,
        "The fit gives no usable standard error where one is blank.": not all(
            row.error for row in (*rows, *averages)
        ),
        f"The {len(shown)} that move most, of {len(rows):,}, are shown.": len(shown) < len(rows),
        "The dummies of large factors are left out.": len(rows) < len(coefficients),
        f"Average effects are on the {averages_scale}.": averages_scale and averages,
        f"Standard errors are {errors}.": True,
    }
    return [
        Paragraph(" ".join(text for text, applies in sentences.items() if applies)),
        *_table("coefficient" if averages else "", shown),
        *_table("average effect", averages),
    ]


def _by_shift(rows: Sequence[Compared]) -> list[Compared]:
    return sorted(rows, key=lambda row: -abs(row.shift or 0))


def _table(title: str, rows: Sequence[Compared]) -> list[Block]:
    header = [title, "before", "after", "s.e.", "shift in s.e.", "new s.e."]
    cells = [
        [
            row.name,
            *map(number, (row.before, row.after, row.error)),
            "" if row.shift is None else f"{np.round(row.shift, 1) + 0:+.1f}",
            number(row.new_error),
        ]
        for row in rows
    ]
    shown = [k for k in range(len(header)) if any(line[k] for line in cells)]
    lines = [[line[k] for k in shown] for line in (header, *cells)]
    return [TextTable(lines[1:], "l".ljust(len(shown), "r"), lines[0])] if rows else []
