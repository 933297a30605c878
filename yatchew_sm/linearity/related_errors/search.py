"""Finding the relation among the errors that would do most harm if it were ignored."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.algebra.groupings import ORDINARY_LEVELS, Grouping
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.arrays import Ints
from yatchew_sm.output.findings.related_errors import SharedErrors
from yatchew_sm.output.words import quoted
from yatchew_sm.sample.dependence import TIME_BLOCKS
from yatchew_sm.sample.dimensions import FEWEST_CLUSTERS
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import variable_of

from .excerpt import Excerpt, small_factors
from .labels import Label, as_argument, regressor_labels, shared_by, table_labels
from .relations import Relation, in_sequence, within_groups
from .times import Times, shown_times

# Related rows are alike if a regressor has this correlation between them.
ALIKE = 1 / 3
# Otherwise a relation matters if it raises some slope's variance by this share.
LEAST_EXCESS = 0.5
# A few groups are clusters only if a regressor is all but constant within them, or if the product
# of its correlation and the errors' is this large.
CONSTANT, APPRECIABLE = 0.9, 0.1
# A later candidate must be this many times as strong to take the place of an earlier one.
CLEARLY_MORE = 1.5


class Suspicion(NamedTuple):
    """Clusters or times under which the errors were found to be related."""

    labels: pd.Series  # each row's cluster or time
    finding: SharedErrors
    excess: float  # the share by which it raises the variance of a slope


def most_harmful(excerpt: Excerpt, compared: Grouping | None) -> Suspicion | None:
    """Find the clusters or times that would most inflate a slope's variance if ignored.

    A regressor's own values become the clusters only if their errors are far more closely related
    than those of any other column.
    """
    shown = [*_over_time(excerpt, compared), *_within_labels(excerpt, table_labels, compared)]
    to_beat = CLEARLY_MORE * max((one.finding.correlation for one in shown), default=0)
    by_value = _within_labels(excerpt, regressor_labels, compared)
    best = None
    for found in [one for one in by_value if one.finding.correlation > to_beat] or shown:
        if best is None or found.excess > CLEARLY_MORE * best.excess:
            best = found
    return best


def _over_time(excerpt: Excerpt, compared: Grouping | None) -> Iterator[Suspicion]:
    """Serial correlation in one series, or within the few units whose effects the model has."""
    sample, rows = excerpt.sample, excerpt.rows
    if sample.choice.rules_out_time:
        return
    # The finest come first, as a date before its year.
    all_times = sorted(shown_times(sample), key=lambda times: -times.steps.max())
    series = [(times, *one) for times in all_times for one in _series(sample, times, compared)]
    for times, steps, labels, argument in series:
        relations = [in_sequence(excerpt.flexible, steps[rows])]
        # Rows that share a time are just clusters, unless the regressors carry over to the next.
        has_ties = relations[0].groups.count < len(rows) and relations[0].pairs > 0
        if has_ties and _likeness(relations[0], excerpt) >= ALIKE:
            relations.append(within_groups(excerpt.flexible, relations[0].groups))
        real = [one for one in relations if one.is_real(len(series) * len(relations))]
        if excess := sum(_excess(one, excerpt) for one in real):
            unit = "" if labels is times.steps else f" of one {labels.name}"
            finding = SharedErrors(
                name=str(times.steps.name),
                rows=f"Rows{unit} that are close in {times.steps.name}",
                correlation=max(one.correlation for one in real),
                argument=argument,
                is_serial=labels is times.steps,
            )
            yield Suspicion(labels, finding, excess)


def _series(
    sample: Sample, times: Times, compared: Grouping | None
) -> Iterator[tuple[Ints, pd.Series, str]]:
    """Yield each way to read the rows as time series: as one, or as one for each of a few units.

    Each has the rows' steps in time, the labels that would allow for serial correlation, and the
    argument that declares them.
    """
    ranks = times.steps.to_numpy()
    count = int(ranks.max()) + 1
    # Blocks of time cannot be combined with the clusters of a large factor.
    allows_blocks = count >= TIME_BLOCKS and sample.dependence.is_independent
    if allows_blocks:
        yield ranks, times.steps, times.argument
    for units in small_factors(sample) if count < sample.nobs else ():
        steps = units.codes * (count + 1) + ranks  # A gap parts each unit from the next.
        if len(pd.unique(steps)) < sample.nobs:  # A panel's unit has one row at each time.
            continue
        if sample.dependence.contains(units):
            continue
        if units.count >= FEWEST_CLUSTERS and not (compared and compared.nests_in(units)):
            name = variable_of(sample, units)
            yield steps, pd.Series(units.codes, name=name), f"cluster={quoted(name)}"
        elif allows_blocks:
            yield steps, times.steps, times.argument


def _within_labels(
    excerpt: Excerpt,
    find_labels: Callable[[Excerpt], tuple[list[Label], int]],
    compared: Grouping | None,
) -> Iterator[Suspicion]:
    """Errors that are shared by the rows with one label."""
    sample, (candidates, tried) = excerpt.sample, find_labels(excerpt)
    for label in candidates:
        relation = shared_by(label, excerpt, tried)
        if relation is None or not (excess := _excess(relation, excerpt)):
            continue
        labels, argument = as_argument(sample, label.groups.name)
        groups = Grouping("", pd.factorize(labels, use_na_sentinel=False)[0])
        argument += ", with its missing labels as one cluster" * labels.hasnans
        if sample.dependence.contains(groups):
            continue
        if not (compared and compared.nests_in(groups)):
            rows = f"Rows with the same {labels.name}"
            finding = SharedErrors(
                name=str(labels.name),
                rows=rows,
                correlation=relation.correlation,
                argument=argument,
            )
            yield Suspicion(pd.Series(groups.codes, name=labels.name), finding, excess)


def in_row_order(excerpt: Excerpt) -> float | None:
    """The correlation of neighbouring rows' residuals, if it would matter in a time series."""
    sample = excerpt.sample
    if sample.traits.baseline is not None:  # Survival files are often sorted by their outcome.
        return None
    residuals = standardise(sample.fit.unit_residuals)
    # Most files end here, and so need no flexible fit.
    if sample.choice.rules_out_time or residuals[1:] @ residuals[:-1] < sample.nobs**0.5:
        return None
    relation = in_sequence(excerpt.flexible, excerpt.rows)
    matters = relation.is_real(1) and _excess(relation, excerpt) >= LEAST_EXCESS
    return relation.correlation if matters else None


