"""What it takes to write a formula for the library that made a fit."""

from dataclasses import dataclass

from .text import outside_calls


@dataclass(frozen=True)
class Source:
    text: str = ""  # the user's formula; empty for a fit on arrays
    outcomes: tuple[str, ...] = ()  # may be successes and failures
    effect_terms: tuple[str, ...] = ()  # how a formula would ask for the fit's effects
    backticks: bool = False  # for a name that is no identifier, in place of Q()
    implies_constant: bool = True
    keeps_types: bool = True  # whether the fit's table has the user's own column types
    has_bar: bool = False  # whether a formula's effects follow one

    def end_of_terms(self, formula: str) -> int:
        algebra = outside_calls(formula)
        return len(algebra.partition("|")[0] if self.has_bar else algebra)

    @property
    def terms(self) -> str:
        """The user's formula without any such effects."""
        return self.text[: self.end_of_terms(self.text)]
