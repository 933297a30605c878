"""Deciding which errors may be related: from the caller's choice, the fit, or its effects.

This is the one place that knows the kinds of `Dependence`.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.algebra.groupings import ORDINARY_LEVELS, Grouping
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.inference.clustered.clusters import Clusters, TimeBlocks
from yatchew_sm.inference.clustered.dependence import Clustered
from yatchew_sm.inference.independent.dependence import Independent
from yatchew_sm.inference.protocols import Dependence, Resampling
from yatchew_sm.inference.two_way.dependence import TwoWay
from yatchew_sm.output.findings.dependence import (
    AssumesIndependence,
    FewClusters,
    IgnoredDimensions,
    UnusedClusters,
    UnusedDependence,
)
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.related_errors import RelatedErrors
from yatchew_sm.output.words import join_names
from yatchew_sm.sample.columns.doses import has_sure_units
from yatchew_sm.sample.columns.regressors import numeric_regressors, with_dose
from yatchew_sm.sample.columns.selection import complete_column
from yatchew_sm.sample.inputs.untidy_text import faults_in_labels
from yatchew_sm.sample.inputs.values import sort_key

from .absorbed_clusters import absorbing_few_clusters, ignoring_few_clusters
from .checks import Ordering
from .dimensions import FEWEST_CLUSTERS, by_importance, usable_dimensions
from .labels import grouping_of, label_columns
from .sample import DependenceChoice, Origin, Sample
from .wording import variable_of

Settled = tuple[Dependence, DependenceChoice]

FEW_CLUSTERS = 12
TIME_BLOCKS = 20


def with_dependence(
    sample: Sample, cluster: Any, time_order: Any = None, *, compared: Grouping | None = None
) -> Sample:
    """Set which errors are related: from the arguments, or else the fit, or else its effects.

    `compared` has the groups that the call compares, as Chow's test does. They never become the
    default clusters.
    """
    refuse_both(cluster, time_order)
    if is_given(cluster):
        columns = label_columns(sample, cluster, "cluster")
        dependence, choice = _clustered(sample, columns, "caller")
        warnings = (*faults_in_labels(columns), *choice.warnings)
        declared = _settled(sample, (dependence, replace(choice, warnings=warnings)))
        return _by_effects(declared, compared)
    if is_given(time_order):
        return _settled(sample, _in_blocks(time_column(sample, time_order), "caller"))
    if cluster is not None or (time_order is not None and sample.stated.times is not None):
        ignored = sample.has_dependent_errors or _largest_effect(sample, None) is not None
        notes = ("Errors are taken to be independent, as asked.",) if ignored else ()
        return _settled(sample, (Independent(), DependenceChoice(notes, origin="caller")))
    if sample.effects or sample.has_dependent_errors:
        sample = _settled(sample, _as_stated(sample, compared))
    sample = _by_effects(sample, compared)
    if not sample.has_dependent_errors:
        sample = _by_units_of_a_dose(sample)
    if time_order is None:
        return sample
    return replace(sample, choice=replace(sample.choice, rules_out_time=True))


def time_column(sample: Sample, time_order: Any) -> pd.Series:
    """The times that the caller gave, under their name."""
    if isinstance(time_order, bool | np.bool_):
        raise TypeError("time_order must be a column name, or one time for each row.")
    column, name = complete_column(sample, time_order, "time_order")
    return column.rename(name)


def adopting(sample: Sample, labels: pd.Series, found: RelatedErrors, *, in_time: bool) -> Sample:
    """Allow for clusters or times that were found in the data, beside any clusters so far."""
    if in_time:
        return _amended(sample, _in_blocks(labels, "data"), found)
    given = [pd.Series(one.codes, name=one.name) for one in sample.dependence.partitions]
    return _amended(sample, _clustered(sample, [labels, *given], "data"), found)


def with_warning(sample: Sample, warning: Finding) -> Sample:
    warnings = (*sample.choice.warnings, warning)
    return replace(sample, choice=replace(sample.choice, warnings=warnings))


def for_bootstrap(sample: Sample) -> tuple[Sample, Resampling]:
    """Prepare for a wild bootstrap, which can keep only one dimension of clusters."""
    if isinstance(sample.dependence, TwoWay):
        reason = "The bootstrap allows for one dimension of clusters only."
        sample = next(_each_dimension_alone(sample, sample.dependence, reason))
    if _is_in_blocks(sample):
        sample = _in_long_blocks(sample)
    assert isinstance(sample.dependence, Clustered | Independent)
    return sample, sample.dependence


def _in_long_blocks(sample: Sample) -> Sample:
    """A bootstrap takes adjacent blocks of time to be independent, so it needs longer ones."""
    (blocks,) = sample.dependence.partitions
    count = max(blocks.count // 2, FEWEST_CLUSTERS)
    longer = TimeBlocks(blocks.name, blocks.codes * count // blocks.count)
    return _amended(sample, _by_blocks(longer, sample.choice.origin))


def ignoring_dependence(sample: Sample) -> Sample:
    """Prepare for a test that has no form for related errors: warn if the fit allows for them."""
    return replace(sample, choice=_ignored(sample))


def with_times(sample: Sample, times: Ordering, look_unrelated: bool) -> Sample:
    """Cluster by blocks of these times, if the errors look related or the fit is HAC."""
    if (look_unrelated and not _is_in_blocks(sample)) or times.stops.count < FEWEST_CLUSTERS:
        return replace(sample, choice=replace(sample.choice, rules_out_time=True))
    return _settled(sample, _in_blocks(pd.Series(times.stops.labels(), name=times.name), "caller"))


def _is_in_blocks(sample: Sample) -> bool:
    dependence = sample.dependence
    return isinstance(dependence, Clustered) and isinstance(dependence.clusters, TimeBlocks)


def is_given(choice: Any) -> bool:
    return choice is not None and choice is not False and choice is not np.False_


def refuse_both(cluster: Any, time_order: Any) -> None:
    if is_given(cluster) and is_given(time_order):
        raise ValueError(
            "cluster= and time_order= cannot be combined. Pass cluster= if errors are related "
            "within units, or time_order= if they are related over time."
        )


@dataclass
class Attempt:
    """One try at a test. In a `with` block, it keeps the reason if the test has no answer."""

    sample: Sample
    obstacle: NotApplicable | None = None

    def __enter__(self) -> Sample:
        return self.sample

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        self.obstacle = error if isinstance(error, NotApplicable) else None
        return self.obstacle is not None


def attempts(sample: Sample) -> Iterator[Attempt]:
    """The sample, and then simpler dependences for as long as a test has no answer.

    Clusters that are too few are absorbed, if that leaves something to test. Two-way clusters give
    way to one dimension, and any that the caller did not name to independent errors. Each simpler
    sample carries a warning. If every attempt fails, the loop raises the reason::

        for attempt in attempts(sample):
            with attempt as used:
                result = some_test(used)
    """
    if sample.choice.too_few:
        with suppress(NotApplicable):
            yield from attempts(absorbing_few_clusters(sample))
            return
        sample = ignoring_few_clusters(sample)
    yield (first := Attempt(sample))
    if first.obstacle is None:
        return
    if isinstance(sample.dependence, TwoWay):
        why = f"The test has no answer with both dimensions of clusters. {first.obstacle}"
        for one_way in map(Attempt, _each_dimension_alone(sample, sample.dependence, why)):
            yield one_way
            if one_way.obstacle is None:
                return
    has_many_effects = any(effect.count > ORDINARY_LEVELS for effect in sample.effects)
    if sample.dependence.is_independent or sample.choice.origin == "caller" or has_many_effects:
        raise first.obstacle
    independent = _settled(sample, (Independent(), _ignored(sample, str(first.obstacle))))
    yield (last := Attempt(independent))
    if last.obstacle is not None:
        raise last.obstacle


def _each_dimension_alone(sample: Sample, both: TwoWay, reason: str) -> Iterator[Sample]:
    """The sample with one-way clusters: first by the dimension that matters most."""
    first, second = by_importance(sample, [both.first, both.second])
    for used, ignored in ((first, second), (second, first)):
        warning = IgnoredDimensions(reason, [used.name], [ignored.name])
        choice = DependenceChoice(_cluster_notes([used], ""), origin=sample.choice.origin)
        yield _amended(sample, (Clustered(used), choice), warning)


def _settled(sample: Sample, settled: Settled) -> Sample:
    return replace(sample, dependence=settled[0], choice=settled[1])


def _amended(sample: Sample, settled: Settled, *more_warnings: Finding) -> Sample:
    """Change the sample's dependence, and keep the warnings that it already has."""
    (dependence, new), old = settled, sample.choice
    warnings = (*old.warnings, *new.warnings, *more_warnings)
    choice = replace(old, notes=new.notes, warnings=warnings, origin=new.origin)
    return _settled(sample, (dependence, choice))