def _likeness(relation: Relation, excerpt: Excerpt) -> float:
    """The highest correlation of any regressor or dummy between the related rows."""
    return min(float(relation.mean_products(excerpt.standard_columns).max(initial=0.0)), 1.0)


def _excess(relation: Relation, excerpt: Excerpt) -> float:
    """By what share a relation raises the variance of a slope; 0 if it does no harm.

    Related errors do harm only if the related rows have similar regressors too. A few groups whose
    rows are not alike are an omitted factor, as an occupation is, and not clusters.
    """
    columns, chance = excerpt.standard_columns, 2 / relation.pairs**0.5
    likeness = _likeness(relation, excerpt) - chance
    both, partners = relation.correlation * likeness, 2 * relation.pairs / len(excerpt.rows)
    if relation.earlier is None:  # Groups may have their own slopes, even if their rows are unlike.
        residuals = excerpt.flexible.scaled_residuals
        scores = np.reshape([standardise(x * residuals) for x in columns], columns.shape)
        both = max(both, relation.mean_products(scores).max(initial=0.0) - 2 * chance)
    excess = both * partners / excerpt.share
    if relation.earlier is not None:
        excess /= 1 - both  # Rows that are further apart are related too.
    if relation.earlier is not None or relation.groups.count > ORDINARY_LEVELS:
        does_harm = likeness >= ALIKE or excess >= LEAST_EXCESS
    else:
        is_close = likeness >= ALIKE and relation.correlation * likeness >= APPRECIABLE
        does_harm = is_close or likeness + chance >= CONSTANT
    return float(excess) if does_harm else 0.0
