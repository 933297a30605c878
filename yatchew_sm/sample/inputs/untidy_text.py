"""Finding text columns whose levels are not those that the user meant.

A model gives each distinct text its own level. That is a mistake if the text stands for something
else: for a number ("1.47 m"), for a missing value (""), or for another label ("MALE" for "male").
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from yatchew_sm.output.findings.labels import Untidiness, UntidyText

from .design import Design
from .lookup import Lookup

BLANKS = ("", ".")  # Stata's missing string, and its missing number once that is text
NUMBER = re.compile(
    r"""[-+\u2212(]? [$€£¥₹]? \s?
    (\d+ (,\d\d)* ([.,'\s]\d{3})* ([.,]\d+)? | [.,]\d+)  # with any marks for thousands
    (e[-+]?\d+)? \s? [%$€]? \)?
    (?!st|nd|rd|th) (?P<unit>([^\W\d]|[°/]) \S*)?  # "2nd" is a rank""",
    re.VERBOSE,
)
# The share of the labels with a digit that must be numbers. The rest may be "<0.5" or "90+".
MOSTLY = 0.9
# Up to this many whole numbers, or values with a unit, are taken for a factor's levels: months, or
# the "10 mg" and "20 mg" arms of a trial.
MOST_LEVELS = 12
# Whole numbers that all have the same length, of at least this, are taken for zip codes or years.
SHORTEST_CODE = 4


def faults_in_labels(columns: Iterable[pd.Series]) -> Iterator[UntidyText]:
    """Check columns of clusters, effects or groups. Numbers make good labels for those."""
    for column in columns:
        yield from _faults(column, may_be_numbers=False)


def faults_in_factors(
    design: Design, effects: Iterable[str], lookup: Lookup
) -> Iterator[UntidyText]:
    """Check the columns of the data behind the design's factors and the absorbed `effects`."""
    factors = [part for part in design.parts if part.categorical]
    bare = {part.variable for part in factors if part.bare}  # Writing C() asks for a factor.
    names = bare | {part.variable for part in factors if part.code.startswith("C(")}
    names |= {one.strip() for name in effects for one in (name, *re.split("[:^]", name))}
    for name, column in lookup.every_column(np.arange(lookup.nobs), names) if names else ():
        yield from _faults(column.rename(name), may_be_numbers=name in bare)


def _faults(column: pd.Series, may_be_numbers: bool) -> Iterator[UntidyText]:
    labels = _distinct_text(column)
    spellings: dict[str, list[object]] = {}
    for label in labels:
        plain = unicodedata.normalize("NFKC", str(label)).casefold()
        spellings.setdefault(" ".join(plain.split()), []).append(label)
    examples: dict[Untidiness, list[object]]
    if may_be_numbers and (numbers := _as_numbers(spellings)):
        examples = {"numbers": numbers}
    else:
        blanks = [label for blank in BLANKS for label in spellings.pop(blank, [])]
        # If tidying would leave one level, the case is the point, as in the genotypes AA and Aa.
        twins = next((same for same in spellings.values() if same[1:] and len(spellings) > 1), [])
        examples = {"blanks": blanks[:1], "spellings": twins[:2]}
    for fault, found in examples.items():
        if found:
            yield UntidyText(str(column.name), fault, tuple(found), len(labels))


def _distinct_text(column: pd.Series) -> list[object]:
    """The distinct labels in sorted order; none if the column's type cannot hold text."""
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    if not pd.api.types.is_string_dtype(values.dtype):
        return []
    try:
        return sorted(column.dropna().unique().tolist(), key=repr)
    except TypeError:  # Unhashable labels get their own error when the rows are grouped.
        return []


def _as_numbers(spellings: Mapping[str, list[object]]) -> list[object]:
    """If the labels are measurements, give one of them, and one label that is no number, if any."""
    units = {text: found["unit"] for text in spellings if (found := NUMBER.fullmatch(text))}
    unit = max(counts := Counter(units.values()), key=counts.__getitem__, default=None)
    numbers = [text for text in units if units[text] == unit]
    others = [text for text in spellings if text not in units or units[text] != unit]
    with_digits = [text for text in others if any(map(str.isdigit, text))]
    needed = max(MOST_LEVELS if unit else 1, len(others)) + 1
    if len(numbers) < max(needed, MOSTLY * (len(numbers) + len(with_digits))):
        return []
    not_whole = [text for text in numbers if not text.removeprefix("-").isdigit()]
    if not not_whole:
        is_a_short_list = not others and len(numbers) <= MOST_LEVELS
        has_one_length = len(set(map(len, numbers))) == 1 and len(numbers[0]) >= SHORTEST_CODE
        is_padded = any(text.startswith("0") and text != "0" for text in numbers)
        are_codes = has_one_length or is_padded or any(map(str.isalnum, with_digits))  # or "207a"
        if is_a_short_list or are_codes:
            return []
    return [spellings[text][0] for text in [(not_whole or numbers)[0], *others[:1]]]
