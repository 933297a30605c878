"""The user's variables, and the design columns that each of them feeds.

A term is a product of parts, and each part is a function of one variable:

    term      C(g):np.log(x)      bs(x, df=K)     I((a / b) ** 2)     x.shift(1)
    parts     C(g), np.log(x)     bs(x, df=K)     I((a / b) ** 2)     x.shift(1)
    variable  g, x                x               a / b               x.shift(1)
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Part:
    """One expression in a term, such as np.log(x), and the variable that it is a function of."""

    code: str
    variable: str
    inputs: frozenset[str]  # a and b for the variable a / b; otherwise only the variable
    categorical: bool = False
    bare: bool = False  # whether it is the variable itself
    increasing: bool = False  # whether it is known to rise with the variable, as a log does
    picks_a_level: bool = False  # whether it is a dummy for one value, as g == 'b' is


@dataclass(frozen=True)
class Term:
    """A term of the model. A factor or a spline is one term with several design columns."""

    name: str
    parts: tuple[Part, ...]
    numeric_code: tuple[str, ...] = ()  # the numeric expressions that the formula multiplied
    code: tuple[str, ...] = ()  # every expression that it evaluated

    @property
    def categorical(self) -> bool:
        return any(part.categorical for part in self.parts)

    @property
    def computed(self) -> bool:
        """Whether the formula did arithmetic to make it."""
        return len(self.parts) > 1 or not all(p.bare or p.categorical for p in self.parts)

    def involves(self, variables: Collection[str]) -> bool:
        return any(
            name in variables for part in self.parts for name in (part.variable, *part.inputs)
        )

    def is_function_of(self, variables: Collection[str]) -> bool:
        return all(
            part.variable in variables or all(name in variables for name in part.inputs)
            for part in self.parts
        )


def plain_term(name: str, variable: str | None = None) -> Term:
    """The term of a column that is a variable in its own right."""
    variable = variable or name
    return Term(name, (Part(name, variable, frozenset([variable]), False, True, True),))


def factor_term(name: str) -> Term:
    """The term of the dummies that a library made from this column."""
    return Term(name, (Part(name, name, frozenset([name]), True, True, True),))


def plain_terms(names: Sequence[str]) -> tuple[Term, ...]:
    """A term for each column. Columns that share a name are still different variables."""
    return tuple(
        plain_term(name, name if names.count(name) == 1 else f"{name} (column {place})")
        for place, name in enumerate(names)
    )


@dataclass(frozen=True)
class Variable:
    name: str
    parts: tuple[Part, ...]  # the expressions through which it enters the model
    places: tuple[int, ...]  # the design columns that it feeds

    @property
    def is_factor(self) -> bool:
        return all(part.categorical for part in self.parts)


def variables_of(terms: Sequence[Term], places: Sequence[int]) -> dict[str, Variable]:
    """The variables behind these design columns, in order of first use."""
    uses: dict[str, list[tuple[Part, int]]] = {}
    for place in places:
        for part in terms[place].parts:
            uses.setdefault(part.variable, []).append((part, place))
    return {name: _variable(name, found) for name, found in uses.items()}


def _variable(name: str, uses: Sequence[tuple[Part, int]]) -> Variable:
    parts = list(dict.fromkeys(part for part, _ in uses))
    # Beside the factor g, a dummy such as g == 'b' does not make g a numeric variable.
    if any(part.categorical for part in parts):
        parts = [part for part in parts if part.categorical or not part.picks_a_level]
    return Variable(name, tuple(parts), tuple(dict.fromkeys(place for _, place in uses)))


def plain_spelling(name: str) -> str:
    """A name without spaces and with one kind of quote, for comparing names.

    Formula engines change the spaces and quotes of what the user wrote.
    """
    return name.replace(" ", "").replace('"', "'")
