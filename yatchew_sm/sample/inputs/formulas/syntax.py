"""Parsing a formula without data: its engine finds the factors, and Python parses each of them.

As in patsy, a *factor* here is any piece of Python in a term, numeric or not. The term
np.log(x):C(g) has the factors np.log(x) and C(g).
"""

import ast
import re
from typing import NamedTuple

import patsy
import statsmodels.formula


class Factors(NamedTuple):
    """The code of each factor, on the two sides of a formula's ~."""

    left: list[str]
    right: list[str]


def statsmodels_uses_formulaic() -> bool:
    """Whether statsmodels is set to build designs with formulaic. Before 0.15 it had only patsy."""
    options = getattr(statsmodels.formula, "options", None)
    return getattr(options, "formula_engine", None) == "formulaic"


def parse_formula(formula: str) -> Factors | None:
    """Ask statsmodels' engine for the factors; None if it cannot tell from the text alone."""
    try:
        if statsmodels_uses_formulaic():
            from formulaic import Formula

            parsed = Formula(formula)
            left, right = (
                [f.expr for term in side for f in term.factors if f.eval_method.value != "literal"]
                for side in (parsed.lhs, parsed.rhs)
            )
        else:
            parsed = patsy.ModelDesc.from_formula(formula)
            left, right = (
                [factor.code for term in side for factor in term.factors]
                for side in (parsed.lhs_termlist, parsed.rhs_termlist)
            )
    except Exception:  # noqa: BLE001 - building the design meets the same error, and reports it
        return None
    return Factors(left, right)


def as_python(code: str) -> str:
    """Rewrite formulaic's `quoted names` as calls of Q, so that Python can parse the code."""
    return re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", code.strip())


def parse(code: str) -> ast.expr:
    return ast.parse(as_python(code), mode="eval").body


def nodes_of(code: str) -> list[ast.AST]:
    """Every node of the code's syntax tree, the root first; none if it is not valid Python."""
    try:
        return list(ast.walk(parse(code)))
    except SyntaxError:
        return []


def called(node: ast.AST) -> str:
    """The function that a node calls, such as "np.log"; empty if it is no call."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


def value_names(code: str) -> set[str]:
    """The names that the code uses as values: x and k in np.log(x + k), but not np."""
    nodes = nodes_of(code)
    if not nodes:  # formulaic gives the name of a column such as `my x` without its quotes.
        return {code}
    functions = (node.func for node in nodes if isinstance(node, ast.Call))
    others = {id(part) for function in functions for part in ast.walk(function)}
    return {node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in others}
