"""Changes to a model's terms, and the sample that they give."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..inputs.design import Design
from ..inputs.variables import Term
from ..sample.sample import Sample


@dataclass(frozen=True, eq=False)
class Piece:
    """A term of a formula, with its columns (q x n)."""

    term: Term
    columns: Floats

    @property
    def code(self) -> str:
        return self.term.name

    @property
    def names(self) -> list[str]:
        count = len(self.columns)
        return [self.code] if count == 1 else [f"{self.code}[{k}]" for k in range(count)]


@dataclass(frozen=True, eq=False)
class Change:
    subjects: tuple[str, ...]  # the scan's name for a variable, or for each of a pair
    shape: str
    pieces: tuple[Piece, ...]
    knots: int = 0  # how many were chosen on the data
    replaces: int | None = None  # the design column that its one piece takes the place of

    @property
    def name(self) -> str:
        return ":".join(self.subjects)

    @property
    def code(self) -> str:
        return " + ".join(piece.code for piece in self.pieces)

    @property
    def columns(self) -> Floats:
        return np.vstack([piece.columns for piece in self.pieces])

    def is_same_as(self, other: "Change") -> bool:
        return (self.code, self.replaces) == (other.code, other.replaces)


def with_changes(original: Sample, changes: Iterable[Change], latest: Sample) -> Sample:
    """The changed design, with the latest outcome and weights. Old columns keep their places."""
    columns, names, terms = (
        list(original.design.matrix.T),
        list(original.design.names),
        list(original.design.terms),
    )
    for change in changes:
        first = len(columns) if change.replaces is None else change.replaces
        for piece in change.pieces:
            places = slice(first, first + len(piece.columns))
            columns[places], names[places] = list(piece.columns), piece.names
            terms[places] = [piece.term] * len(piece.columns)
            first = places.stop
    design = Design(np.array(columns).T, tuple(names), tuple(terms))
    return replace(latest, design=design, estimates=None)
