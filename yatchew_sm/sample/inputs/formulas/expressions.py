"""Reading a formula's Python expressions: which variable is each a function of?"""

import ast
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.sample.inputs.values import is_numeric
from yatchew_sm.sample.inputs.variables import Part

from .scope import Scope, as_matrix
from .syntax import called, nodes_of, parse

# The formula engines' own functions that apply one and the same function to every row.
TRANSFORMS = {"I", "C", "bs", "cr", "cs", "cc", "te", "poly", "center", "scale", "standardize"}
INCREASING = {"log", "log1p", "log2", "log10", "sqrt", "exp"}
OPERATORS = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.BoolOp, ast.IfExp, ast.Tuple, ast.List)


class Reading(NamedTuple):
    """The variable that an expression is a function of, and the columns behind that variable."""

    variable: str = ""  # empty for a constant, and for a matrix of several variables
    inputs: frozenset[str] = frozenset()


def read_parts(code: str, categorical: bool, scope: Scope) -> tuple[Part, ...]:
    """Split a factor into its parts: one for np.log(x), two for I(x * z), none for a constant."""
    if scope.is_column(code):
        return (Part(code, code, frozenset([code]), categorical, True, True),)
    try:
        node = parse(code)
    except SyntaxError:  # It is a column's name such as `my x`, and the table has lost it.
        return ()
    if isinstance(node, ast.Call) and called(node) == "i" and _arguments(node, "data"):
        return _fixest_interaction(node, scope)
    readings = [(node, _read(node, scope))]
    if not categorical:
        readings = _multiplicands(node, scope) or readings
    parts = []
    for side, (variable, inputs) in readings:
        picks_a_level = _is_equality(side) and len(inputs) == 1 and not categorical
        if variable:
            part = Part(
                code if side is node else ast.unparse(side),
                min(inputs) if picks_a_level and ".astype(" in variable else variable,
                inputs,
                categorical,
                bare=_text_of(side, scope) == variable,
                increasing=_increasing_in(side, scope) == variable,
                picks_a_level=picks_a_level,
            )
            parts.append(part)
    return tuple(parts)


def _is_equality(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare) and all(isinstance(op, ast.Eq) for op in node.ops)


def _fixest_interaction(call: ast.Call, scope: Scope) -> tuple[Part, ...]:
    """The parts of pyfixest's i(g, x), which is C(g):x."""
    factor, *others = map(ast.unparse, _arguments(call, "data", "var2"))
    has_levels = any(keyword.arg in ("ref2", "bin2") for keyword in call.keywords)
    parts = read_parts(factor, True, scope)
    for code in others:
        parts += read_parts(code, has_levels or as_matrix(scope.evaluate(code)) is None, scope)
    return parts


def _arguments(call: ast.Call, *names: str) -> list[ast.expr]:
    """A call's first arguments, whether they are given by position or under these names."""
    by_name = {keyword.arg: keyword.value for keyword in call.keywords}
    return [*call.args, *(by_name[name] for name in names if name in by_name)][: len(names)]


def names_in(code: str, scope: Scope) -> set[str]:
    """Every column or vector that the code reads, in whatever way."""
    if scope.is_column(code):
        return {code}
    try:
        return _data_names(parse(code), scope)
    except SyntaxError:
        return set()


def misuses_power_sign(code: str, scope: Scope) -> bool:
    """Whether ^, which is Python's exclusive or, stands beside a number."""

    def is_number(node: ast.expr, side: str) -> bool:
        while isinstance(node, ast.BinOp | ast.UnaryOp):  # ^ binds loosely: x^2 + z is x^(2 + z).
            node = getattr(node, side) if isinstance(node, ast.BinOp) else node.operand
        value = scope.evaluate(ast.unparse(node))
        return isinstance(value, Number) and not isinstance(value, bool)

    if "^" not in code or scope.is_column(code):
        return False
    return any(
        is_number(node.left, "right") or is_number(node.right, "left")
        for node in nodes_of(code)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
    )


def _unwrap(node: ast.expr) -> ast.expr:
    wrapped = isinstance(node, ast.Call) and called(node) == "I" and len(node.args) == 1
    return _unwrap(node.args[0]) if isinstance(node, ast.Call) and wrapped else node


def _text_of(node: ast.expr, scope: Scope) -> str:
    inner = _unwrap(node)
    return scope.name_of(inner) or ast.unparse(inner)


def _increasing_in(node: ast.expr, scope: Scope) -> str:
    """The expression that a node is known to rise with: x for np.log(x), or else the node."""
    inner = _unwrap(node)
    known = called(inner).rpartition(".")[2] in INCREASING
    if isinstance(inner, ast.Call) and known and len(inner.args) == 1:
        return _text_of(inner.args[0], scope)
    return _text_of(inner, scope)


