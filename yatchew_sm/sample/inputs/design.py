"""A design matrix, and the terms and variables behind its columns.

A *place* is the position of a column in the matrix.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.algebra import _rows
from yatchew_sm.algebra.blocks import map_blocks
from yatchew_sm.arrays import Flags, Floats, Ints

from .variables import Part, Term, Variable, plain_terms, variables_of


class Recipe(NamedTuple):
    """How a new term is computed from one of the model's numeric regressors."""

    name: str  # of the regressor
    place: int | None  # of its column, if it has one
    of: Callable[[Floats], Floats] = np.asarray  # from its values to those of the term

    def then(self, function: Callable[[Floats], Floats]) -> "Recipe":
        """The recipe that applies this function after its own."""
        return self._replace(of=lambda values: function(self.of(values)))


class Multiplicand(NamedTuple):
    """One of the vectors whose product is a column that we added to the design."""

    term: Term  # the term that this vector alone would be
    values: Floats
    recipe: Recipe | None = None  # None for a factor's dummy


Product = tuple[Multiplicand, ...]


@dataclass(frozen=True)
class Design:
    matrix: Floats  # n x columns, unweighted; it may be the caller's own
    names: tuple[str, ...]
    terms: tuple[Term, ...]  # one for each column
    products: Mapping[int, Product] = field(default_factory=dict)  # of the columns that we added

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        """Each column's lowest value, and each column's highest."""
        return _rows.column_ranges(self.matrix)

    @cached_property
    def extreme_rows(self) -> tuple[Ints, Ints]:
        """A row that has each column's lowest value, and one that has its highest."""
        lows, highs = self.ranges
        return (self.matrix == lows).argmax(axis=0), (self.matrix == highs).argmax(axis=0)

    @cached_property
    def varying(self) -> list[int]:
        """The places of the design's non-constant columns."""
        lows, highs = self.ranges
        return [j for j in range(len(lows)) if lows[j] < highs[j]]

    @cached_property
    def numeric(self) -> list[int]:
        """The places of the columns that involve no factor and take more than two values."""
        plain = [j for j in self.varying if not self.terms[j].categorical]
        return [j for j in plain if not self.two_valued[j]]

    @cached_property
    def two_valued(self) -> Flags:
        """Whether each column takes at most two values.

        This goes through the matrix row by row, which is how it lies in memory. With many dummies,
        that is much faster than going column by column.
        """
        lows, highs = self.ranges

        def at_an_end(rows: slice) -> Flags:
            return np.all((self.matrix[rows] == lows) | (self.matrix[rows] == highs), axis=0)

        flags = at_an_end(slice(100))  # The first rows nearly always settle it.
        if np.any(flags & (lows < highs)):
            flags = np.all(map_blocks(at_an_end, *self.matrix.shape), axis=0)
        return flags

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return variables_of(self.terms, self.varying)

    @property
    def parts(self) -> list[Part]:
        """Every expression through which a variable enters the model, such as x and np.log(x)."""
        return [part for variable in self.variables.values() for part in variable.parts]

    @cached_property
    def term_places(self) -> dict[Term, list[int]]:
        """The non-constant columns of each term."""
        places: dict[Term, list[int]] = {}
        for j in self.varying:
            places.setdefault(self.terms[j], []).append(j)
        return places

    def term_names(self, places: Sequence[int]) -> list[str]:
        """The names of the terms behind these columns, once each."""
        return [term.name for term in dict.fromkeys(self.terms[j] for j in places)]

    def only(self, places: Sequence[int]) -> "Design":
        """The design with just these columns."""
        names, terms = tuple(self.names[j] for j in places), tuple(self.terms[j] for j in places)
        return Design(self.matrix.T[list(places)].T, names, terms)

    def own_places(self, part: Part) -> list[int]:
        """The places of the term that consists of this part alone: its main effect."""
        return [j for j in self.variables[part.variable].places if self.terms[j].parts == (part,)]

    def level_codes(self, places: Sequence[int]) -> Ints:
        """Give each row a code for its level, from a factor's columns in any coding."""
        lows, highs = self.ranges
        mixture = np.zeros(len(self.matrix))
        for j, weight in zip(places, np.random.default_rng(0).random(len(places)), strict=True):
            mixture += (self.matrix[:, j] - lows[j]) * (weight / (highs[j] - lows[j]))
        return np.asarray(pd.factorize(mixture, sort=True)[0])


def plain_design(matrix: Floats, names: Sequence[str]) -> Design:
    """A design that no formula made: each column is a variable in its own right."""
    return Design(matrix, tuple(names), plain_terms(names))


def side_by_side(left: Design, right: Design) -> Design:
    """One design with the columns of both."""
    matrix = np.vstack([left.matrix.T, right.matrix.T]).T
    return Design(matrix, left.names + right.names, left.terms + right.terms)
