"""Faults of the fit that was passed in: its formula, its columns and its estimates."""

from collections.abc import Sequence
from dataclasses import dataclass

from yatchew_sm.output.words import join_names, p_clause

from .kinds import Finding, FitFault


class UnintendedModel(FitFault):
    """The design is not what the user meant, so findings about its form are of no use."""


@dataclass(frozen=True)
class BitwisePower(UnintendedModel):
    code: str

    def __str__(self) -> str:
        return (
            f"In {self.code}, ^ is Python's exclusive or and not a power, so the model is not the "
            "one you meant. Write a power with ** inside I(), as in I(x**2), and fit again."
        )


@dataclass(frozen=True)
class PowerBetweenTerms(UnintendedModel):
    name: str
    sign: str

    def __str__(self) -> str:
        name, sign = self.name, self.sign
        return (
            f"Between a formula's terms, {sign} is not a power, so {name}{sign}2 is just {name}. "
            f"Write I({name}**2) for the square."
        )


@dataclass(frozen=True)
class BitwiseBar(UnintendedModel):
    def __str__(self) -> str:
        return (
            "In this formula | is Python's bitwise or, and does not introduce fixed effects. "
            "Write C(firm) for dummies, or pass the formula with absorb='firm'."
        )


@dataclass(frozen=True)
class NarrowIntegers(UnintendedModel):
    code: str
    variables: Sequence[str]
    is_rounded: bool  # to a float16; otherwise it overflowed

    def __str__(self) -> str:
        harm = "was rounded to three digits" if self.is_rounded else "has an overflow"
        return (
            f"{self.code} {harm} because it was computed from narrow integers, so the model is "
            f"not the one you meant. Convert {join_names(self.variables) or 'its variables'} with "
            ".astype(float), compute it again and refit."
        )


@dataclass(frozen=True)
class LostToFloat32(FitFault):
    names: Sequence[str]

    def __str__(self) -> str:
        return (
            f"Rounding to float32 is a large part of what sets {join_names(self.names)} apart from "
            "the other columns. Convert the variables with .astype(float) and centre them before "
            "taking powers."
        )


@dataclass(frozen=True)
class NotLeastSquares(FitFault):
    extreme: str  # the column whose size is furthest from 1
    is_collinear: bool

    def __str__(self) -> str:
        collinear = ", drop those that are collinear," if self.is_collinear else ""
        return (
            "The fit is not the least-squares fit, so its coefficients and standard errors are "
            "wrong. statsmodels loses part of a design whose columns differ vastly in size. Centre "
            f"and rescale the variables behind columns such as {self.extreme}{collinear} and fit "
            "again. Given a formula and data=, these tests make their own stable fit."
        )


@dataclass(frozen=True)
class SmallGroups(FitFault):
    """The incidental parameters problem."""

    factor: str
    groups: int
    mean_size: float

    def __str__(self) -> str:
        return (
            f"{self.factor} gives each of {self.groups:,} groups its own effect, from "
            f"{self.mean_size:.1f} outcomes on average. In a binary model that biases every "
            "estimate away from zero, and the tests rest on them. Use a conditional logit, or a "
            "linear model with the effects absorbed."
        )


@dataclass(frozen=True)
class MissingConstant(Finding):
    pvalue: float  # of adding one
    remedy: str  # how to add one in the fit's library

    def __str__(self) -> str:
        return (
            f"The model has no constant, and fits better with one ({p_clause(self.pvalue)}). That "
            "looks like a wrong form, so the form cannot be judged until you add the constant: "
            f"{self.remedy}."
        )


@dataclass(frozen=True)
class ExactlyCollinear(Finding):
    names: Sequence[str]

    def __str__(self) -> str:
        if len(self.names) == 1:
            return f"{self.names[0]} is zero in every row. Drop it."
        return f"{join_names(self.names)} are exactly collinear. Drop one of them."
