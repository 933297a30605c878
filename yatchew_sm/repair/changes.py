"""Changes to a model's terms, and the sample that they give."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..inputs.design import Design, Multiplicand, Origin, Product
from ..inputs.variables import Term, plain_term
from ..sample.sample import Sample

Subjects = tuple[str, ...]
CONSTANT: Subjects = ("(constant)",)


@dataclass(frozen=True, eq=False)
class Piece:
    """A term of a formula, with its columns (q x n)."""

    term: Term
    columns: Floats
    products: tuple[Product, ...] = ()  # for an interaction, what each column is the product of
    sides: tuple["Piece", ...] = ()  # and the two terms that it multiplies
    origin: Origin | None = None  # for a function of one numeric regressor

    def as_multiplicands(self) -> list[Multiplicand]:
        return [Multiplicand(self.term, column, self.origin) for column in self.columns]

    def only(self, kept: list[int]) -> "Piece":
        """The piece with some of its columns."""
        products = tuple(self.products[k] for k in kept if self.products)
        return replace(self, columns=self.columns[kept], products=products)

    @property
    def code(self) -> str:
        return self.term.name

    @property
    def names(self) -> list[str]:
        count = len(self.columns)
        return [self.code] if count == 1 else [f"{self.code}[{k}]" for k in range(count)]


@dataclass(frozen=True, eq=False)
class Change:
    subjects: Subjects  # the scan's name for a variable, or for each of a pair
    shape: str
    pieces: tuple[Piece, ...]
    knots: int = 0  # how many were chosen on the data
    replaces: int | None = None  # the design column that its one piece takes the place of
    beside: "Change | None" = None  # dummies for mass points, which are also among its pieces
    has_empty_cells: bool = False  # whether a formula would give it columns that add nothing

    @property
    def shapes(self) -> tuple[str, ...]:
        """Its shape, after that of any dummies beside it."""
        shapes = [self.shape] if self.beside is None else [self.beside.shape, self.shape]
        return tuple(dict.fromkeys(shapes))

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


def added_constant(nobs: int) -> Change:
    """The change that gives a model a constant."""
    return Change(CONSTANT, "constant", (Piece(plain_term("1"), np.ones((1, nobs))),))


def with_changes(original: Sample, changes: Iterable[Change], latest: Sample) -> Sample:
    """The changed design, with the latest outcome and weights. Old columns keep their places."""
    columns, names, terms = (
        list(original.design.matrix.T),
        list(original.design.names),
        list(original.design.terms),
    )
    products: dict[int, Product] = {}
    for change in changes:
        first = len(columns) if change.replaces is None else change.replaces
        for piece in change.pieces:
            places = slice(first, first + len(piece.columns))
            columns[places], names[places] = list(piece.columns), piece.names
            terms[places] = [piece.term] * len(piece.columns)
            alone = [(one,) for one in piece.as_multiplicands()]
            products.update(enumerate(piece.products or alone, first))
            first = places.stop
    design = Design(np.array(columns).T, tuple(names), tuple(terms), products)
    return replace(latest, design=design, estimates=None)
