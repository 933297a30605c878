"""Text in the data that the model probably does not read as it was meant."""

from dataclasses import dataclass
from typing import Literal

from yatchew_sm.output.words import join_names, quoted

from .kinds import FitFault

Untidiness = Literal["numbers", "blanks", "spellings"]
REMEDIES: dict[Untidiness, str] = {
    "numbers": "Convert it to plain numbers, or write it in C() if you mean a factor",
    "blanks": "Fill in the blank labels or drop their rows",
    "spellings": "If labels that look alike mean the same, give them one spelling",
}


@dataclass(frozen=True)
class UntidyText(FitFault):
    name: str
    fault: Untidiness
    examples: tuple[object, ...]
    levels: int

    def __str__(self) -> str:
        examples = [quoted(one) if isinstance(one, str) else str(one) for one in self.examples]
        return (
            f"{self.name} has text such as {join_names(examples)}, and each of its "
            f"{self.levels:,} different values counts as a level. {REMEDIES[self.fault]}. "
            "Then fit again."
        )
