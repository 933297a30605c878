"""Deciding which errors may be related: from the caller's choice, the fit, or its effects.

This is the one place that knows the kinds of `Dependence`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..algebra.groupings import ORDINARY_LEVELS
from ..exceptions import NotApplicable
from ..inference.clustered.clusters import Clusters, TimeBlocks
from ..inference.clustered.dependence import Clustered
from ..inference.independent.dependence import Independent
from ..inference.protocols import Dependence
from ..inputs.values import sort_key
from ..words import join_names
from .checks import Ordering
from .columns.selection import complete_column
from .labels import grouping_of, label_columns
from .sample import Choice, Sample
from .stated import Stated

Result = TypeVar("Result")
Settled = tuple[Dependence, Choice]

FEWEST_CLUSTERS, FEW_CLUSTERS = 5, 12
TIME_BLOCKS = 20


def with_dependence(
    sample: Sample, cluster: Any, time_order: Any = None, *, in_time: bool = True
) -> Sample:
    """Settle the sample's dependence. Without `in_time`, the test has no form for time series."""
    refuse_both(cluster, time_order)
    if is_given(cluster):
        return _settled(sample, _clustered(label_columns(sample, cluster, "cluster"), "cluster"))
    if is_given(time_order):
        if isinstance(time_order, bool | np.bool_):
            raise TypeError("time_order must be a column name, or one time for each row.")
        column, name = complete_column(sample, time_order, "time_order")
        return _settled(sample, _in_blocks(column.rename(name)))
    if cluster is not None or (time_order is not None and sample.stated.times is not None):
        ignored = sample.has_dependent_errors or _largest_effect(sample) is not None
        notes = ("Errors are taken to be independent, as asked.",) if ignored else ()
        return _settled(sample, (Independent(), Choice(notes)))
    if sample.effects or sample.has_dependent_errors:
        return _settled(sample, _by_default(sample, in_time))
    return sample


def ignoring_dependence(sample: Sample) -> Sample:
    """Prepare for a test that has no form for related errors: warn if the fit allows for them."""
    return replace(sample, choice=_ignored(sample))


def with_times(sample: Sample, times: Ordering, look_correlated: bool) -> Sample:
    """Use blocks of these times, if the errors look serially correlated or the fit says so."""
    dependence = sample.dependence
    is_serial = isinstance(dependence, Clustered) and isinstance(dependence.clusters, TimeBlocks)
    if not (look_correlated or is_serial) or times.stops.count < FEWEST_CLUSTERS:
        return sample
    return _settled(sample, _in_blocks(pd.Series(times.stops.labels(), name=times.name)))


def is_given(choice: Any) -> bool:
    return choice is not None and choice is not False and choice is not np.False_


def refuse_both(cluster: Any, time_order: Any) -> None:
    if is_given(cluster) and is_given(time_order):
        raise ValueError(
            "cluster= and time_order= cannot be combined. Pass cluster= if errors are related "
            "within units, or time_order= if they are related over time."
        )


def run_or_fall_back(sample: Sample, run: Callable[[Sample], Result]) -> Result:
    """Run a test. If the fit's own clusters leave it no answer, run it for independent errors."""
    try:
        return run(sample)
    except NotApplicable as reason:
        if not sample.choice.may_fall_back:
            raise
        obstacle = str(reason)
    return run(_settled(sample, (Independent(), _ignored(sample, obstacle))))


def _settled(sample: Sample, settled: Settled) -> Sample:
    return replace(sample, dependence=settled[0], choice=settled[1])


def _by_default(sample: Sample, in_time: bool) -> Settled:
    """What the fit states; failing that, clusters by its largest absorbed factor; or else none."""
    obstacle = ""
    try:
        if (stated := _as_stated(sample.stated, in_time)) is not None:
            dependence, choice = stated
            warnings = (*choice.warnings, *sample.stated.warnings)
            return dependence, Choice(choice.notes, warnings, may_fall_back=not sample.effects)
    except (TypeError, ValueError) as reason:
        obstacle = str(reason)
    largest = _largest_effect(sample)
    if largest is None:
        return Independent(), _ignored(sample, obstacle)
    dependence, choice = _clustered(
        [largest], "absorb", ", the absorbed factor with the most levels"
    )
    if not sample.has_dependent_errors:
        return dependence, choice
    unused = f"The dependence that the fit allows for is not used here. {obstacle}".strip()
    return dependence, replace(choice, warnings=(unused,))


def _as_stated(stated: Stated, in_time: bool) -> Settled | None:
    if stated.clusters:
        return _clustered(stated.clusters, "The fit's cluster variable", ", as in the fit")
    return _in_blocks(stated.times) if stated.times is not None and in_time else None


def _ignored(sample: Sample, obstacle: str = "") -> Choice:
    """The warning that a test ignores the fit's dependence. `obstacle` says why it has to."""
    if not sample.has_dependent_errors:
        return Choice()
    reason = sample.stated.reason or f"uses cov_type={sample.cov_type!r}"
    warning = (
        f"The fit {reason}, but this test assumes independent errors: "
        "serial or within-cluster correlation can make it reject a correct model. Test "
        "cluster means, or add the suspect terms and use the fit's own wald_test."
    )
    return Choice(warnings=(f"{warning} {obstacle}".strip(),))


def _largest_effect(sample: Sample) -> pd.Series | None:
    large = [effect for effect in sample.effects if effect.count > ORDINARY_LEVELS]
    largest = max(large, key=lambda effect: effect.count, default=None)
    return None if largest is None else pd.Series(largest.codes, name=largest.name)


def _clustered(columns: Sequence[pd.Series], argument: str, origin: str = "") -> Settled:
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
    return Clustered(clusters), Choice(_notes(clusters, note), (two_way,) if crossing else ())


def _in_blocks(times: pd.Series) -> Settled:
    name = str(times.name)
    distinct, ranks = np.unique(sort_key(times, name), return_inverse=True)
    if len(distinct) < FEWEST_CLUSTERS:
        raise ValueError(
            f"The test needs at least {FEWEST_CLUSTERS} distinct times, and {name} has "
            f"{len(distinct)}. For a short panel, cluster by its units."
        )
    blocks = TimeBlocks(name, ranks * min(TIME_BLOCKS, len(distinct)) // len(distinct))
    note = f"Errors may be serially correlated: {blocks.count} time blocks, by {name}."
    return Clustered(blocks), Choice(_notes(blocks, note))


def _notes(clusters: Clusters, note: str) -> tuple[str, ...]:
    few = f"With fewer than {FEW_CLUSTERS} {clusters.noun}, the test's power is low."
    return (note, few) if clusters.count < FEW_CLUSTERS else (note,)
