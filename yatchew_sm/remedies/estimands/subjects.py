"""Recomputing the design's columns when one variable, the *subject*, is set to other values.

The formula's terms are rebuilt by its own engine, patsy or formulaic. A *stored* column, which the
user computed beforehand, is recomputed if the data show it to be a function of the subject, or such
a function times one other column. A column that we can recompute is *followed*.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.piecewise import Piecewise
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.output.words import join_names
from yatchew_sm.sample.columns import stored
from yatchew_sm.sample.columns.regressors import Regressor
from yatchew_sm.sample.inputs.design import Design, Multiplicand, Recipe
from yatchew_sm.sample.inputs.factors import Factor
from yatchew_sm.sample.inputs.formulas.expressions import names_in
from yatchew_sm.sample.inputs.formulas.rebuilding import build_columns
from yatchew_sm.sample.inputs.values import is_two_valued
from yatchew_sm.sample.inputs.variables import Term
from yatchew_sm.sample.sample import Sample

ROWS_AT_ONCE, CHECKED_ROWS = 50_000, 300
# In a `ColumnsByPlace`, the key of the values that effects are per unit of, such as log(x).
SCALE = -1

# Columns, by their positions in the design.
ColumnsByPlace = dict[int, Floats]
# Gives some columns on these rows, with the variable set to these values.
Rebuild = Callable[[Ints, Floats], ColumnsByPlace]


class CannotFollow(ValueError):
    """Some columns depend on a variable, and we cannot tell what they would be if it changed."""

    def __init__(self, variable: str, columns: list[str]) -> None:
        depend, them = ("depend", "them") if columns[1:] else ("depends", "it")
        self.cause = (
            f"{join_names(columns)} {depend} on {variable} in a way that cannot be reproduced"
        )
        super().__init__(
            f"The average effect of {variable} cannot be found: {self.cause}. Write {them} in the "
            f"formula, row by row from {variable} and other columns, and pass the table as data=."
        )


@dataclass(frozen=True, eq=False)
class Subject:
    """A variable whose effect is wanted, with the means to recompute the columns that it feeds.

    It can be a number, a factor, or one column of the design on its own.
    """

    name: str
    design: Design
    values: Floats  # those that we set: x if the model has np.log(x); for a factor, its codes
    variables: frozenset[str]
    is_factor: bool
    scale_place: int | None  # of the column that effects are per unit of, if not of `values`
    by_engine: Rebuild | None  # rebuilds the columns at `engine_places`
    engine_places: tuple[int, ...]
    functions: Mapping[int, Callable[[Floats], Floats]]  # columns that depend on `values` alone
    products: Mapping[int, stored.StoredProduct]  # in order, since one may be made from another
    unfollowed: tuple[int, ...]  # columns that depend on it, but cannot be recomputed
    # The columns of our new terms that depend on it, each as a product of vectors.
    added: Mapping[int, tuple[Multiplicand, ...]] = field(default_factory=dict)

    @property
    def places(self) -> list[int]:
        """The columns that change with it."""
        return sorted({*self.engine_places, *self.functions, *self.products, *self.added} - {SCALE})

    @property
    def scale(self) -> Floats:
        """The values that an effect is per unit of."""
        return self.values if self.scale_place is None else self.design.matrix[:, self.scale_place]

    @property
    def has_a_stored_spline(self) -> bool:
        return _has_a_spline(self.functions)

    def require_followed(self) -> "Subject":
        if self.unfollowed:
            raise CannotFollow(self.name, self.design.term_names(self.unfollowed))
        return self

    def columns(self, rows: Ints, values: Floats) -> ColumnsByPlace:
        """The columns that change with it, if these rows had these values.

        The values that effects are per unit of are there too, under the key SCALE.
        """
        found = {} if self.by_engine is None else self.by_engine(rows, values)
        found |= {j: function(values) for j, function in self.functions.items()}
        for j, product in self.products.items():
            found[j] = product(found[product.mover], self.design.matrix[rows, product.partner])
        found[SCALE] = values if self.scale_place is None else found[self.scale_place]
        return found | {
            j: np.prod([self._multiplicand(one, rows, found) for one in product], axis=0)
            for j, product in self.added.items()
        }

    def in_design(self, changed: Design) -> "Subject":
        """The subject in a design to which we have added terms."""
        traced = {j: tuple(map(self._traced, one)) for j, one in changed.products.items()}
        return replace(
            self, added={j: one for j, one in traced.items() if any(map(self._moves, one))}
        )

    def _traced(self, one: Multiplicand) -> Multiplicand:
        """If a dummy changes with the subject, as `x > 0` does, find its column in the design."""
        design = self.design
        moving = [j for j in self.places if set(design.terms[j].parts) == set(one.term.parts)]
        if one.recipe is not None or self._moves(one) or not moving:
            return one
        for j in moving:
            if np.array_equal(design.matrix[:, j], one.values):
                return one._replace(recipe=Recipe(design.names[j], j))
        raise CannotFollow(self.name, [one.term.name])

    def _moves(self, one: Multiplicand) -> bool:
        """Whether this part of a new term changes with the subject."""
        if one.recipe is not None:
            return one.recipe.name == self.name or one.recipe.place in self.places
        return self.is_factor and _is_function_of(one.term, self.variables)

    def _multiplicand(self, one: Multiplicand, rows: Ints, found: ColumnsByPlace) -> Floats:
        """The values of one part of a new term, given the recomputed columns."""
        if not self._moves(one):
            return one.values[rows]
        if one.recipe is None:
            return one.values[self._row_of_level[found[SCALE].astype(np.intp)]]
        name, place, of = one.recipe
        return of(found[SCALE if name == self.name or place is None else place])

    @cached_property
    def _row_of_level(self) -> Ints:
        return np.unique(self.values, return_index=True)[1]


def regressor_subject(sample: Sample, regressor: Regressor) -> Subject:
    """The subject for a numeric regressor.

    For np.log(x), it is x that is changed, but effects are per unit of the log.
    """
    design, place, values = sample.design, regressor.place, regressor.values
    if place is not None and not np.array_equal(design.matrix[:, place], values):
        place = None
    parts = design.parts if place is None else design.terms[place].parts
    named = [
        one for one in parts if place is not None or regressor.name in (one.code, one.variable)
    ]
    variables = frozenset(one.variable for one in named)
    if len(variables) != 1 and place is not None:
        return column_subject(sample, place)
    involved = [j for j in design.varying if design.terms[j].involves(variables)]
    draft = _draft(sample, regressor.name, values, variables)
    if place is not None and involved == [place]:
        return _followed(replace(draft, functions={place: np.asarray}))
    variable = min(variables, default="")
    raw = sample.lookup.vector(variable) if _can_be_set(sample, variable) else None
    is_itself = raw is not None and np.array_equal(raw, values)
    if raw is not None and (is_itself or place is not None):
        built = _with_engine(sample, replace(draft, values=raw), variable, involved, np.asarray)
        if is_itself or place in built.engine_places:
            return _followed(replace(built, scale_place=None if is_itself else place))
    return _followed(replace(draft, functions={} if place is None else {place: np.asarray}))


def variable_subject(
    sample: Sample,
    name: str,
    values: Floats,
    to_raw: Callable[[Floats], Floats] | None = np.asarray,
) -> Subject:
    """The subject for a variable, in whatever forms the model has it.

    If the values are a transform of it, `to_raw` is the inverse transform, or None if unknown.
    """
    design, variables = sample.design, frozenset([name])
    involved = [j for j in design.varying if design.terms[j].involves(variables)]
    copies = [j for j in involved if np.array_equal(design.matrix[:, j], values)]
    draft = _draft(sample, name, values, variables)
    draft = replace(draft, functions=dict.fromkeys(copies, np.asarray))
    if to_raw is not None and _can_be_set(sample, name):
        others = [j for j in involved if j not in copies]
        draft = _with_engine(sample, draft, name, others, to_raw)
    return _followed(draft)


def factor_subject(sample: Sample, factor: Grouping) -> Subject:
    """The subject for a factor or a dummy.

    If it is made from a number, as x > 0 is, that number's other terms are held fixed.
    """
    design, places = sample.design, factor.places if isinstance(factor, Factor) else ()
    parts = [part for j in places for part in design.terms[j].parts]
    parts = parts or [part for part in design.parts if part.code == factor.name]
    variables = frozenset(part.variable for part in parts) or frozenset([factor.name])
    rows = np.unique(factor.codes, return_index=True)[1]

    def by_level(values: np.ndarray) -> Callable[[Floats], np.ndarray]:
        return lambda codes: values[codes.astype(np.intp)]

    draft = _draft(sample, factor.name, factor.codes.astype(float), variables)
    draft = replace(
        draft, is_factor=True, functions={j: by_level(design.matrix[rows, j]) for j in places}
    )
    variable, codes = min(variables), {part.code for part in parts}
    others = [j for j in design.varying if j not in places]
    involved = [j for j in others if design.terms[j].involves(variables)]
    labels = sample.lookup.labels_of(variable) if _can_be_set(sample, variable) else None
    if len(variables) == 1 and labels is not None and labels.nunique() == factor.count:
        draft = _with_engine(sample, draft, variable, involved, by_level(labels.array[rows]))
    elif not all(
        part.bare or (part.categorical and part.code == f"C({part.variable})") for part in parts
    ):
        involved = [j for j in others if codes & {part.code for part in design.terms[j].parts}]
    return _followed(draft, involved)


def column_subject(sample: Sample, place: int) -> Subject:
    """The subject for one column, such as x:z or a square, changed on its own.

    Only the columns that are products of it change with it.
    """
    design = sample.design
    draft = _draft(sample, design.names[place], design.matrix[:, place], frozenset())
    draft = replace(draft, functions={place: np.asarray})
    others = [j for j in design.varying if j != place]
    return replace(
        draft, products=stored.stored_products(design, {place: draft.values}, others, others)
    )


def _draft(sample: Sample, name: str, values: Floats, variables: frozenset[str]) -> Subject:
    """A subject that no column follows yet."""
    return Subject(name, sample.design, values, variables, False, None, None, (), {}, {}, ())


def _has_a_spline(functions: Mapping[int, object]) -> bool:
    return any(isinstance(one, Piecewise) and one.is_spline for one in functions.values())


def _is_function_of(term: Term, variables: Collection[str]) -> bool:
    return bool(term.parts) and term.is_function_of(variables)


def _can_be_set(sample: Sample, variable: str) -> bool:
    """Whether the formula reads it by name, so that its engine can be given other values."""
    scope = sample.lookup.scope
    return scope is not None and names_in(variable, scope) == {variable}


def _with_engine(
    sample: Sample,
    subject: Subject,
    variable: str,
    places: list[int],
    spell: Callable[[Floats], np.ndarray],
) -> Subject:
    """Have the formula's engine rebuild those of these columns that it can.

    As a check, it must reproduce them from an unrepresentative few of the rows. A term such as x -
    x.mean() fails that, as it should: raising x in every row would not change it at all.
    """
    design, lookup = sample.design, sample.lookup
    engine, scope = lookup.engine, lookup.scope
    if engine is None or scope is None or not places:
        return subject
    terms = {*design.terms, *sample.reduced_form.design.terms}  # The engine may build them all.
    read = {name for term in terms for code in term.code for name in names_in(code, scope)}
    table = {name: one.array for name in read if (one := lookup.labels_of(name)) is not None}

    def rebuild_some(places: list[int]) -> Rebuild:
        def chunk(rows: Ints, values: Floats) -> Floats:
            frame = pd.DataFrame({name: one[rows] for name, one in table.items()})
            frame[variable] = spell(values)
            return build_columns(engine, frame, [design.names[j] for j in places])

        def rebuild(rows: Ints, values: Floats) -> ColumnsByPlace:
            cuts = [
                slice(first, first + ROWS_AT_ONCE) for first in range(0, len(rows), ROWS_AT_ONCE)
            ]
            stack = np.hstack([chunk(rows[cut], values[cut]) for cut in cuts])
            return dict(zip(places, stack, strict=True))

        return rebuild

    ascending = np.argsort(subject.values, kind="stable")[: sample.nobs * 2 // 3]
    lopsided = ascending[:: max(1, len(ascending) // CHECKED_ROWS)]
    rows = np.unique([*lopsided, *np.array(design.extreme_rows)[:, places].ravel()])
    rebuilt, (lows, highs) = rebuild_some(places)(rows, subject.values[rows]), design.ranges
    wrong = {
        design.terms[j]
        for j in places
        if not np.allclose(rebuilt[j], design.matrix[rows, j], 1e-6, 1e-6 * (highs[j] - lows[j]))
    }
    kept = [j for j in places if design.terms[j] not in wrong]
    return (
        replace(subject, by_engine=rebuild_some(kept), engine_places=tuple(kept))
        if kept
        else subject
    )


def _followed(subject: Subject, involved: Collection[int] | None = None) -> Subject:
    """Add the columns that the data show to be functions or products of the subject.

    `involved` lists the columns whose terms name it. Any of those that cannot be recomputed is
    marked as unfollowed, as is any other that seems to depend on it.
    """
    design = subject.design
    if involved is None:
        involved = [j for j in design.varying if design.terms[j].involves(subject.variables)]
    functions = dict(subject.functions)
    others = set(design.varying).difference(subject.places)
    found = {} if subject.is_factor else stored.stored_functions(design, subject.values, others)
    functions |= found
    others -= found.keys()
    movers = {j: design.matrix[:, j] for j in (*functions, *subject.engine_places)}
    if (
        not subject.is_factor
        and subject.scale_place is None
        and np.asarray not in functions.values()
    ):
        movers, functions = {SCALE: subject.values, **movers}, {**functions, SCALE: np.asarray}
    products = stored.stored_products(design, movers, others, others.difference(involved))
    others -= products.keys()
    unfollowed = others.intersection(involved)
    partners = {one.partner for one in products.values()}
    if not subject.is_factor:
        unfollowed.update(stored.tied_by_powers(design, subject.values, others))
    if _has_a_spline(found):  # It may have more columns.
        unfollowed |= stored.likely_functions(design, subject.values, others & {*design.numeric})
    for column in movers.values() if subject.is_factor else ():
        if is_two_valued(column):
            unfollowed.update(stored.nested_in(design, column, others - partners))
    return replace(
        subject, functions=functions, products=products, unfollowed=tuple(sorted(unfollowed))
    )
