"""The few things that we must read from text, because no formula engine can tell us.

An engine does not say where in the text a term stands, which we need in order to edit a formula.
And some libraries keep only the names of a design's columns, such as C(g)[T.a]:x.
"""

import re
from itertools import pairwise

QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")


def without_quotes(formula: str) -> str:
    """Replace each quoted name or string by as many underscores."""
    return QUOTED.sub(lambda match: "_" * len(match[0]), formula)


def outside_calls(formula: str) -> str:
    """Mask all but the formula's own operators and names, keeping every position.

    The brackets and arguments of a call such as I(x - z) become # signs. Those of (x + z) stay.
    """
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
    """Whether the text has this name as a whole word."""
    return name in text and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) is not None


def has_log(code: str) -> bool:
    """Whether a term or a column's name has a call such as log(x) or np.log1p(x)."""
    return re.search(r"\blog\w*\(", code) is not None


def without_constant_switches(terms: str) -> str | None:
    """Remove each 0, 1 and -1 from a formula's right side; None if one is inside brackets."""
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
    """Split the name of an interaction at its colons: C(g):x gives C(g) and x."""
    cuts = [-1, *(match.start() for match in re.finditer(":", outside_calls(name))), len(name)]
    return [name[first + 1 : last] for first, last in pairwise(cuts)]


def without_level(name: str) -> str:
    """A column's name without its level: C(g) for C(g)[T.a]."""
    brackets = (match.start() for match in re.finditer(r"\[", name))
    first = next((k for k in brackets if name.count("(", 0, k) == name.count(")", 0, k)), None)
    return name[:first] if first and name.endswith("]") else name


def powers_of_one_name(formula: str) -> list[tuple[str, str]]:
    """Find each x**2, x^2 or np.log(x)**2 between terms, and give its base and its sign.

    An engine reduces such a term to its base, so only the text shows that a power was meant.
    """
    powers = re.finditer(r"(?<![\w.])([^\W\d][\w.]*#*)\s*(\*\*|\^)\s*\d", outside_calls(formula))
    return [(formula[slice(*power.span(1))], power[2]) for power in powers]
