"""Findings on rows that have too much influence on the fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from yatchew_sm.output.words import join_names, rough_number

from .kinds import Finding, FitFault

MOST_LABELS = 4


@dataclass(frozen=True)
class ImpossibleRow(FitFault):
    label: str

    def __str__(self) -> str:
        return (
            f"The model gives the outcome of row {self.label} almost no chance. Its residual "
            "outweighs all the others, and can hide a wrong form from the tests. Check its values, "
            "and test again without it."
        )


@dataclass(frozen=True)
class FarOutValue(Finding):
    """Several rows share a value far from all the others, as a code for a missing value is."""

    name: str
    value: float
    others: tuple[float, float]  # the range of the remaining rows
    first_labels: Sequence[str]
    count: int

    def __str__(self) -> str:
        unnamed = self.count - len(self.first_labels)
        labels = [*self.first_labels, *([f"{unnamed:,} more"] if unnamed else [])]
        low, high = self.others
        return (
            f"Rows {join_names(labels)} have {self.name} = {self.value:.10g}, far from the other "
            f"values ({low:.6g} to {high:.6g}), so they weigh heavily. If that is a code for a "
            "missing value, recode it and fit again."
        )


class Pull(NamedTuple):
    """One influential row."""

    label: str
    distance: float | None  # Cook's; None if it is small, and only the residual stands out
    remote_value: tuple[str, float] | None  # a column in which the row is far out, and its value


@dataclass(frozen=True)
class InfluentialRows(Finding):
    pulls: Sequence[Pull]  # the strongest first
    fit_name: str
    is_scaled: bool  # whether the distances allow for overdispersion

    def __str__(self) -> str:
        first, *others = self.pulls
        remote = (
            "" if first.remote_value is None else " Its {} is {:.10g}.".format(*first.remote_value)
        )
        found = f"Row {first.label} {self._effect(first.distance)}.{remote}"
        if not others:
            return f"{found} Check its values, and compare the fit without it."
        labels = join_names([pull.label for pull in others])
        also = f"Rows {labels} stand" if others[1:] else f"Row {labels} stands"
        return f"{found} {also} out too. Check their values, and compare the fit without them."

    def named(self) -> list[str]:
        return [pull.remote_value[0] for pull in self.pulls[:1] if pull.remote_value]

    def _effect(self, distance: float | None) -> str:
        if distance is None:
            return "has an extreme residual"
        if math.isinf(distance):
            return "decides a coefficient alone: without it, there would be no estimate"
        scaled = ", allowing for overdispersion" if self.is_scaled else ""
        return (
            f"moves {self.fit_name} a great deal (Cook's distance {rough_number(distance)}{scaled})"
        )


class DominantRows(InfluentialRows):
    """One of the rows almost determines a slope, or holds most of the residual variance."""
