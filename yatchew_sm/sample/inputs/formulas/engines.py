"""Reading a design's terms from the description that patsy or formulaic keeps of it."""

import ast
import builtins
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from yatchew_sm.runtime.caller import user_names
from yatchew_sm.sample.inputs.tables import Table
from yatchew_sm.sample.inputs.variables import Term, plain_spelling, plain_terms

from .expressions import names_in, read_parts
from .rebuilding import Engine, formulaic_engine, patsy_engine
from .scope import Scope
from .syntax import statsmodels_uses_formulaic, value_names
from .text import split_product, without_level


class FormulaDesign(NamedTuple):
    """What a formula tells us about a design."""

    terms: tuple[Term, ...]  # one for each column
    scope: Scope
    engine: Engine | None = None
    reads_backticks: bool = False  # as formulaic does


class EngineTerm(NamedTuple):
    """A term as its engine describes it."""

    name: str
    columns: Sequence[str]
    factors: Sequence[tuple[str, bool]]  # the code of each, and whether it is categorical


def read_spec(
    spec: Any,
    names: Sequence[str],
    table: Table | None,
    nrows: int,
    *,
    just_built: bool,
    context: Mapping[str, Any] | None = None,
) -> FormulaDesign | None:
    """Read a design's terms from its engine's description; None if no formula made it.

    Columns are matched by name, because after drop_cols= or pickling the description has more of
    them than the design. `just_built` says that the caller's Python names are still those that the
    formula saw. `context` holds those names, if the fit's library kept them.
    """
    is_patsy = hasattr(spec, "factor_infos")
    if is_patsy and spec.factor_infos is None:  # patsy was given a plain matrix.
        return None
    nrows = nrows if table is None else len(table.index)
    scope = (
        _patsy_scope(spec, table, nrows)
        if is_patsy
        else _formulaic_scope(spec, table, nrows, just_built, context or {})
    )
    terms = _patsy_terms(spec) if is_patsy else _formulaic_terms(spec)
    described = _describe(names, terms, scope, multiplies_as_stored=not is_patsy)
    engine = patsy_engine(spec) if is_patsy else formulaic_engine(lambda: spec, scope.names)
    return described._replace(engine=engine, reads_backticks=not is_patsy)


def read_column_names(names: Sequence[str], table: Table) -> FormulaDesign:
    """Read a design's terms from names like C(g)[T.a]:x, if its description was not kept."""
    from formulaic.transforms import TRANSFORMS

    by_factors: dict[tuple[tuple[str, bool], ...], list[str]] = {}
    for name in names:
        if name != "Intercept":
            factors = tuple(map(_factor_named, split_product(name)))
            by_factors.setdefault(factors, []).append(name)
    codes = {code for factors in by_factors for code, _ in factors}
    read = {name for code in codes for name in value_names(code)}
    python_names = _python_names(user_names(), TRANSFORMS)
    # We take every name for a column, except a Python scalar and formulaic's own `contr`.
    columns = {
        n for n in read if n in table or not (np.isscalar(python_names.get(n)) or n == "contr")
    }
    scope = Scope(table, python_names, len(table.index), columns, as_fitted=False)
    terms = (
        EngineTerm(":".join(code for code, _ in factors), found, factors)
        for factors, found in by_factors.items()
    )
    described = _describe(names, terms, scope, multiplies_as_stored=False)
    spec = cache(partial(_spec_of, list(by_factors), "Intercept" in names, scope))
    return described._replace(engine=formulaic_engine(spec, python_names))


def _spec_of(terms: Sequence[Sequence[tuple[str, bool]]], has_constant: bool, scope: Scope) -> Any:
    """Have formulaic describe these terms again, by building them on the whole table."""
    from formulaic import model_matrix

    def spelt(code: str) -> str:
        return f"`{code}`" if scope.is_column(code) else code

    summands = [":".join(spelt(code) for code, _ in factors) for factors in terms]
    read = {name for factors in terms for code, _ in factors for name in names_in(code, scope)}
    frame = pd.DataFrame({name: pd.Series(scope.evaluate(name)).array for name in read})
    formula = " + ".join([str(int(has_constant)), *summands])
    return model_matrix(formula, frame, context=scope.names).model_spec


