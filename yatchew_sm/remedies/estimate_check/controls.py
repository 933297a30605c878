"""Finding the model's controls: the variables from which new terms may be made."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.groupings import ORDINARY_LEVELS
from yatchew_sm.arrays import Floats
from yatchew_sm.remedies.estimands.focus import FoundFocus
from yatchew_sm.remedies.terms.changes import Piece, Spellings
from yatchew_sm.remedies.terms.factors import effect_pieces, factor_pieces, level_tests
from yatchew_sm.remedies.terms.operands import Operand, find_operands
from yatchew_sm.remedies.terms.writing import Writer
from yatchew_sm.sample.columns.regressors import numeric_regressors, with_dose
from yatchew_sm.sample.columns.roles import Role, endogenous_role
from yatchew_sm.sample.columns.selection import OrderingColumns
from yatchew_sm.sample.sample import Sample


class ControlColumn(NamedTuple):
    """A control's values, or the dummy of one level of a factor."""

    control: str
    spellings: Spellings  # the ways to write it in a formula, from the plainest to the safest
    values: Floats
    built_on: tuple[Piece, ...]  # the model's own terms that it is made from


@dataclass(frozen=True)
class Controls:
    numeric: Sequence[Operand]
    dummies: Sequence[ControlColumn]
    unwritable: Sequence[str]  # those that a formula could not name
    frozen: Sequence[str]  # those in which a curve would change the meaning of the focus
    in_the_focus: Sequence[str]  # those that the focus is the product of


def find_controls(sample: Sample, focus: FoundFocus, writer: Writer) -> Controls:
    """The exogenous variables, other than those that change with the focus."""
    design, subject, endogenous = sample.design, focus.subject, endogenous_role(sample)
    moving = frozenset([*subject.places, *subject.unfollowed])
    variables = set(subject.variables)
    sloped = frozenset[str]() if focus.levels else focus.made_from  # for a numeric focus only
    # If the focus is a square, a curve in its variable would leave its coefficient no meaning.
    if len(sloped) == 1:
        variables |= sloped
    fixed = Role(variables=endogenous.variables | variables, places=endogenous.places | moving)
    regressors = [one for one in numeric_regressors(sample) if not fixed.covers(one)]
    # The same holds for a curve in x if the focus is x:g. But if x has a main effect, the focus is
    # a difference of slopes, and keeps that meaning.
    lineless = [one for one in regressors if one.variables & sloped and one.place is None]
    regressors = [one for one in regressors if not any(one is other for other in lineless)]
    frozen = [one.name for one in lineless if with_dose(sample, one).dose is None]
    inside = {name for j in moving for part in design.terms[j].parts for name in part.inputs}
    if not focus.made_from and focus.subject.engine_places:  # such as s, if it is only in I(d / s)
        frozen += sorted(inside - design.variables.keys())
    operands = find_operands(sample, OrderingColumns(regressors), writer)
    unwritable = list(dict.fromkeys(one.name for one in regressors if one.name not in operands))
    factors = [
        f for f in sample.factors if f.count <= ORDINARY_LEVELS and not fixed.covers_factor(f)
    ]
    sources = Role(
        variables=focus.made_from,
        places=frozenset(
            j for j in design.varying if design.terms[j].is_function_of(focus.made_from)
        ),
    )
    in_the_focus = [one.name for one in regressors if sources.covers(one)]
    in_the_focus += [one.name for one in factors if sources.covers_factor(one)]
    dummies: list[ControlColumn] = []
    for name, pieces in factor_pieces(sample, factors, writer).items():
        if pieces[0].term.categorical:
            dummies += (levels := _levels(sample, writer, name, pieces[0]))
            unwritable += [] if levels else [name]
            continue
        # Dummies that the user made are taken as separate controls, since whether they look like
        # one factor depends on how they were coded.
        for piece in pieces:
            own_name = piece.code if pieces[1:] and name not in in_the_focus else name
            spellings = (piece.code, f"np.float64({piece.code})")
            dummies.append(ControlColumn(own_name, spellings, piece.columns[0], (piece,)))
    for effect in sample.effects:  # An absorbed factor is a control, just as its dummies would be.
        if effect.count <= ORDINARY_LEVELS and not fixed.covers_factor(effect):
            for piece in effect_pieces(sample, writer, effect.name):
                dummies += _levels(sample, writer, effect.name, piece)
    return Controls(list(operands.values()), dummies, unwritable, frozen, in_the_focus)


def _levels(sample: Sample, writer: Writer, name: str, piece: Piece) -> list[ControlColumn]:
    """A dummy for each level of a factor, or just one if it has two levels.

    The base level gets one too, so that the choice of terms does not depend on the coding.
    """
    tests = sorted(level_tests(sample, writer, piece) or [], key=lambda test: test.is_base)
    found = [ControlColumn(name, one.spellings, one.rows.astype(float), (piece,)) for one in tests]
    if len(tests) == len(piece.columns):  # The design's names do not give the base's label.
        rest = f"(1 - {' - '.join(one.spellings[0] for one in found)})"
        found.append(
            ControlColumn(name, (rest,), 1 - np.sum([one.values for one in found], 0), (piece,))
        )
    return found[:1] if len(piece.columns) == 1 else found
