"""The model's regressors and factors, as things that a new term can be made from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..inputs.factors import Factor
from ..inputs.formulas.scope import as_matrix
from ..inputs.variables import Part, Term
from ..sample.columns.regressors import Regressor
from ..sample.columns.selection import Columns
from ..sample.sample import Sample
from .changes import Piece
from .writing import Writer


@dataclass(frozen=True, eq=False)
class Operand:
    regressor: Regressor
    code: str  # Python's, for its values
    itself: Piece
    lowest: float  # in the whole table, since the formula is also run on rows that are dropped
    is_narrow: bool  # whether it may be stored in integers that arithmetic would overflow
    can_be_replaced: bool
    identity: str

    @property
    def name(self) -> str:
        return self.regressor.name

    @property
    def values(self) -> Floats:
        return self.regressor.values

    def piece(self, code: str, values: Floats, *, increasing: bool = False) -> Piece:
        """A function of this operand."""
        parts = self.itself.term.parts
        variable = parts[0].variable if len(parts) == 1 else self.code
        inputs = frozenset().union(*(part.inputs for part in parts))
        part = Part(code, variable, inputs, increasing=increasing)
        return Piece(Term(code, (part,)), values[None])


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
    else:
        term = sample.design.terms[place]
        if term.categorical or len(sample.design.term_places.get(term, ())) != 1:
            return None
        parts, code = term.parts, " * ".join(writer.spell_column(place))
        is_sure = bool(term.code) or sample.lookup.scope is None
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
        itself=Piece(Term(writer.as_factor(code), parts), values[None]),
        lowest=_lowest(sample, code, values),
        is_narrow=_is_narrow(sample, parts, values),
        can_be_replaced=place is not None and stands_alone and writer.can_replace(place),
        identity=writer.identity,
    )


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
    tables = sample.lookup.tables[0 if sample.source.keeps_types else 1 :]
    for name in frozenset().union(*(part.inputs for part in parts)):
        types = [column.dtype for t in tables if (column := t.column(name)) is not None]
        if not types or any(t.kind != "f" and str(t).lower() != "int64" for t in types):
            return True
    return False


def factor_pieces(
    sample: Sample, factors: Sequence[Factor], writer: Writer
) -> dict[str, tuple[Piece, ...]]:
    """The factors and dummies that have columns, under the names that the scan gives them."""
    found = {}
    for factor in factors:
        places = list(factor.places[len(factor.places) == factor.count :])  # One is the base.
        pieces = []
        for term in dict.fromkeys(sample.design.terms[j] for j in places):
            own = [j for j in places if sample.design.terms[j] == term]
            code = writer.as_factor(writer.spell_column(own[0])[0])
            pieces.append(Piece(Term(code, term.parts), sample.design.matrix[:, own].T))
        if pieces and (sample.lookup.scope is None or sample.design.terms[places[0]].code):
            found[factor.name] = tuple(pieces)
    return found


def effect_pieces(sample: Sample, writer: Writer, name: str) -> tuple[Piece, ...]:
    """The dummies of an absorbed factor, if it is a column that a formula could name."""
    effect = next((effect for effect in sample.effects if effect.name == name), None)
    is_column = not sample.source.effect_terms and name in sample.lookup.column_names()
    if effect is None or not is_column:
        return ()
    code = f"C({writer.quote(name)})"
    part = Part(code, name, frozenset([name]), categorical=True)
    return (Piece(Term(code, (part,)), np.eye(effect.count)[1:, effect.codes]),)
