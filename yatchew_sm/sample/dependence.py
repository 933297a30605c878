"""Deciding which errors may be related: from the caller's choice, the fit, or its effects."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..algebra.groupings import Clusters
from ..exceptions import NotApplicable
from ..inputs.values import sort_key
from ..words import join_names
from .clustering import Dependence
from .columns.selection import complete_column
from .labels import grouping_of, label_columns
from .sample import Sample

Result = TypeVar("Result")

FEWEST_CLUSTERS, FEW_CLUSTERS = 5, 12
TIME_BLOCKS = 20
# An absorbed factor with no more levels than this is an ordinary set of dummies.
ORDINARY_LEVELS = 20


def with_dependence(
    sample: Sample, cluster: Any, time_order: Any = None, *, in_time: bool = True
) -> Sample:
    """Settle the sample's dependence. Without `in_time`, the test has no form for time series."""
    refuse_both(cluster, time_order)
    if is_given(cluster):
        dependence = _clustered(label_columns(sample, cluster, "cluster"), "cluster")
    elif is_given(time_order):
        if isinstance(time_order, bool | np.bool_):
            raise TypeError("time_order must be a column name, or one time for each row.")
        column, name = complete_column(sample, time_order, "time_order")
        dependence = in_blocks(column.rename(name))
    elif cluster is not None or (time_order is not None and sample.stated.times is not None):
        ignored = sample.has_dependent_errors or _largest_effect(sample) is not None
        notes = ("Errors are taken to be independent, as asked.",) if ignored else ()
        dependence = Dependence(independent=True, notes=notes)
    elif sample.effects or sample.has_dependent_errors:
        return replace(sample, dependence=_by_default(sample, in_time))
    else:
        return sample
    return replace(sample, dependence=replace(dependence, chosen=True))


def is_given(choice: Any) -> bool:
    return choice is not None and choice is not False and choice is not np.False_


def refuse_both(cluster: Any, time_order: Any) -> None:
    if is_given(cluster) and is_given(time_order):
        raise ValueError(
            "cluster= and time_order= cannot be combined. Pass cluster= if errors are related "
            "within units, or time_order= if they are related over time."
        )


def run_or_fall_back(sample: Sample, run: Callable[[Sample], Result]) -> Result:
    """If the fit's own clusters leave a test no answer, give that for independent errors."""
    try:
        return run(sample)
    except NotApplicable as reason:
        if sample.dependence.clusters is None or sample.dependence.chosen or sample.effects:
            raise
        unusable = Dependence(independent=True, obstacle=str(reason))
    return run(replace(sample, dependence=unusable))


def _by_default(sample: Sample, in_time: bool) -> Dependence:
    stated, obstacle = sample.stated, ""
    try:
        if stated.clusters:
            return _clustered(stated.clusters, "The fit's cluster variable", ", as in the fit")
        if stated.times is not None and in_time:
            return in_blocks(stated.times)
    except (TypeError, ValueError) as reason:
        obstacle = str(reason)
    largest = _largest_effect(sample)
    if largest is None:
        return Dependence(independent=True, obstacle=obstacle)
    found = _clustered([largest], "absorb", ", the absorbed factor with the most levels")
    if not sample.has_dependent_errors:
        return found
    unused = f"The dependence that the fit allows for is not used here. {obstacle}".strip()
    return replace(found, warnings=(unused,))


def _largest_effect(sample: Sample) -> pd.Series | None:
    large = [effect for effect in sample.effects if effect.count > ORDINARY_LEVELS]
    largest = max(large, key=lambda effect: effect.count, default=None)
    return None if largest is None else pd.Series(largest.codes, name=largest.name)


def _clustered(columns: Sequence[pd.Series], argument: str, origin: str = "") -> Dependence:
    groupings = sorted((grouping_of(one, argument) for one in columns), key=lambda one: one.count)
    fewest, *others = groupings
    clusters = Clusters(fewest.name, fewest.codes)
    if clusters.count < FEWEST_CLUSTERS:
        raise ValueError(
            f"The test needs at least {FEWEST_CLUSTERS} clusters, and {clusters.name} has "
            f"{clusters.count}. Cluster at a finer level, or pass cluster=False."
        )
    crossing = [other.name for other in others if not other.nests_in(fewest)]
    two_way = (
        f"The errors are clustered in more than one way. The test uses {clusters.name}, which has "
        f"the fewest clusters, and ignores {join_names(crossing)}: correlation there can make it "
        "reject a correct model."
    )
    note = f"Errors are clustered by {clusters.name}{origin}: {clusters.count:,} clusters."
    return Dependence(clusters, _notes(clusters, note), (two_way,) if crossing else ())


def in_blocks(times: pd.Series) -> Dependence:
    name = str(times.name)
    distinct, ranks = np.unique(sort_key(times, name), return_inverse=True)
    if len(distinct) < FEWEST_CLUSTERS:
        raise ValueError(
            f"The test needs at least {FEWEST_CLUSTERS} distinct times, and {name} has "
            f"{len(distinct)}. For a short panel, cluster by its units."
        )
    blocks = Clusters(name, ranks * min(TIME_BLOCKS, len(distinct)) // len(distinct), serial=True)
    note = f"Errors may be serially correlated: {blocks.count} time blocks, by {name}."
    return Dependence(blocks, _notes(blocks, note))


def _notes(clusters: Clusters, note: str) -> tuple[str, ...]:
    few = f"With fewer than {FEW_CLUSTERS} {clusters.noun}, the test's power is low."
    return (note, few) if clusters.count < FEW_CLUSTERS else (note,)
