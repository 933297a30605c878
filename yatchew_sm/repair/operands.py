"""The model's regressors and factors, as things that a new term can be made from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..inputs.design import Origin
from ..inputs.formulas.scope import as_matrix
from ..inputs.variables import Part, Term
from ..sample.columns.regressors import Regressor
from ..sample.columns.selection import Columns
from ..sample.sample import Sample
from .changes import Piece
from .writing import Writer, is_atom


@dataclass(frozen=True, eq=False)
class Operand:
    regressor: Regressor
    code: str  # Python's, for its values
    repeatable_code: str  # the same, for a term that has it twice
    itself: Piece
    lowest: float  # in the whole table, since the formula is also run on rows that are dropped
    is_narrow: bool  # whether it may be stored in integers that arithmetic would overflow
    can_be_replaced: bool
    identity: str
    label: str  # what its values are, for an axis

    @property
    def name(self) -> str:
        return self.regressor.name

    @property
    def values(self) -> Floats:
        return self.regressor.values

    @property
    def bracketed(self) -> str:
        """Its code, as it can stand in arithmetic."""
        return self.code if is_atom(self.code) else f"({self.code})"

    @property
    def line(self) -> tuple[Piece, ...]:
        """The straight line that a curve in it needs, unless that is a column of the design."""
        return (self.itself,) if self.regressor.place is None else ()

    def as_transformed(self, transform: Piece) -> "Operand":
        """The operand that a transform of this one makes, once it has taken its place."""
        regressor = replace(self.regressor, name=transform.code, values=transform.columns[0])
        return replace(
            self, regressor=regressor, code=transform.code, itself=transform, is_narrow=False
        )

    def piece(
        self, code: str, of: Callable[[Floats], Floats], *, increasing: bool = False
    ) -> Piece:
        """A function of this operand."""
        parts, origin = self.itself.term.parts, self.itself.origin
        variable = parts[0].variable if len(parts) == 1 else self.code
        inputs = frozenset().union(*(part.inputs for part in parts))
        part = Part(code, variable, inputs, increasing=increasing)
        return Piece(Term(code, (part,)), of(self.values)[None], origin=origin and origin.then(of))


def find_operands(sample: Sample, columns: Columns, writer: Writer) -> dict[str, Operand]:
    """Those of the scan's columns that are in the model, and that a formula can name."""
    named = (one for one in columns.regressors if columns.names.count(one.name) == 1)
    found = (_operand(sample, regressor, writer) for regressor in named)
    return {operand.name: operand for operand in found if operand is not None}


def _operand(sample: Sample, regressor: Regressor, writer: Writer) -> Operand | None:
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
        code=code,
        repeatable_code=writer.repeatable(code),
        itself=Piece(Term(writer.as_factor(code), parts), values[None], origin=Origin(name, place)),
        lowest=_lowest(sample, code, values),
        is_narrow=_is_narrow(sample, parts, values),
        can_be_replaced=place is not None and stands_alone and writer.can_replace(place),
        identity=writer.identity,
        label=name,
    )


def _through_its_variable(
    sample: Sample, regressor: Regressor, parts: tuple[Part, ...], writer: Writer
) -> Operand | None:
    """x in place of a column such as x - x.mean(), whose level the fit's effects have hidden."""
    variable = parts[0].variable
    values = sample.lookup.numbers(variable) if len(parts) == 1 else None
    if values is None or sample.lookup.depends_on_lost_rows(variable):
        return None
    found = _operand(sample, Regressor(variable, values[:, 0], None, regressor.variables), writer)
    if found is None:
        return None
    itself = replace(found.itself, origin=Origin(regressor.name, None))
    return replace(found, regressor=replace(regressor, values=found.values), itself=itself)


def _gives(sample: Sample, code: str, values: Floats) -> bool:
    found = sample.lookup.numbers(code)
    return found is not None and found.shape[1] == 1 and np.array_equal(found[:, 0], values)


def _lowest(sample: Sample, code: str, values: Floats) -> float:
    scope = sample.lookup.scope
    whole = None if scope is None else as_matrix(scope.evaluate(code))
    return float(values.min() if whole is None else np.nanmin(whole, initial=values.min()))


def _is_narrow(sample: Sample, parts: tuple[Part, ...], values: Floats) -> bool:
    if np.any(values != np.rint(values)):
        return False
    tables = sample.users_tables
    for name in frozenset().union(*(part.inputs for part in parts)):
        types = [column.dtype for t in tables if (column := t.column(name)) is not None]
        if not types or any(t.kind != "f" and str(t).lower() != "int64" for t in types):
            return True
    return False
