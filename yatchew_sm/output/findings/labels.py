"""Text in the data that was probably not meant as it was read."""

from collections.abc import Sequence
from dataclasses import dataclass

from yatchew_sm.output.words import join_names, quoted

from .kinds import FitFault


@dataclass(frozen=True)
class TwoSpellings(FitFault):
    name: str
    example: tuple[object, object]
    as_spelt: int  # the number of labels
    if_tidied: int

    def __str__(self) -> str:
        first, second = (quoted(one) if isinstance(one, str) else one for one in self.example)
        return (
            f"Some labels of {self.name} differ only by case or spaces, such as {first} and "
            f"{second}, so it has {self.as_spelt:,} levels and not {self.if_tidied:,}. If they "
            'mean the same, tidy them with .astype("string").str.lower().str.split().str.join(" ") '
            "and fit again."
        )


@dataclass(frozen=True)
class BlankLabels(FitFault):
    name: str
    example: str
    rows: int

    def __str__(self) -> str:
        blank = quoted(self.example)
        return (
            f"{self.name} is blank ({blank}) in {self.rows:,} row{'s' * (self.rows > 1)}, and that "
            "counts as one more level. If it means missing, as it does in Stata, fill in those "
            "labels or drop the rows, and fit again."
        )


@dataclass(frozen=True)
class NumbersAsText(FitFault):
    name: str
    example: str
    levels: int
    option: str  # of pandas.read_csv, if the numbers need one
    marks: Sequence[str]  # such as "$" and "%"
    others: Sequence[str]  # the values that are no numbers, such as "." and "<0.5"
    other_rows: int

    def __str__(self) -> str:
        steps = [f"read the file with {self.option}"] if self.option else []
        if self.marks:
            steps.append(f"take out {join_names([quoted(mark) for mark in self.marks])}")
        if self.others:
            others = join_names([quoted(text) for text in self.others], 3)
            rows = f"{self.other_rows:,} row{'s' * (self.other_rows > 1)}"
            steps.append(f"recode {others} ({rows}) as missing or as a number")
        return (
            f"{self.name} looks like numbers, but is text such as {quoted(self.example)}, so the "
            f"model takes it as a factor with {self.levels:,} levels. For one slope, "
            f"{', '.join([*steps, 'convert it with pandas.to_numeric'])} and fit again. If you "
            "mean a factor, write it in C()."
        )