def _multiplicands(node: ast.expr, scope: Scope) -> list[tuple[ast.expr, Reading]]:
    """Split a product of different variables, so that I(x * z) is read as x:z is."""
    inner = _unwrap(node)
    if isinstance(inner, ast.BinOp) and isinstance(inner.op, ast.Mult):
        sides = [inner.left, inner.right]
    elif isinstance(inner, ast.Call) and called(inner) == "te":
        sides = inner.args
    else:
        return []
    found = [
        pair
        for side in sides
        for pair in _multiplicands(side, scope) or [(side, _read(side, scope))]
        if pair[1].variable
    ]
    return found if len({reading.variable for _, reading in found}) > 1 else []


def _is_data(name: str, scope: Scope) -> bool:
    return scope.is_column(name) or scope.is_vector(scope.names.get(name))


def _data_names(node: ast.AST, scope: Scope) -> set[str]:
    functions = {id(call.func) for call in ast.walk(node) if isinstance(call, ast.Call)}
    names = (scope.name_of(found) for found in ast.walk(node) if id(found) not in functions)
    return {name for name in names if name and _is_data(name, scope)}


def _own_variable(name: str) -> Reading:
    return Reading(name, frozenset([name]))


def _read(node: ast.expr, scope: Scope) -> Reading:
    """Find the variable that an expression is a function of."""
    name = scope.name_of(node)
    if name is not None:
        return _own_variable(name) if _is_data(name, scope) else Reading()
    if isinstance(node, OPERATORS):
        operands = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
        return _combine(node, [_read(operand, scope) for operand in operands])
    if isinstance(node, ast.Call) and _treats_rows_alike(node, scope):
        # Only the first argument of C or of a spline is data; the rest are settings.
        settings = called(node) in TRANSFORMS - {"te"}
        arguments = _arguments(node, "x", "data")[:1] if settings else node.args
        return _combine(node, [_read(argument, scope) for argument in arguments])
    return Reading() if isinstance(node, ast.Constant) else _read_by_trial(node, scope)


def _treats_rows_alike(call: ast.Call, scope: Scope) -> bool:
    function = called(call)
    return function in TRANSFORMS or isinstance(scope.evaluate(function), np.ufunc)


def _combine(node: ast.expr, readings: list[Reading]) -> Reading:
    """Read an expression from its operands. With two variables, as in a / b, it is a new one."""
    distinct = {reading for reading in readings if reading.variable}
    if len(distinct) < 2:
        return distinct.pop() if distinct else Reading()
    return Reading(ast.unparse(node), frozenset().union(*(found.inputs for found in distinct)))


def _read_by_trial(node: ast.expr, scope: Scope) -> Reading:
    """Find the variable of a function that we do not know, by running it on shuffled rows.

    If its values are shuffled in the same way, it works row by row, and so is a function of its
    input. Otherwise, as for a lag, it is a variable of its own.
    """
    code, names = ast.unparse(node), _data_names(node, scope)
    value = scope.evaluate(code)
    if value is None:  # It cannot be run, so we guess that only a plain call works row by row.
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
            return _combine(node, [_read(argument, scope) for argument in arguments])
        return _own_variable(code) if names else Reading()
    is_vector = scope.is_vector(value)
    may_be_a_basis = len(names) == 1 and getattr(value, "shape", ())[:1] == (scope.nrows,)
    if not (is_vector or may_be_a_basis):
        return Reading()
    numbers = all(is_numeric(pd.Series(scope.evaluate(name))) for name in names)
    if names and numbers and _follows_a_shuffle(code, value, scope):
        return _combine(node, [_own_variable(name) for name in names])
    return _own_variable(code) if is_vector else Reading()


def _follows_a_shuffle(code: str, value: Any, scope: Scope) -> bool:
    """Whether shuffling the rows of the data shuffles the code's `value` in the same way."""
    rows = np.random.default_rng(0).permutation(scope.nrows)

    def shuffle(found: Any) -> Any:
        if not scope.is_vector(found):
            return found
        if isinstance(found, pd.Series):
            return found.iloc[rows].set_axis(found.index)
        return np.asarray(found)[rows]

    shuffled = scope.evaluate(code, shuffle)
    before, after = as_matrix(value), as_matrix(shuffled)
    if before is None or after is None:  # labels, as from pandas.cut
        labels = [pd.Series(found, dtype=object).astype(str) for found in (value, shuffled)]
        return np.array_equal(labels[0].to_numpy()[rows], labels[1].to_numpy())
    scale = np.abs(before[np.isfinite(before)]).max(initial=0)
    return before.shape == after.shape and np.allclose(
        before[rows], after, rtol=0, atol=1e-5 * scale, equal_nan=True
    )
