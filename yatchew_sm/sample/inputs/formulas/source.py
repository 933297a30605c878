"""What it takes to write a formula for the library that made a fit."""

from dataclasses import dataclass

from .rebuilding import Builder, build_by_statsmodels
from .text import outside_calls, without_constant_switches


@dataclass(frozen=True)
class Source:
    """The user's formula, and how the library that fitted it wants formulas written."""

    text: str = ""  # the user's formula; empty for a fit on arrays
    outcomes: tuple[str, ...] = ()  # two for a binomial's successes and failures
    effect_terms: tuple[str, ...] = ()  # how a formula would ask for the fit's effects
    backticks: bool = False  # whether odd names are quoted as `my x`, and not with Q()
    implies_constant: bool = True  # whether a formula has a constant unless it says otherwise
    keeps_table: bool = True  # False if the fit keeps only its design, and not the user's table
    has_outcome: bool = True  # False if the library takes only the right side of a formula
    hidden: frozenset[str] = frozenset()  # strata, if the library's formulas cannot see them
    has_bar: bool = False  # whether fixed effects follow a |, as in pyfixest
    allows_collinear: bool = True  # whether the library fits a design with a redundant column
    drops_constant: str = ""  # an argument that took the constant out, whatever the formula says
    how_to_run: str = ""  # a sentence, if the formula has to be for another library
    build: Builder = build_by_statsmodels  # evaluates new terms as the library would

    def end_of_terms(self, formula: str) -> int:
        """Where the regressors end in a formula: at pyfixest's |, or else at the end."""
        algebra = outside_calls(formula)
        return len(algebra.partition("|")[0] if self.has_bar else algebra)

    @property
    def terms(self) -> str:
        """The user's formula without any fixed effects that follow a |."""
        return self.text[: self.end_of_terms(self.text)]

    def with_constant(self, formula: str) -> str:
        """Add a constant to the formula of a model that has none."""
        start, end = outside_calls(formula).index("~") + 1, self.end_of_terms(formula)
        terms = without_constant_switches(formula[start:end])
        if terms is None:  # A final "+ 1" overrides any earlier "0" or "- 1".
            terms = f"{formula[start:end].strip()} + 1"
        elif not self.implies_constant:
            terms = f"1 + {terms}"
        return f"{formula[:start]} {terms} {formula[end:]}".rstrip()

    @property
    def how_to_add_a_constant(self) -> str:
        """Tell the user how to add a constant, in words that can end a sentence."""
        if self.drops_constant:
            return f"fit it without {self.drops_constant}"
        if not self.text:
            return "add a column of ones, as statsmodels' add_constant does"
        if self.implies_constant:
            return 'take the "0" or "- 1" out of its formula'
        return 'start the right side of its formula with "1 +"'