def _as_stated(sample: Sample, compared: Grouping | None) -> Settled:
    """Take the clusters or times from the fit's own covariance, or warn if they are unusable."""
    stated, obstacle = sample.stated, ""
    try:
        if stated.clusters:
            whose = f"the groups of the {stated.model}" if stated.model else "as in the fit"
            if sample.own_covariance.kind == "serial" and not stated.model:
                whose = "the units of the fit's panel"
            dependence, choice = _clustered(sample, stated.clusters, "fit", f", {whose}")
            origin: Origin = "none" if dependence.is_independent else "fit"
            warnings = (*choice.warnings, *stated.warnings)
            return dependence, replace(choice, warnings=warnings, origin=origin)
        if stated.times is not None:
            dependence, choice = _in_blocks(stated.times, "fit")
            return dependence, replace(choice, warnings=stated.warnings)
    except (TypeError, ValueError) as reason:
        obstacle = str(reason)
    if sample.has_dependent_errors and _largest_effect(sample, compared) is not None:
        return Independent(), DependenceChoice(warnings=(UnusedDependence(obstacle),))
    return Independent(), _ignored(sample, obstacle)


def _by_effects(sample: Sample, compared: Grouping | None) -> Sample:
    """If there are no clusters yet, cluster by the largest factor, absorbed or as dummies."""
    largest = _largest_effect(sample, compared) if sample.dependence.is_independent else None
    if largest is None:
        return sample
    reason = ", the factor with the most levels"
    return _amended(sample, _clustered(sample, [largest], "effects", reason))


