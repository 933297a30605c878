"""What a result says about its sample: the hypotheses, and what became of the user's rows."""

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.output.words import join_names

from .sample import Sample


def tested_mean(sample: Sample) -> str:
    """What the tests of form are about, as the start of a sentence: "The mean of y"."""
    whose = f" of {sample.outcome_name}" * (sample.traits.baseline is None)
    return f"The {sample.traits.scale or 'mean'}{whose}"


def hypotheses(sample: Sample, names: str) -> tuple[str, str]:
    """The null and the alternative of a test of form in these variables."""
    if sample.traits.endogenous:
        subject = f"The errors of the structural equation for {sample.outcome_name}"
        return f"{subject} have mean zero, given {names}.", f"Their mean varies with {names}."
    return (
        f"{tested_mean(sample)} has the fitted form in {names}.",
        f"It depends on {names} in some other way.",
    )


def notes_on_a_test(sample: Sample) -> tuple[str, ...]:
    """The `remarks`, and how a test of form treats this estimator and its errors."""
    return (*remarks(sample), *sample.traits.notes, *sample.choice.notes)


def remarks(sample: Sample) -> tuple[str, ...]:
    """Sentences on dropped rows, dates that became dummies, and absorbed effects."""
    count = len(sample.lookup.dropped)
    missing = [f"Rows left out for {sample.lookup.why_dropped}: {count:,}."] if count else []
    return (*_subsample_remarks(sample), *missing, *sample.date_remarks, *_effect_remarks(sample))


def _subsample_remarks(sample: Sample) -> list[str]:
    subsample = sample.lookup.subsample
    if subsample is None:
        return []
    remark = f"The fit is on the subsample where {subsample.condition}."
    if subsample.members is None:
        remark += " Rows are numbered within it, unless you pass the whole table as data=."
    return [remark]


def _effect_remarks(sample: Sample) -> list[str]:
    if not sample.effects:
        return []
    factors = [f"{effect.name} ({effect.count:,} levels)" for effect in sample.effects]
    lost = [
        sample.design.names[j] for j in sample.fit.absorbed_places if j in sample.design.varying
    ]
    lost += sample.lost_to_effects
    also = f" They absorb {join_names(lost)}." if lost else ""
    return [f"{sample.traits.effects_name.capitalize()}: {join_names(factors)}.{also}"]


def why_dummies(sample: Sample) -> list[str]:
    """Sentences on columns that became factors by mistake, to add to an error's message."""
    numbers = (one for one in sample.text_faults if one.fault == "numbers")
    return [*sample.date_remarks, *map(str, numbers)]


def lack_of_variation(sample: Sample) -> str:
    """Say why some rows that all have the same outcome give no estimate."""
    has_events = sample.traits.baseline is not None
    return "too few rows have an event" if has_events else f"{sample.outcome_name} never varies"


def variable_of(sample: Sample, grouping: Grouping) -> str:
    """The user's name for a factor or an absorbed effect: firm for C(firm)."""
    parts = (part for part in sample.reduced_form.design.parts if part.code == grouping.name)
    return next((part.variable for part in parts), grouping.name)
