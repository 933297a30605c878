"""The model's numeric regressors: one for each variable, however many columns it feeds."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.sample.inputs.values import is_two_valued
from yatchew_sm.sample.inputs.variables import Part, Term, Variable
from yatchew_sm.sample.sample import Sample

from .doses import Dose, as_dose, dose_in_columns, dose_in_product
from .stored import stored_parents


@dataclass(frozen=True)
class Regressor:
    """A numeric variable as the tests see it: np.log(x), if that is what the model has."""

    name: str
    values: Floats  # may be the caller's own
    place: int | None  # in the design, if it is one of its columns
    variables: frozenset[str]  # a term that is made from these alone is a function of it
    covers: tuple[int, ...] = ()  # other columns that are made from it alone
    note: str = ""
    dose: Dose | None = None  # usually set by `with_dose`

    @property
    def places(self) -> tuple[int, ...]:
        """Its own column, if it has one, and those that it covers."""
        return self.covers if self.place is None else (self.place, *self.covers)


def design_column(sample: Sample, place: int) -> Regressor:
    """Make a regressor of one column of the design.

    A column such as np.log(x) represents the variable x. A product such as x:z represents neither.
    """
    parts = sample.design.terms[place].parts
    single = (
        len({part.variable for part in parts}) == 1 and not sample.design.terms[place].categorical
    )
    variables = frozenset([parts[0].variable] if single else [])
    return Regressor(sample.design.names[place], sample.design.matrix[:, place], place, variables)


def with_dose(sample: Sample, regressor: Regressor) -> Regressor:
    """Record on a regressor whether it is a dose, or a product that contains one."""
    if regressor.dose is not None:
        return regressor
    if regressor.variables or regressor.place is None:
        dose = as_dose(sample, regressor.name, regressor.values, regressor.variables)
    else:
        dose = dose_in_product(sample, regressor.place)
    return replace(regressor, dose=dose)


def numeric_regressors(sample: Sample) -> list[Regressor]:
    """The model's numeric regressors, in the design's order. Factors and dummies are left out."""
    found: dict[tuple[int, str], Regressor] = {}
    for variable in sample.design.variables.values():
        for regressor in _regressors_for(sample, variable):
            place = variable.places[0] if regressor.place is None else regressor.place
            found[place, variable.name if regressor.place is None else ""] = regressor
    return _absorb_stored([found[key] for key in sorted(found, key=lambda key: key[0])])


def _regressors_for(sample: Sample, variable: Variable) -> list[Regressor]:
    """Choose what to order by for one variable: usually one column, or none for a factor."""
    own = {
        part: places[0]
        for part in variable.parts
        if len(places := sample.design.own_places(part)) == 1
    }
    parts = [
        part
        for part in variable.parts
        if not part.categorical and (part not in own or own[part] in sample.design.numeric)
    ]
    if not parts or _is_made_of_other_variables(sample, parts[0]):
        return []
    if _is_lone_product(sample, variable):
        return [design_column(sample, j) for j in variable.places if j in sample.design.numeric]
    best = min(parts, key=lambda part: (not part.increasing, part not in own, not part.bare))
    if best.increasing and best in own:
        regressor: Regressor | None = design_column(sample, own[best])
    else:
        regressor = _from_the_data(sample, variable, best, len(parts) == 1, own.get(best))
    if regressor is None:
        dose = dose_in_columns(sample, best.code, variable.places)
        if dose is None:
            return _column_by_column(sample, variable)
        return [Regressor(best.code, dose.values, None, frozenset([variable.name]), dose=dose)]
    if is_two_valued(regressor.values):
        return []
    alone = [j for j in variable.places if sample.design.terms[j].is_function_of([variable.name])]
    covers = tuple(j for j in alone if j != regressor.place and j in sample.design.numeric)
    return [replace(regressor, covers=covers)]


def _is_made_of_other_variables(sample: Sample, part: Part) -> bool:
    """Whether a part only combines the model's other variables, as I(x / z) does x and z."""
    return len(part.inputs) > 1 and part.inputs <= sample.design.variables.keys()


def _is_lone_product(sample: Sample, variable: Variable) -> bool:
    """Whether a variable appears only in a product, as in price:quantity with no main effects."""
    place, *others = variable.places
    term = sample.design.terms[place]
    lone = all(sample.design.variables[part.variable].places == (place,) for part in term.parts)
    return lone and not others and len(term.parts) > 1 and not term.categorical


