"""From patsy's or formulaic's description of a design to its terms."""

import ast
import builtins
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import patsy.builtins

from ...errors import user_names
from ..tables import Table
from ..variables import Term, plain_spelling, plain_terms
from .expressions import read_parts
from .scope import Scope


class FormulaDesign(NamedTuple):
    terms: tuple[Term, ...]  # one for each column
    scope: Scope


class EngineTerm(NamedTuple):
    name: str
    columns: Sequence[str]
    factors: Sequence[tuple[str, bool]]  # the code of each, and whether it is categorical


def read_spec(
    spec: Any, names: Sequence[str], table: Table | None, nrows: int, *, just_built: bool
) -> FormulaDesign | None:
    """Columns are matched by name: after drop_cols= or pickling, the spec has more of them."""
    is_patsy = hasattr(spec, "factor_infos")
    if is_patsy and spec.factor_infos is None:  # It describes a plain matrix.
        return None
    nrows = nrows if table is None else len(table.index)
    scope = (
        _patsy_scope(spec, table, nrows)
        if is_patsy
        else _formulaic_scope(spec, table, nrows, just_built)
    )
    by_column: dict[str, Term] = {}
    for found in _patsy_terms(spec) if is_patsy else _formulaic_terms(spec):
        term = _term_of(found, scope, multiplies_as_stored=not is_patsy)
        if term is not None:
            by_column |= dict.fromkeys([*map(plain_spelling, found.columns)], term)
    terms = (by_column.get(plain_spelling(term.name), term) for term in plain_terms(names))
    return FormulaDesign(tuple(terms), scope)


def _term_of(found: EngineTerm, scope: Scope, multiplies_as_stored: bool) -> Term | None:
    """None if no variable is behind a numeric factor, as with a matrix: its columns stand alone."""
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
    """patsy keeps the Python names that each factor used; whatever else it read was data."""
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


def _formulaic_scope(spec: Any, table: Table | None, nrows: int, just_built: bool) -> Scope:
    """formulaic keeps no Python names, so the caller's have to do."""
    from formulaic.transforms import TRANSFORMS

    columns = {
        str(name)
        for name in spec.variables_by_source.get("data", ())
        if any(role.value == "value" for role in name.roles) and (table is None or "." not in name)
    }
    return Scope(table, _python_names(user_names(), TRANSFORMS), nrows, columns, just_built)


def _python_names(*layers: Any) -> Mapping[str, Any]:
    return ChainMap(*layers, {"np": np})