def _factor_named(name: str) -> tuple[str, bool]:
    """Take the code from a column's name, and tell whether it is categorical.

    Square brackets hold a level in C(g)[T.a], but only a column's number in bs(x, df=4)[1].
    """
    code = without_level(name)
    is_basis = (
        code.endswith(")") and not code.startswith("C(") and name[len(code) + 1 : -1].isdigit()
    )
    return code, code != name and not is_basis


def _describe(
    names: Sequence[str],
    found_terms: Iterable[EngineTerm],
    scope: Scope,
    multiplies_as_stored: bool,
) -> FormulaDesign:
    by_column: dict[str, Term] = {}
    for found in found_terms:
        term = _term_of(found, scope, multiplies_as_stored)
        if term is not None:
            by_column |= dict.fromkeys([*map(plain_spelling, found.columns)], term)
    terms = (by_column.get(plain_spelling(term.name), term) for term in plain_terms(names))
    return FormulaDesign(tuple(terms), scope)


def _term_of(found: EngineTerm, scope: Scope, multiplies_as_stored: bool) -> Term | None:
    """Convert an engine's term to ours; None if it reads no single variable, as for a matrix.

    `multiplies_as_stored` says that the engine multiplies an interaction's factors in their own
    types, so that integers can overflow there too.
    """
    parts = [read_parts(code, categorical, scope) for code, categorical in found.factors]
    if not parts or not all(parts):
        return None
    numeric = tuple(code for code, categorical in found.factors if not categorical)
    code = [code for code, _ in found.factors]
    if multiplies_as_stored and len(numeric) > 1:
        code.append(" * ".join(f"({_quoted(factor, scope)})" for factor in numeric))
    return Term(found.name, sum(parts, ()), numeric, tuple(code))


def _quoted(code: str, scope: Scope) -> str:
    return f"Q({code!r})" if scope.is_column(code) and not code.isidentifier() else code


def _patsy_terms(spec: Any) -> Iterator[EngineTerm]:
    for term, columns in spec.term_slices.items():
        factors = [(f.name(), spec.factor_infos[f].type == "categorical") for f in term.factors]
        yield EngineTerm(term.name(), spec.column_names[columns], factors)


def _formulaic_terms(spec: Any) -> Iterator[EngineTerm]:
    for term, columns in spec.term_slices.items():
        evaluated = [f for f in term.factors if f.eval_method.value != "literal"]
        factors = [(f.expr, f in spec.factor_contrasts) for f in evaluated]
        yield EngineTerm(":".join(f.expr for f in evaluated), spec.column_names[columns], factors)


def _patsy_scope(spec: Any, table: Table | None, nrows: int) -> Scope:
    """Find what a patsy formula's names mean. patsy keeps the Python ones; others are columns."""
    states = [info.state for info in spec.factor_infos.values()]
    kept = ChainMap(*(state["eval_env"].namespace for state in states if "eval_env" in state))
    read = {
        node.id
        for state in states
        for node in ast.walk(ast.parse(state.get("eval_code", "").strip()))
        if isinstance(node, ast.Name)
    }
    columns = {name for name in read if name not in kept and not hasattr(builtins, name)}
    return Scope(table, _python_names(kept, user_names(), vars(patsy.builtins)), nrows, columns)


def _formulaic_scope(
    spec: Any, table: Table | None, nrows: int, just_built: bool, context: Mapping[str, Any]
) -> Scope:
    """Find what a formulaic formula's names mean.

    formulaic keeps no Python names, so we use `context` and then the caller's present names.
    """
    from formulaic.transforms import TRANSFORMS

    columns = {
        str(name)
        for name in spec.variables_by_source.get("data", ())
        if any(role.value == "value" for role in name.roles) and (table is None or "." not in name)
    }
    return Scope(
        table, _python_names(context, user_names(), TRANSFORMS), nrows, columns, just_built
    )


def scope_before_building(table: Table) -> Scope:
    """What the names will mean when statsmodels builds a formula's design from this table."""
    functions = vars(patsy.builtins)
    if statsmodels_uses_formulaic():
        from formulaic.transforms import TRANSFORMS

        functions = TRANSFORMS
    return Scope(table, {**vars(builtins), **functions, **user_names()}, len(table.index))


def _python_names(*layers: Any) -> Mapping[str, Any]:
    return ChainMap(*layers, {"np": np})