def _by_units_of_a_dose(sample: Sample) -> Sample:
    """Cluster by the units whose effects absorb a dose, if the model has one.

    Each period compares the same units, so a unit's errors would otherwise count several times.
    """
    model = sample.reduced_form
    if not any(term.parts[1:] for term in model.design.term_places):
        return sample
    if not any(one.count >= FEWEST_CLUSTERS for one in model.groupings):
        return sample
    for dose in filter(None, (with_dose(model, one).dose for one in numeric_regressors(model))):
        units = dose.units
        if sample.dependence.contains(units):
            break
        if units.count >= FEWEST_CLUSTERS and has_sure_units(model, dose):
            labels = pd.Series(units.codes, name=variable_of(model, units))
            reason = f", whose effects absorb {dose.name}"
            return _settled(sample, _clustered(sample, [labels], "effects", reason))
    return sample


def _ignored(sample: Sample, obstacle: str = "") -> DependenceChoice:
    """The warning that a test takes the errors to be independent. `obstacle` says why it has to."""
    found = [one for one in sample.choice.warnings if isinstance(one, RelatedErrors)]
    warnings: list[Finding] = [replace(one, is_used=False) for one in found]
    if sample.has_dependent_errors:
        model, covariance = sample.stated.model, sample.own_covariance.name
        warnings.append(AssumesIndependence(model, covariance, obstacle))
    elif sample.choice.origin == "effects":
        warnings.append(UnusedClusters(str(sample.dependence.cluster_by), obstacle))
    return DependenceChoice(warnings=tuple(warnings), origin="fit" if warnings else "none")