def _from_the_data(
    sample: Sample, variable: Variable, part: Part, only_part: bool, place: int | None
) -> Regressor | None:
    """Read a variable's values from the user's table; None if they are no longer as fitted.

    If the model has only one function of it, and that keeps its order, the function is used.
    """
    name = part.code if part.increasing and not part.bare else variable.name
    values = sample.lookup.vector(name)
    if values is None or not is_as_fitted(sample, variable):
        return None
    variables = frozenset([variable.name])
    if only_part and not part.increasing:
        form = sample.lookup.vector(part.code) if place is None else sample.design.matrix[:, place]
        if form is not None and (is_two_valued(form) or _keeps_order(values, form)):
            return Regressor(part.code, form, place, variables)
    return Regressor(name, values, None, variables)


def _keeps_order(values: Floats, form: Floats) -> bool:
    """Whether `form` rises or falls throughout the range of `values`."""
    order = np.argsort(values)
    steps = np.diff(form[order])[np.diff(values[order]) > 0]
    # A few steps may be lost to float32, but the flat arm of a kink is more than a few.
    flat = np.count_nonzero(steps == 0) > len(steps) / 20
    return not flat and bool(np.all(steps >= 0) or np.all(steps <= 0))


def is_as_fitted(sample: Sample, variable: Variable) -> bool:
    """Whether the user's table, which may have been edited since, still gives the design."""
    scope = sample.lookup.scope
    was_fitted = sample.estimates is not None or sample.has_fitted_columns
    if scope is None or not was_fitted or sample.lookup.made_the_design:
        return True
    terms = dict.fromkeys(sample.design.terms[j] for j in variable.places)
    matches = [_gives_its_columns(sample, term) for term in terms if term.numeric_code]
    if True in matches or False not in matches:
        return True
    # Today's value of K in bs(x, df=K) says nothing about x.
    codes = [code for term in terms for code in term.numeric_code]
    return not scope.as_fitted and any(scope.reads_python_names(code) for code in codes)


def _gives_its_columns(sample: Sample, term: Term) -> bool | None:
    """Whether evaluating a term gives its columns again; None if it cannot be evaluated.

    In a product with a factor, each value of a column is either the numeric part or 0.
    """
    matrices = [sample.lookup.numbers(code) for code in term.numeric_code]
    firsts = [matrix[:, 0] for matrix in matrices if matrix is not None]
    if len(firsts) < len(matrices):
        return None
    product = reduce(np.multiply, firsts)
    error = 1e-5 * np.abs(product).max()
    columns = (sample.design.matrix[:, j] for j in sample.design.term_places[term])
    return any(np.all((np.abs(column - product) <= error) | (column == 0)) for column in columns)


def _column_by_column(sample: Sample, variable: Variable) -> list[Regressor]:
    """Make a regressor of each of a variable's columns, when its own values cannot be read."""
    places = [j for j in variable.places if not is_two_valued(sample.design.matrix[:, j])]
    places = [j for j in places if sample.design.terms[j].is_function_of([variable.name])] or places
    note = (
        f"The data no longer gives {variable.name} as it was fitted, so its columns are taken one "
        "by one. Fit the formula again, or name it in exog_cols with data=."
    )
    scope = sample.lookup.scope
    if scope is not None and not scope.as_fitted and scope.evaluate(variable.name) is None:
        note = (
            f"The fit did not keep {variable.name}, so its columns are taken one by one. "
            "Pass the table that has it as data=."
        )
    return [replace(design_column(sample, j), note=note if places[1:] else "") for j in places]


def _absorb_stored(regressors: list[Regressor]) -> list[Regressor]:
    """Merge into x any regressor that is a square, a log or a spline of x from the table."""
    parents = stored_parents([regressor.values for regressor in regressors])
    kept = []
    for k, regressor in enumerate(regressors):
        if k not in parents:
            children = [regressors[child] for child, parent in parents.items() if parent == k]
            more = [j for child in children for j in child.places]
            kept.append(
                replace(
                    regressor,
                    covers=(*regressor.covers, *more),
                    variables=regressor.variables.union(*(child.variables for child in children)),
                )
            )
    return kept
