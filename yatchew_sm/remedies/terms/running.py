"""Notes that tell the user how to run a formula that we have written."""

import re
from collections.abc import Iterator, Sequence

from yatchew_sm.output.words import join_names
from yatchew_sm.sample.inputs.formulas.text import mentions, without_quotes
from yatchew_sm.sample.sample import Sample

from .changes import CONSTANT, Change
from .writing import Writer


def to_run_the_formula(sample: Sample, writer: Writer, changes: Sequence[Change]) -> Iterator[str]:
    """Sentences on what else the user must pass or do, to fit the formula with these changes."""
    source, adds_constant = sample.source, any(one.subjects == CONSTANT for one in changes)
    in_formula = source.has_bar or len(source.effect_terms) == len(sample.effects)
    arguments = [*sample.traits.group_arguments, *sample.traits.arguments]
    arguments += [] if in_formula else [sample.traits.effects_name]
    if sample.lookup.subsample is not None:
        arguments.append("subsample")
    if source.drops_constant and not adds_constant:
        arguments.append(source.drops_constant)
    if source.how_to_run:
        yield source.how_to_run
    if arguments:
        yield f"Fit it with the same {join_names(arguments)}, which no formula holds."
    if source.drops_constant and adds_constant:
        yield f"For the constant, {source.how_to_add_a_constant}."

    new_terms = without_quotes(" ".join(change.code for change in changes))
    for function in dict.fromkeys(re.findall(r"(?<![\w.])(np(?=\.)|(?:C|Q|cr)(?=\())", new_terms)):
        if writer.is_hidden(function):
            yield (
                f"The data has a column named {function}, which hides the {function} that the "
                "formula needs. Rename that column first, also where the formula uses it."
            )
    for name in sorted(source.hidden & {name for one in changes for name in one.subjects}):
        yield f"A formula cannot see a stratum. Copy {name} to a new column, and stratify by that."
    if unseen := _names_not_seen_in_data(sample, changes):
        yield (
            f"The formula takes {join_names(unseen)} from the fit's own names for its columns. "
            "To run it, give your table those names, on the values that were fitted."
        )
    for change in changes:
        if change.has_empty_cells:
            yield (
                f"The data has too few combinations of {join_names(change.subjects)} for every "
                f"coefficient of {change.code}, so the fit may warn of collinear columns. "
                "The fitted values are not affected."
            )


def _names_not_seen_in_data(sample: Sample, changes: Sequence[Change]) -> list[str]:
    """The names in the new formula that neither the user's formula nor their table has."""
    text, used = sample.source.text, {name for change in changes for name in change.subjects}
    if text:  # Only an absorbed factor can have come from elsewhere.
        names = [e.name for e in sample.effects if e.name in used and not mentions(text, e.name)]
    elif sample.lookup.scope is None:
        names = [*(sample.source.outcomes or [sample.outcome_name]), *sample.design.variables]
        names += [one for one in sample.reduced_form.design.variables if one not in names]
        names += [e.name for e in sample.effects if e.name in used]
    else:  # A design that a formula engine made has that formula's names.
        names = []
    return [name for name in names if not any(name in table for table in sample.users_tables)]
