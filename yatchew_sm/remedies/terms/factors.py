"""The model's factors and absorbed effects, as terms from which to build interactions."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.arrays import Flags
from yatchew_sm.sample.inputs.design import Multiplicand
from yatchew_sm.sample.inputs.factors import Factor
from yatchew_sm.sample.inputs.variables import Part, Term
from yatchew_sm.sample.sample import Sample

from .changes import Piece, Spellings
from .writing import Writer


class LevelTest(NamedTuple):
    """A comparison that picks out one level of a factor."""

    spellings: Spellings  # the ways to write it, such as (g == 'b')
    rows: Flags  # whether each row has that level
    is_base: bool


def factor_pieces(
    sample: Sample, factors: Sequence[Factor], writer: Writer
) -> dict[str, tuple[Piece, ...]]:
    """The terms of each factor or dummy that has columns in the design, by its name in the scan."""
    found = {}
    for factor in factors:
        # If every level has a column, the first is dropped as the base.
        places = list(factor.places[len(factor.places) == factor.count :])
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


def level_pieces(sample: Sample, writer: Writer, piece: Piece) -> list[Piece] | None:
    """Split a factor's term into a dummy for each level but the base.

    Returns None if the levels' labels are not known.
    """
    tests = level_tests(sample, writer, piece)
    if tests is None:
        return None
    part, pieces = piece.term.parts[0], []
    for test in (one for one in tests if not one.is_base):
        picked = Part(test.spellings[0], part.variable, part.inputs, picks_a_level=True)
        dummy = test.rows.astype(float)
        product = (Multiplicand(piece.term, dummy),)
        term = Term(picked.code, (picked,))
        pieces.append(Piece(term, dummy[None], test.spellings, (piece,), (product,)))
    return pieces


def level_tests(sample: Sample, writer: Writer, piece: Piece) -> list[LevelTest] | None:
    """The comparisons that pick each level of a factor; None if its labels are not known."""
    part = piece.term.parts[0]
    name = writer.spell(part.variable)
    return _levels_in_data(sample, part, name) or _levels_in_names(sample, part, name)


def _levels_in_data(sample: Sample, part: Part, name: str) -> list[LevelTest] | None:
    """The comparisons for a factor's levels, from its labels in the user's table."""
    labels, levels = sample.lookup.labels_of(part.variable), sample.lookup.labels_of(part.code)
    if any(effect.name == part.variable for effect in sample.effects):  # No formula has read it.
        labels = levels = sample.lookup.column(part.variable)
    if labels is None or levels is None or labels.nunique() != levels.nunique():
        return None
    codes = pd.factorize(labels, sort=True)[0]
    numbers, firsts = np.unique(codes, return_index=True)
    firsts = firsts[numbers >= 0]  # linearmodels fits a missing label as if it were the base.
    # The base is the model's own, whose rows are 0 in each of the factor's columns.
    own = sample.design.own_places(part) if part.variable in sample.design.variables else []
    base = np.argmin(sample.design.matrix[firsts][:, own].any(axis=1))
    tests = []
    for k, row in enumerate(firsts):
        (label,), plain = labels.iloc[[row]].tolist(), []
        if type(label) in (str, int, float, bool):
            plain.append(f"({name} == {label!r})")
        if isinstance(labels.dtype, pd.CategoricalDtype):
            plain.append(f"({name}.cat.codes == {labels.cat.codes.iloc[row]})")
        tests.append(LevelTest((*plain, _as_text(name, str(label))), codes == k, k == base))
    return tests


def _levels_in_names(sample: Sample, part: Part, name: str) -> list[LevelTest] | None:
    """The same from column names such as g[T.b], for a fit that did not keep its data."""
    design, tests = sample.design, []
    is_plain = part.bare or part.code == f"C({part.variable})"
    for j in design.own_places(part) if is_plain and part.variable in design.variables else ():
        in_brackets, after_a_dot = r"\[(?:T\.)?(.*)\]", r"\.(.*)"
        pattern = f"{re.escape(part.code)}(?:{in_brackets}|{after_a_dot})"
        named = re.fullmatch(pattern, design.names[j], re.DOTALL)
        if named is None:
            return None
        label = named[2] if named[1] is None else named[1]
        tests.append(LevelTest((_as_text(name, label),), design.matrix[:, j] != 0, False))
    return tests or None


def _as_text(name: str, label: str) -> str:
    """Code that compares a column of any type with a label, as text.

    Unusual characters are written with chr(), so that they cannot confuse a formula's parser.
    """
    parts = re.findall(r"([\w .,-]+)|(.)", label, re.DOTALL)
    text = " + ".join(repr(plain) if plain else f"chr({ord(other)})" for plain, other in parts)
    return f"({name}.astype('O').astype('str') == {text or repr('')})"
