"""The model's numeric regressors, with what it takes to write new terms in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.ordering.stops import sort_column
from yatchew_sm.sample.columns.regressors import Regressor
from yatchew_sm.sample.columns.selection import OrderingColumns
from yatchew_sm.sample.inputs.design import Multiplicand, Recipe
from yatchew_sm.sample.inputs.formulas.scope import as_matrix
from yatchew_sm.sample.inputs.variables import Part, Term
from yatchew_sm.sample.sample import Sample

from .changes import Piece, Spellings
from .writing import Writer, bracketed


@dataclass(frozen=True, eq=False)
class Operand:
    """A numeric regressor that a formula can name, so that new terms can be made from it."""

    regressor: Regressor
    spellings: Spellings  # the ways to write it in Python, from the plainest to the safest
    term: Term  # its term in the formula, or the one that it would have
    recipe: Recipe
    lowest: float  # in the whole table, since a formula is also evaluated on the dropped rows
    can_be_replaced: bool  # whether a transform, such as its log, could take its term's place
    identity: str  # the name of the formula's I() function
    label: str  # for a plot's axis

    @property
    def name(self) -> str:
        return self.regressor.name

    @property
    def values(self) -> Floats:
        return self.regressor.values

    @cached_property
    def order(self) -> Ints:
        """The rows, in ascending order of their values."""
        return sort_column(self.values).rows

    @cached_property
    def ascending(self) -> Floats:
        return self.values[self.order]

    @cached_property
    def mean_and_spread(self) -> tuple[float, float]:
        largest = max(-float(self.values.min()), float(self.values.max()))
        scaled = self.values / largest  # Their squares could overflow.
        return float(scaled.mean()) * largest, float(scaled.std()) * largest

    @cached_property
    def itself(self) -> Piece:
        """The term that is just this regressor."""
        product = (Multiplicand(self.term, self.values, self.recipe),)
        return Piece(self.term, self.values[None], products=(product,))

    @property
    def line(self) -> tuple[Piece, ...]:
        """The linear term to add along with a curve in it; none if the design has that column."""
        return (self.itself,) if self.regressor.place is None else ()

    def as_transformed(self, transform: Piece) -> "Operand":
        """The operand after a transform of it, such as its log, has replaced it in the model."""
        ((_, values, recipe),) = transform.products[0]
        return replace(
            self,
            regressor=replace(self.regressor, name=transform.code, values=values),
            spellings=(transform.code,),
            term=transform.term,
            recipe=recipe or self.recipe,
        )

    def piece(
        self,
        spellings: Spellings,
        functions: Sequence[Callable[[Floats], Floats]],
        *,
        increasing: bool = False,
    ) -> Piece:
        """A term whose columns are these functions of the operand."""
        parts = self.term.parts
        variable = parts[0].variable if len(parts) == 1 else self.spellings[0]
        inputs = frozenset().union(*(part.inputs for part in parts))
        term = Term(spellings[0], (Part(spellings[0], variable, inputs, increasing=increasing),))
        columns = np.array([of(self.values) for of in functions])
        products = tuple(
            (Multiplicand(term, column, self.recipe.then(of)),)
            for column, of in zip(columns, functions, strict=True)
        )
        return Piece(term, columns, spellings, (self.itself,), products)


def find_operands(sample: Sample, columns: OrderingColumns, writer: Writer) -> dict[str, Operand]:
    """An operand for each of the scan's regressors that is in the model and has a usable name."""
    named = (one for one in columns.regressors if columns.names.count(one.name) == 1)
    found = (_operand(sample, regressor, writer) for regressor in named)
    return {operand.name: operand for operand in found if operand is not None}


def _operand(sample: Sample, regressor: Regressor, writer: Writer) -> Operand | None:
    """The regressor as an operand; None if we have no code that is sure to give its values."""
    name, place, values = regressor.name, regressor.place, regressor.values
    if place is None:
        known = [part for part in sample.design.parts if name in (part.code, part.variable)]
        if not known:
            return None
        is_bare, code = name == known[0].variable, writer.spell(name)
        parts: tuple[Part, ...] = (Part(name, known[0].variable, known[0].inputs, False, is_bare),)
        is_sure = False
        if sample.lookup.depends_on_lost_rows(code):
            return None
    else:
        term = sample.design.terms[place]
        if term.categorical or len(sample.design.term_places.get(term, ())) != 1:
            return None
        parts, code = term.parts, " * ".join(writer.spell_column(place))
        is_sure = bool(term.code) or sample.lookup.scope is None
        if sample.effects and sample.lookup.depends_on_lost_rows(code):
            return _through_its_variable(sample, regressor, parts, writer)
    if regressor.note or not (is_sure or _gives(sample, code, values)):
        return None
    stands_alone = (
        place is not None
        and len(parts) == 1
        and not regressor.covers
        and sample.design.variables[parts[0].variable].places == (place,)
    )
    return Operand(
        regressor=regressor,
        spellings=_spellings(sample, writer, code, parts, values),
        term=Term(writer.as_factor(code), parts),
        recipe=Recipe(name, place),
        lowest=_lowest(sample, code, values),
        can_be_replaced=place is not None and stands_alone and writer.can_replace(place),
        identity=writer.identity,
        label=name,
    )


def _through_its_variable(
    sample: Sample, regressor: Regressor, parts: tuple[Part, ...], writer: Writer
) -> Operand | None:
    """Use x as the operand for a column such as x - x.mean().

    That column cannot be computed again without the rows that the fit dropped, and the absorbed
    effects hide the constant by which it differs from x.
    """
    variable = parts[0].variable
    values = sample.lookup.numbers(variable) if len(parts) == 1 else None
    if values is None or sample.lookup.depends_on_lost_rows(variable):
        return None
    found = _operand(sample, Regressor(variable, values[:, 0], None, regressor.variables), writer)
    if found is None:
        return None
    in_its_place = replace(regressor, values=found.values)
    return replace(found, regressor=in_its_place, recipe=Recipe(regressor.name, None))


def _gives(sample: Sample, code: str, values: Floats) -> bool:
    """Whether evaluating the code gives exactly these values."""
    found = sample.lookup.numbers(code)
    return found is not None and found.shape[1] == 1 and np.array_equal(found[:, 0], values)


def _lowest(sample: Sample, code: str, values: Floats) -> float:
    scope = sample.lookup.scope
    whole = None if scope is None else as_matrix(scope.evaluate(code))
    return float(values.min() if whole is None else np.nanmin(whole, initial=values.min()))


def _spellings(
    sample: Sample, writer: Writer, code: str, parts: tuple[Part, ...], values: Floats
) -> Spellings:
    """The code as it is, and then cast to floats.

    Narrow integers overflow, and some types fail. So whole numbers are always cast if there is no
    table on which to check the plain code.
    """
    inputs = {name for part in parts for name in part.inputs}
    can_be_checked = any(all(name in table for name in inputs) for table in sample.users_tables)
    is_safe = can_be_checked or np.any(values != np.rint(values))
    other = writer.with_backticks(code)
    plain = (code, other) if is_safe else ()
    return tuple(dict.fromkeys([*plain, f"1.0 * {bracketed(other)}", f"np.float64({other})"]))
