"""New terms for a model, and the design that results from adding them.

A *piece* is one term, with its columns. A *change* is all the pieces that one variable, or one
pair, gets: a square and a cube, say. A *spelling* is one way to write a term in a formula. The
plainest, such as `I(x ** 2)`, can fail on some data, so a term also has safer ones, such as
`I((1.0 * x) ** 2)`, which does not overflow on narrow integers.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.sample.inputs.design import Design, Multiplicand, Product
from yatchew_sm.sample.inputs.variables import Term, plain_term
from yatchew_sm.sample.sample import Sample

# The names of the variables that a change is about: usually one, or two for an interaction.
Subjects = tuple[str, ...]
CONSTANT: Subjects = ("(constant)",)
# Ways to write one thing in a formula, from the plainest to the safest.
Spellings = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Piece:
    """A term of a formula, with its columns (q x n)."""

    term: Term  # named by the spelling that is in use
    columns: Floats
    spellings: Spellings = ()  # none for a term that the model has already
    built_on: tuple["Piece", ...] = ()  # the model's own variables and factors that it uses
    products: tuple[Product, ...] = ()  # how to recompute each column if a variable changes
    uncut: Floats | None = None  # all the term's columns, if some were left out

    @property
    def code(self) -> str:
        """The term as it is written in the formula."""
        return self.term.name

    @property
    def names(self) -> list[str]:
        count = len(self.columns)
        return [self.code] if count == 1 else [f"{self.code}[{k}]" for k in range(count)]

    @property
    def multiplicands(self) -> Sequence[Product]:
        """For each column, the vectors that it is the product of."""
        return self.products or [(Multiplicand(self.term, column),) for column in self.columns]

    def only(self, kept: list[int]) -> "Piece":
        """The same piece, with only these of its columns."""
        products = tuple(self.multiplicands[k] for k in kept)
        return replace(self, columns=self.columns[kept], products=products, uncut=self.columns)

    def spelt(self, code: str) -> "Piece":
        """The same piece in another spelling."""
        parts = (
            replace(one, code=code) if one.code == self.code else one for one in self.term.parts
        )
        return replace(self, term=Term(code, tuple(parts)))


@dataclass(frozen=True, eq=False)
class Change:
    """The terms that one variable or interaction gets, and their penalty in the repair's BIC."""

    subjects: Subjects  # the scan's name for a variable, or for each of a pair
    shapes: tuple[str, ...]  # such as ("square",); those of any dummies for mass points come first
    pieces: tuple[Piece, ...]
    extra_price: float = 0.0  # a penalty beyond one for each column, counted in coefficients
    discount: float = 0.0  # the share of the whole penalty that is waived
    is_threshold: bool = False  # a kink or a step whose location was searched for
    replaces: int | None = None  # the design column that its one piece takes the place of

    def price(self, columns: int) -> float:
        """Its penalty in the BIC, counted in coefficients, if it adds this many columns."""
        return (columns + self.extra_price) * (1 - self.discount)

    @property
    def name(self) -> str:
        return ":".join(self.subjects)

    @property
    def code(self) -> str:
        return " + ".join(piece.code for piece in self.pieces)

    @property
    def columns(self) -> Floats:
        return np.vstack([piece.columns for piece in self.pieces])

    @property
    def has_empty_cells(self) -> bool:
        """Whether its term has redundant columns, as an interaction with empty cells does."""
        return any(piece.uncut is not None for piece in self.pieces)

    @property
    def identity(self) -> tuple[object, ...]:
        """A key that is the same for every spelling of this change."""
        return (self.replaces, *(piece.spellings or piece.code for piece in self.pieces))


def combined(*spellings: Spellings) -> list[tuple[str, ...]]:
    """Every way to pick one spelling from each list, from the plainest to the safest."""
    choices = sorted(product(*map(enumerate, spellings)), key=lambda one: sum(k for k, _ in one))
    return [tuple(code for _, code in one) for one in choices]


def added_constant(nobs: int) -> Change:
    """The change that gives a model a constant."""
    return Change(CONSTANT, ("constant",), (Piece(plain_term("1"), np.ones((1, nobs))),))


def with_changes(original: Sample, changes: Iterable[Change], latest: Sample) -> Sample:
    """The original design with these changes, and the outcome and weights of `latest`.

    Those differ from the original's only if they are working values, as a GLM's are, or if the
    outcome was transformed. The original columns keep their positions.
    """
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
            products.update(enumerate(piece.multiplicands, first))
            first = places.stop
    design = Design(np.array(columns).T, tuple(names), tuple(terms), products)
    return replace(latest, design=design, estimates=None)
