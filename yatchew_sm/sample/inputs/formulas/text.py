"""What can be told from the text of a formula, before any engine has read it."""

import re
from itertools import pairwise

QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")
NAME = r"(?<![\w.])[^\W\d]\w*"


def without_quotes(formula: str) -> str:
    """Quoted names and strings blanked, with everything else left in its place."""
    return QUOTED.sub(lambda match: "_" * len(match[0]), formula)


def outside_calls(formula: str) -> str:
    """The formula's own algebra: a call such as I(x - z) is blanked, but not (x + z)."""
    text, kept, depth = without_quotes(formula), [], 0
    for place, character in enumerate(text):
        is_call = character == "(" and re.search(r"\w\s*$", text[:place])
        if is_call or character in "[{" or (depth and character == "("):
            depth += 1
        kept.append("#" if depth else character)
        if depth and character in ")]}":
            depth -= 1
    return "".join(kept)


def mentions(text: str, name: str) -> bool:
    return name in text and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) is not None


def has_log(code: str) -> bool:
    return re.search(r"\blog\w*\(", code) is not None


def has_dot(formula: str) -> bool:
    """Whether the formula has R's dot, which stands for all other columns."""
    return re.search(r"(?<![\w#.])\.(?![\w.])", outside_calls(formula)) is not None


def bare_names(formula: str) -> set[str]:
    """The names that stand as factors of the right-hand side on their own."""
    algebra = outside_calls(formula)
    found = re.compile(NAME + r"[\w.]*(?![\w.#])").finditer(algebra, algebra.find("~") + 1)
    return {formula[slice(*match.span())].strip("`") for match in found}


def without_constant_switches(terms: str) -> str | None:
    """A formula's right side without its 0, 1 and -1; None if one of them is inside brackets."""
    switch = r"(?:^|[-+])\s*[01]\s*(?=[-+)]|$)"
    algebra = outside_calls(terms)
    if re.search(r"\(\s*[01]\s*[-+]", algebra):
        return None
    for match in reversed(list(re.finditer(switch, algebra))):
        if algebra.count("(", 0, match.start()) > algebra.count(")", 0, match.start()):
            return None
        terms = terms[: match.start()] + terms[match.end() :]
    return terms.strip().removeprefix("+").strip()


def split_product(name: str) -> list[str]:
    """The factors in the name of a design column."""
    cuts = [-1, *(match.start() for match in re.finditer(":", outside_calls(name))), len(name)]
    return [name[first + 1 : last] for first, last in pairwise(cuts)]


def without_level(name: str) -> str:
    """A column's name without its level: C(g) for C(g)[T.a]."""
    brackets = (match.start() for match in re.finditer(r"\[", name))
    first = next((k for k in brackets if name.count("(", 0, k) == name.count(")", 0, k)), None)
    return name[:first] if first and name.endswith("]") else name


def powers_of_one_name(formula: str) -> list[tuple[str, str]]:
    """Each x and its sign in x**2 or x^2 between terms, where they do not mean a power."""
    return re.findall(rf"({NAME})\s*(\*\*|\^)\s*\d", outside_calls(formula))


def with_python_powers(formula: str) -> str:
    """The formula with ** for ^, inside I() where that is needed."""
    text, outside = without_quotes(formula), outside_calls(formula)
    for match in reversed(list(re.finditer(rf"(?:{NAME}\s*)?(\^)(?:\s*[\d.]+)?", text))):
        (first, last), sign = match.span(), match.start(1)
        power = formula[first:sign] + "**" + formula[sign + 1 : last]
        needs_wrapping = outside[sign] == "^" and first < sign
        formula = formula[:first] + (f"I({power})" if needs_wrapping else power) + formula[last:]
    return formula
