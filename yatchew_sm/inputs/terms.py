"""Which variables a column of a formula's design was made from."""

import ast
from collections.abc import Iterable
from typing import NamedTuple


class Term(NamedTuple):
    variables: frozenset[str]
    categorical: bool = False


def variables_in(expressions: Iterable[str]) -> frozenset[str]:
    """The names that the expressions read, other than the functions they call."""
    names: set[str] = set()
    for expression in expressions:
        try:
            names |= _names_below(ast.parse(expression.strip(), mode="eval"))
        except (SyntaxError, ValueError):
            names.add(expression)
    return frozenset(names)


def _names_below(node: ast.AST) -> set[str]:
    if isinstance(node, ast.Name):
        return set() if node.id in ("np", "numpy", "math") else {node.id}
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        if node.func.id == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return {str(node.args[0].value)}
        children.remove(node.func)
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        children[children.index(node.func)] = node.func.value  # x.mean() reads x.
    if isinstance(node, ast.Attribute | ast.Subscript) and _names_below(node.value):
        return {ast.unparse(node)}  # df.x and df.z are different variables.
    return set().union(*map(_names_below, children))
