"""Finding text that was probably not meant as it was read: labels spelt two ways, and numbers."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.labels import BlankLabels, NumbersAsText, TwoSpellings

from .design import Design
from .lookup import Lookup

BLANKS = ("", ".")  # Stata's missing string, and its missing number once it is text
# With a decimal comma, marks for thousands, a currency or a percent sign, and any kind of minus.
NUMBER = re.compile(r"[-+\u2212(]?[$€£¥₹]?\s?[.,]?\d(\d|[.,'\s]\d)*([eE][-+]?\d+)?\s?[%$€]?\)?")
WHOLE_NUMBER, DIGIT = re.compile(r"-?\d+"), re.compile(r"\d")
CODE = re.compile(r"[^\W\d]\d|\d[^\W\d]")  # as in "207a"
# Of the labels with a digit. Others, such as "5+" and "10-19", are the names of ranges.
MOSTLY = 0.9


def faults_in_labels(columns: Iterable[pd.Series]) -> Iterator[Finding]:
    """For clusters, effects or groups, each under its name."""
    for column in columns:
        yield from _of_labels(column, _distinct_text(column))


def faults_in_factors(design: Design, effects: Iterable[str], lookup: Lookup) -> Iterator[Finding]:
    """For the columns of the data behind the design's factors, and behind these absorbed ones."""
    factors = [part for part in design.parts if part.categorical]
    bare = {part.variable for part in factors if part.bare}
    names = {part.variable for part in factors if part.bare or part.code.startswith("C(")}
    names |= {one.strip() for name in effects for one in (name, *re.split("[:^]", name))}
    for name, column in lookup.every_column(np.arange(lookup.nobs), names) if names else ():
        labels = _distinct_text(column)
        numbers = _as_numbers(column.rename(name), labels) if name in bare else None
        yield from [numbers] if numbers else _of_labels(column.rename(name), labels)


def _distinct_text(column: pd.Series) -> list[object]:
    """The distinct labels in sorted order; none if the column's type cannot hold text."""
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    if not pd.api.types.is_string_dtype(values.dtype):
        return []
    try:
        return sorted(column.dropna().unique().tolist(), key=repr)
    except TypeError:  # Whoever groups the rows by them explains that.
        return []


def _of_labels(column: pd.Series, labels: Sequence[object]) -> Iterator[Finding]:
    spellings: dict[str, list[object]] = {}
    for label in labels:
        spellings.setdefault(" ".join(str(label).casefold().split()), []).append(label)
    if blanks := [label for blank in BLANKS for label in spellings.pop(blank, [])]:
        yield BlankLabels(str(column.name), str(blanks[0]), int(column.isin(blanks).sum()))
    # If tidying would leave one level, the case is the point, as in the genotypes AA, Aa and aa.
    if len(spellings) > 1 and (twins := next((s for s in spellings.values() if s[1:]), None)):
        counts = sum(map(len, spellings.values())), len(spellings)
        yield TwoSpellings(str(column.name), (twins[0], twins[1]), *counts)


def _as_numbers(column: pd.Series, labels: Sequence[object]) -> NumbersAsText | None:
    """Text that has only whole numbers is left alone: that is a usual way to ask for dummies."""
    texts = {label: str(label).strip() for label in labels}
    numbers = [text for text in texts.values() if NUMBER.fullmatch(text)]
    others = [label for label, text in texts.items() if not NUMBER.fullmatch(text)]
    with_digits = sum(bool(DIGIT.search(text)) for text in texts.values())
    if len(numbers) < max(2, MOSTLY * with_digits, len(others) + 1):
        return None
    odd = [text for text in numbers if not WHOLE_NUMBER.fullmatch(text)]
    if not (odd or others) or any(CODE.search(texts[label]) for label in others):
        return None
    return NumbersAsText(
        name=str(column.name),
        example=(odd or numbers)[0],
        levels=len(texts),
        option=_option_to_read(odd),
        marks=tuple(sorted(set(re.findall(r"[^-+\d.,eE]", "".join(odd))))),
        others=tuple(texts[label] for label in others),
        other_rows=int(column.isin(others).sum()),
    )


def _option_to_read(numbers: Sequence[str]) -> str:
    """The option of `pandas.read_csv` that these need; empty if they need none."""
    digits = [re.sub(r"[^\d.,]", "", text) for text in numbers]
    if not any("," in one or one.count(".") > 1 for one in digits):
        return ""
    if all(re.fullmatch(r"(\d+|[1-9]\d{0,2}(,\d{3})+)?(\.\d+)?", one) for one in digits):
        return 'thousands=","'
    return 'decimal=",", thousands="."' if any("." in one for one in digits) else 'decimal=","'
