"""The model's controls, as things that new terms can be made from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ..algebra.groupings import ORDINARY_LEVELS
from ..arrays import Floats
from ..estimands.focus import FoundFocus
from ..repair import forms
from ..repair.factors import factor_pieces, level_tests
from ..repair.operands import Operand, find_operands
from ..repair.writing import Writer
from ..sample.columns.regressors import numeric_regressors, with_dose
from ..sample.columns.roles import Role, endogenous_role
from ..sample.columns.selection import Columns
from ..sample.sample import Sample

# Gives a column's values on some of the rows, so that nobody need store them all.
OnRows = Callable[[slice], Floats]


class Side(NamedTuple):
    """What a product may multiply: a centred control, a dummy, or one level of a factor."""

    control: str
    code: str
    on: OnRows
    needs_floats: bool  # Narrow integers could overflow, and booleans would make a factor.


@dataclass(frozen=True)
class Controls:
    numeric: Sequence[Operand]
    sides: Sequence[Side]
    unwritable: Sequence[str]  # those that a formula could not name
    frozen: Sequence[str]  # those that cannot bend without changing what the focus means
    in_the_focus: Sequence[str]  # those that the focus is the product of


def find_controls(sample: Sample, focus: FoundFocus, writer: Writer) -> Controls:
    """The exogenous variables, other than those that change with the focus."""
    design, subject, endogenous = sample.design, focus.subject, endogenous_role(sample)
    moving = frozenset([*subject.places, *subject.unfollowed])
    variables = set(subject.variables)
    sloped = frozenset[str]() if focus.levels else focus.made_from  # for a numeric focus only
    # Beside a square, a curve in the same variable would leave its coefficient no meaning.
    if len(sloped) == 1:
        variables |= sloped
    fixed = Role(variables=endogenous.variables | variables, places=endogenous.places | moving)
    regressors = [one for one in numeric_regressors(sample) if not fixed.covers(one)]
    # So would one in x beside x:g, unless x has a line of its own and the focus is a difference.
    lineless = [one for one in regressors if one.variables & sloped and one.place is None]
    regressors = [one for one in regressors if not any(one is other for other in lineless)]
    frozen = [one.name for one in lineless if with_dose(sample, one).dose is None]
    inside = {name for j in moving for part in design.terms[j].parts for name in part.inputs}
    if not focus.made_from and focus.subject.engine_places:  # as s is, if it is only in I(d / s)
        frozen += sorted(inside - design.variables.keys())
    operands = find_operands(sample, Columns(regressors), writer)
    unwritable = list(dict.fromkeys(one.name for one in regressors if one.name not in operands))
    sides = [_centred_side(x) for x in operands.values()]
    factors = [
        f for f in sample.factors if f.count <= ORDINARY_LEVELS and not fixed.covers_factor(f)
    ]
    for name, pieces in factor_pieces(sample, factors, writer).items():
        for piece in pieces:
            dummies = [(piece.code, piece.columns[0])]
            if piece.term.categorical:
                tests = level_tests(sample, writer, piece) or []
                dummies = [(test, rows.astype(float)) for test, rows in tests]
                unwritable += [] if tests else [name]
            sides += [Side(name, code, values.__getitem__, True) for code, values in dummies]
    sources = Role(
        variables=focus.made_from,
        places=frozenset(
            j for j in design.varying if design.terms[j].is_function_of(focus.made_from)
        ),
    )
    in_the_focus = [one.name for one in regressors if sources.covers(one)]
    in_the_focus += [one.name for one in factors if sources.covers_factor(one)]
    return Controls(list(operands.values()), sides, unwritable, frozen, in_the_focus)


def on_rows(form: forms.Form, x: Operand) -> OnRows:
    return partial(_evaluate, form, x.values)


def _evaluate(form: forms.Form, values: Floats, rows: slice) -> Floats:
    return form.of(values[rows])


def _centred_side(x: Operand) -> Side:
    form = forms.standardised(x, forms.round_centre(x), 3)
    return Side(x.name, form.code, on_rows(form, x), x.is_narrow and form.code == x.bracketed)
