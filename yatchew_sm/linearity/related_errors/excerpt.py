"""The rows that are examined for related errors, and the model's variables on those rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yatchew_sm.algebra.groupings import ORDINARY_LEVELS, Grouping
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.ordering.stops import sort_column
from yatchew_sm.sample.columns.regressors import Regressor
from yatchew_sm.sample.sample import Sample

from .flexible_fit import FlexibleFit, flexible_fit

# Large data is examined on this many rows, or on this multiple of √n if that is more. Even clusters
# of two then leave hundreds of pairs.
MOST_ROWS, ROOT_MULTIPLE = 10_000, 30


@dataclass(frozen=True)
class Excerpt:
    """The rows to examine, and their residuals.

    Each part is computed only when needed, since most tables have no column worth examining.
    """

    sample: Sample
    variables: Sequence[Regressor]  # those whose form is in question
    copies: Grouping | None = None  # Only one row of each group is examined.

    @cached_property
    def rows(self) -> Ints:
        """Positions of the examined rows, drawn at random whatever the order of the file."""
        ranked = sort_column(self.sample.fit.unit_residuals).rows
        if self.copies is not None:
            ranked = ranked[np.sort(np.unique(self.copies.codes[ranked], return_index=True)[1])]
        most = max(MOST_ROWS, int(ROOT_MULTIPLE * math.sqrt(len(ranked))))
        chosen = np.random.default_rng(0).choice(len(ranked), min(most, len(ranked)), replace=False)
        return np.asarray(ranked[chosen], np.intp)

    @property
    def share(self) -> float:
        """The part of the distinct rows that is examined."""
        return len(self.rows) / (self.sample.nobs if self.copies is None else self.copies.count)

    @cached_property
    def regressors(self) -> dict[str, Floats]:
        return {one.name: one.values[self.rows] for one in self.variables}

    @cached_property
    def flexible(self) -> FlexibleFit:
        return flexible_fit(self.sample, self.rows, self.regressors.values())

    @cached_property
    def standard_columns(self) -> Floats:
        """A stack of the regressors and the small factors' dummies, each standardised."""
        dummies = (
            1.0 * (factor.codes[self.rows] == level)
            for factor in small_factors(self.sample)
            for level in range(factor.count)
        )
        columns = [standardise(one) for one in (*self.regressors.values(), *dummies)]
        return np.reshape(columns, (-1, len(self.rows)))


def small_factors(sample: Sample) -> list[Grouping]:
    """The model's factors and absorbed effects that are too small to be default clusters."""
    return [one for one in sample.reduced_form.groupings if one.count <= ORDINARY_LEVELS]
