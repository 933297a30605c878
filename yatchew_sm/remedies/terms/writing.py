"""Writing names, numbers and whole formulas as the fit's own library reads them."""

import keyword
import re
from collections.abc import Iterable
from itertools import accumulate

from yatchew_sm.sample.inputs.design import Design
from yatchew_sm.sample.inputs.formulas.text import outside_calls, split_product, without_quotes
from yatchew_sm.sample.inputs.variables import Term, plain_spelling
from yatchew_sm.sample.sample import Sample

from .changes import CONSTANT, Change

Q_CALL = re.compile(r"""(?<![\w.])Q\(\s*(["'])([^`\\]*?)\1\s*\)""")


def literal(value: float) -> str:
    """A number as code, with no trailing ".0" and no sign on zero."""
    return repr(float(value) + 0.0).removesuffix(".0")


def is_atom(code: str) -> bool:
    """Whether the code needs no brackets, in arithmetic or as one side of an interaction."""
    return re.fullmatch(r"[\w.#]+", outside_calls(code)) is not None


def bracketed(code: str) -> str:
    """The code, with brackets if it needs them in arithmetic."""
    depths = accumulate((one == "(") - (one == ")") for one in without_quotes(code)[:-1])
    has_brackets = code.startswith("(") and min(depths) > 0
    return code if code.isidentifier() or has_brackets or is_atom(code) else f"({code})"


class Writer:
    """Writes code for one fit. `original` is its formula, made from the design if it has none."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self._source, self._scope = sample, sample.source, sample.lookup.scope
        self.original = self._source.text or self._from_the_design()

    @property
    def identity(self) -> str:
        """The name of the I() function, or of a substitute if a column named I hides it."""
        return "np.positive" if self.is_hidden("I") else "I"

    def is_hidden(self, function: str) -> bool:
        """Whether the user's table has a column of this name, which would hide the function."""
        sample = self._sample
        if function in (sample.outcome_name, *sample.design.names, *sample.lookup.column_names()):
            return True
        return self._scope is not None and self._scope.is_column(function)

    def spell(self, name: str) -> str:
        """Python code for a variable, or for one side of an interaction."""
        text = self._source.text
        if f"`{name}`" in text:
            return f"`{name}`"
        if not name.isidentifier() and name in (match[2] for match in Q_CALL.finditer(text)):
            return f"Q({name!r})"
        is_quoted = f"'{name}'" in text or f'"{name}"' in text
        if self._scope is not None and not is_quoted and not name.isidentifier():
            is_written = plain_spelling(name) in plain_spelling(text)
            # formulaic reads a bare Petal.Length as one name, but not inside a call.
            is_code = is_written and not re.fullmatch(r"[\w.]+", name)
            if is_code or not self._scope.is_column(name):
                return name
        return self.quote(name)

    def quote(self, name: str) -> str:
        """A column's name, quoted if it is not a Python identifier."""
        if name.isidentifier() and not keyword.iskeyword(name):
            return name
        return f"`{name}`" if self._source.backticks else f"Q({name!r})"

    def with_backticks(self, code: str) -> str:
        """The code with backticks for Q(), which formulaic cannot read in every term."""
        return Q_CALL.sub(r"`\2`", code) if self._source.backticks else code

    def spell_column(self, place: int) -> list[str]:
        """The code for a design column's term, with an entry for each side of an interaction."""
        return self._spell_term(self._sample.design.terms[place])

    def _spell_term(self, term: Term) -> list[str]:
        if not term.code:
            name = self.spell(term.parts[0].variable)
            return [f"C({name})" if term.categorical else name]
        is_one_name = len(term.parts) == 1 and term.parts[0].bare
        return [
            self.spell(one) for one in ([term.name] if is_one_name else split_product(term.name))
        ]

    def as_factor(self, code: str) -> str:
        """The code, wrapped in I() if a formula would misread its operators."""
        return code if is_atom(code) else f"{self.identity}({code})"

    def _from_the_design(self) -> str:
        """A formula for a fit that has none."""
        sample, source = self._sample, self._source
        lows, highs = sample.design.ranges
        constant = [j for j in range(len(lows)) if lows[j] == highs[j] != 0]
        endogenous, reduced = sample.traits.endogenous, sample.reduced_form.design
        places = [j for j in range(len(lows)) if j not in constant and j not in endogenous]
        terms = self._terms(sample.design, places)
        if endogenous:  # as linearmodels writes them
            sides = (sample.design, endogenous), (reduced, sample.traits.instruments)
            terms.append("[{} ~ {}]".format(*(" + ".join(self._terms(*side)) for side in sides)))
        # A factor's dummies omit a base level, so they need a constant, even if the fit's absorbed
        # effects supplied it.
        has_factor = any(term.categorical for term in sample.design.terms)
        has_constant = bool(constant or (sample.effects and has_factor))
        is_implied = has_constant and source.implies_constant and terms
        lead = [] if is_implied else ["1" if has_constant else "0"]
        outcome = " + ".join(map(self.spell, source.outcomes or [sample.outcome_name]))
        return f"{outcome} ~ {' + '.join([*lead, *terms, *source.effect_terms])}"

    def _terms(self, design: Design, places: Iterable[int]) -> list[str]:
        """The terms behind these columns, once each."""
        return list(dict.fromkeys(":".join(self._spell_term(design.terms[j])) for j in places))

    def can_replace(self, place: int) -> bool:
        """Whether this column's term can be swapped for another in the formula's text."""
        return self._span(self.original, place) is not None

    def _span(self, formula: str, place: int) -> tuple[int, int] | None:
        """The start and end of a column's term in the formula, if it is a summand just once."""
        algebra = outside_calls(formula)
        spellings = (":".join(self.spell_column(place)), self._sample.design.terms[place].name)
        wanted = set(map(plain_spelling, spellings))
        summands = re.compile(r"(?<=[~+])\s*([^-+|~]*?)\s*(?=[-+|]|$)")
        spans = [
            match.span(1)
            for match in summands.finditer(
                algebra, algebra.index("~"), self._source.end_of_terms(formula)
            )
            if plain_spelling(formula[slice(*match.span(1))]) in wanted
        ]
        return spans[0] if len(spans) == 1 else None

    def formula(self, changes: Iterable[Change]) -> str:
        """The user's formula with these changes."""
        text = self.original
        for change in changes:
            if change.subjects == CONSTANT:
                text = self._source.with_constant(text)
                continue
            span = None if change.replaces is None else self._span(text, change.replaces)
            end = len(text[: self._source.end_of_terms(text)].rstrip())
            first, last = span or (end, end)
            text = f"{text[:first]}{'' if span else ' + '}{change.code}{text[last:]}"
        if self._source.has_outcome:
            return text
        return text[outside_calls(text).index("~") + 1 :].strip()
