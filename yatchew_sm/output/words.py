"""Names and numbers as they appear in sentences and tables."""

import re
import unicodedata
from collections.abc import Sequence

# Unicode's categories of control, formatting, surrogate and line-breaking characters.
CONTROLS = ("Cc", "Cf", "Cs", "Zl", "Zp")
JOINERS = (
    "\u200c\u200d"  # These are invisible too, but Persian and Indic words are spelt with them.
)


def printable(text: str) -> str:
    r"""Make text safe to print on one line.

    A tab or line break becomes a space. Any other control character is spelt out, as in ``\x1b``.
    """

    def shown(character: str) -> str:
        if unicodedata.category(character) not in CONTROLS or character in JOINERS:
            return character
        return " " if character.isspace() else ascii(character)[1:-1]

    return "".join(map(shown, text))


def join_names(names: Sequence[str], most: int = 8) -> str:
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def label_text(label: object) -> str:
    """The label of a factor's level, without a needless ".0" or midnight."""
    if isinstance(label, float):
        return f"{label:.10g}"
    return str(label).removesuffix(" 00:00:00")


def number(value: float | None) -> str:
    if value is None:
        return ""
    if value == float("inf"):
        return "infinite"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:#.4g}".rstrip(".")


def probability(value: float | None) -> str:
    if value is None:
        return ""
    if value < 1e-300:
        return "<1e-300"
    return f"{value:.4f}" if value >= 9.5e-4 else f"{value:.1e}"


def percent(share: float | None) -> str:
    return "" if share is None else f"{share:.2%}" if share < 0.00995 else f"{share:.1%}"


def rough_percent(share: float) -> str:
    if share < 0.001:
        return "under 0.1%"
    return f"about {share:.1%}" if share < 0.0195 else f"about {share:.0%}"


def p_clause(value: float) -> str:
    text = probability(value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def degrees(df: int | tuple[int, int] | None) -> str:
    return "" if df is None else ", ".join(map(str, df)) if isinstance(df, tuple) else str(df)


def quoted(name: str) -> str:
    """Write a name as a Python string literal, in double quotes where possible."""
    return repr(name) if '"' in name or not name.isprintable() or "\\" in name else f'"{name}"'


def rough_numbers(*values: float, most_digits: int = 6) -> list[str]:
    """Format numbers for a sentence, with three digits or as many as tell them apart."""
    for digits in range(3, most_digits + 1):
        texts = [_to_digits(value, digits) for value in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts


def rough_number(value: float) -> str:
    return rough_numbers(value)[0]


def rough_values(*values: float) -> list[str]:
    """Format a variable's values, which may be years: 1990 and 0.5, not 1,990 and 0.500."""
    texts = [
        re.sub(r"\.0*$|(\.\d+?)0+$", r"\1", text) for text in rough_numbers(*values, most_digits=12)
    ]
    return [text.replace(",", "") for text in texts] if max(map(abs, values)) < 1e4 else texts


def _to_digits(value: float, digits: int) -> str:
    is_whole = 10 ** (digits - 1) - 0.5 <= abs(value) < 1e9
    return f"{value:,.0f}" if is_whole else f"{value:#.{digits}g}".rstrip(".")