def _largest_effect(sample: Sample, compared: Grouping | None) -> pd.Series | None:
    """The labels of the model's factor with most levels, if it has enough to be the clusters."""
    design = sample.design
    could_have_dummies = len(design.varying) - len(design.numeric) >= ORDINARY_LEVELS
    large = [
        one
        for one in (_with_effects(sample) if could_have_dummies else sample.effects)
        if one.count > ORDINARY_LEVELS and not (compared and compared.nests_in(one))
    ]
    # Between two of one size, an order that neither names nor the formula can change decides.
    largest = max(large, key=lambda one: (one.count, _spread(sample, one)), default=None)
    return None if largest is None else pd.Series(largest.codes, name=variable_of(sample, largest))


def _spread(sample: Sample, factor: Grouping) -> float:
    """How far the outcome's means differ between the factor's levels."""
    totals = np.bincount(factor.codes, standardise(sample.observed))
    return float(np.sum(totals**2 / np.bincount(factor.codes)))


def _clustered(
    sample: Sample, columns: Sequence[pd.Series], origin: Origin, reason: str = ""
) -> Settled:
    """Cluster by these columns. `reason` ends the note that says so."""
    argument = "The fit's cluster variable" if origin == "fit" else "cluster"
    used, few, warnings = usable_dimensions(sample, [grouping_of(one, argument) for one in columns])
    to_absorb: tuple[Grouping, ...] = ()
    for one in few:
        is_absorbed = any(effect.nests_in(one) for effect in _with_effects(sample))
        warnings += (FewClusters(one.name, one.count, FEWEST_CLUSTERS, is_absorbed),)
        to_absorb += () if is_absorbed else (one,)
    clusters = [Clusters(one.name, one.codes) for one in used]
    choice = DependenceChoice(warnings=warnings, origin=origin, too_few=to_absorb)
    if not clusters:
        return Independent(), choice
    dependence = Clustered(*clusters) if len(clusters) == 1 else TwoWay(*clusters)
    return dependence, replace(choice, notes=_cluster_notes(clusters, reason))


def _with_effects(sample: Sample) -> list[Grouping]:
    """The factors whose effects the model has, absorbed or as dummies."""
    return [*sample.effects, *(factor for factor in sample.factors if factor.places)]


def _cluster_notes(dimensions: Sequence[Clusters], reason: str) -> tuple[str, ...]:
    names = join_names([one.name for one in dimensions])
    counts = join_names([f"{one.count:,}" for one in dimensions])
    return _notes(dimensions[-1], f"Errors are clustered by {names}{reason}: {counts} clusters.")


def _in_blocks(times: pd.Series, origin: Origin) -> Settled:
    name = str(times.name)
    distinct, ranks = np.unique(sort_key(times, name), return_inverse=True)
    if len(distinct) < FEWEST_CLUSTERS:
        raise ValueError(
            f"The test needs at least {FEWEST_CLUSTERS} distinct times, and {name} has "
            f"{len(distinct)}. For a short panel, cluster by its units."
        )
    codes = ranks * min(TIME_BLOCKS, len(distinct)) // len(distinct)
    return _by_blocks(TimeBlocks(name, codes), origin)


def _by_blocks(blocks: TimeBlocks, origin: Origin) -> Settled:
    note = f"Errors may be serially correlated: {blocks.count} time blocks, by {blocks.name}."
    return Clustered(blocks), DependenceChoice(_notes(blocks, note), origin=origin)


def _notes(clusters: Clusters, note: str) -> tuple[str, ...]:
    few = f"With fewer than {FEW_CLUSTERS} {clusters.noun}, power is low."
    return (note, few) if clusters.count < FEW_CLUSTERS else (note,)
