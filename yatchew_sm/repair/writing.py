"""Writing names, numbers and whole formulas as the fit's own library reads them."""

import keyword
import re
from collections.abc import Iterable

from ..inputs.formulas.text import outside_calls, split_product
from ..inputs.variables import plain_spelling
from ..sample.sample import Sample
from .changes import Change


def literal(value: float, as_float: bool = False) -> str:
    text = f"{value + 0.0:.15g}"
    return f"{text}.0" if as_float and text.lstrip("-").isdigit() else text


def is_atom(code: str) -> bool:
    """Whether it can stand in arithmetic, or as a factor, without brackets."""
    return re.fullmatch(r"[\w.#]+", outside_calls(code)) is not None


class Writer:
    def __init__(self, sample: Sample) -> None:
        self._sample, self._source, self._scope = sample, sample.source, sample.lookup.scope
        self.original = self._source.text or self._from_the_design()

    @property
    def identity(self) -> str:
        """The function that shields arithmetic. A column named I hides the usual one."""
        if self._scope is None:
            return (
                "np.positive"
                if "I" in (self._sample.outcome_name, *self._sample.design.names)
                else "I"
            )
        return "np.positive" if self._scope.is_column("I") else "I"

    def spell(self, name: str) -> str:
        """Python code for a variable, or for one factor of a term."""
        text = self._source.text
        if f"`{name}`" in text:
            return f"`{name}`"
        is_quoted = f"'{name}'" in text or f'"{name}"' in text
        if self._scope is not None and not is_quoted and not name.isidentifier():
            is_written = plain_spelling(name) in plain_spelling(text)
            if is_written or not self._scope.is_column(name):
                return name
        return self.quote(name)

    def quote(self, name: str) -> str:
        if name.isidentifier() and not keyword.iskeyword(name):
            return name
        return f"`{name}`" if self._source.backticks else f"Q({name!r})"

    def spell_column(self, place: int) -> list[str]:
        """The factors of a design column's term."""
        term = self._sample.design.terms[place]
        if not term.code:
            return [self.spell(term.parts[0].variable)]
        is_one_name = len(term.parts) == 1 and term.parts[0].bare
        return [
            self.spell(one) for one in ([term.name] if is_one_name else split_product(term.name))
        ]

    def as_factor(self, code: str) -> str:
        return code if is_atom(code) else f"{self.identity}({code})"

    def _from_the_design(self) -> str:
        sample, source = self._sample, self._source
        lows, highs = sample.design.ranges
        constant = [j for j in range(len(lows)) if lows[j] == highs[j] != 0]
        places = (j for j in range(len(lows)) if j not in constant)
        terms = dict.fromkeys(":".join(self.spell_column(j)) for j in places)
        lead = [] if constant and source.implies_constant and terms else ["1" if constant else "0"]
        outcome = " + ".join(map(self.spell, source.outcomes or [sample.outcome_name]))
        return f"{outcome} ~ {' + '.join([*lead, *terms, *source.effect_terms])}"

    def can_replace(self, place: int) -> bool:
        return self._span(self.original, place) is not None

    def _span(self, formula: str, place: int) -> tuple[int, int] | None:
        """Where a column's term stands alone in the formula, if it does so once."""
        algebra = outside_calls(formula)
        wanted = plain_spelling(":".join(self.spell_column(place)))
        summands = re.compile(r"(?<=[~+])\s*([^-+|~]*?)\s*(?=[-+|]|$)")
        spans = [
            match.span(1)
            for match in summands.finditer(
                algebra, algebra.index("~"), self._source.end_of_terms(formula)
            )
            if plain_spelling(formula[slice(*match.span(1))]) == wanted
        ]
        return spans[0] if len(spans) == 1 else None

    def formula(self, changes: Iterable[Change]) -> str:
        text = self.original
        for change in changes:
            span = None if change.replaces is None else self._span(text, change.replaces)
            end = len(text[: self._source.end_of_terms(text)].rstrip())
            first, last = span or (end, end)
            text = f"{text[:first]}{'' if span else ' + '}{change.code}{text[last:]}"
        return text
