"""A suggestion's notes: what its formula needs to run, and what the search could not do."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..exceptions import NotApplicable
from ..linearity.groundwork import Groundwork
from ..linearity.scan.run import run_scan
from ..results.scan import curved_places, rejected_rows
from ..words import join_names, p_clause
from .models import Model
from .running import to_run_the_formula
from .search import Search

NEEDS_NO_CONSTANT = "With these changes a constant adds little to the fit, so none was added."


def repair_notes(search: Search, model: Model) -> list[str]:
    writer, changes = search.candidates.writer, list(model.changes.values())
    return [
        *(to_run_the_formula(search.original, writer, changes) if changes else ()),
        *([NEEDS_NO_CONSTANT] if model.needs_no_constant else []),
        *_obstacles(search, model),
        *_if_logging_would_do(search),
    ]


def _obstacles(search: Search, model: Model) -> Iterator[str]:
    """Why a suspect that remains was not repaired."""
    if model.scan is None:
        return
    if model.terms_in_vain:
        yield (
            f"A repair with {model.terms_in_vain} new terms was rejected too, so this one keeps "
            "only the changes that matter most."
        )
    found, lookup = search.candidates, search.original.lookup
    rejected = rejected_rows(model.scan, search.alpha)
    left = [row.subjects for row in rejected if row.subjects not in model.changes]
    for row in dict.fromkeys(found.outliers[key] for key in left if key in found.outliers):
        yield (
            f"Row {lookup.row_label(row)} alone would buy a new term, so none was added for it. "
            "Check its values, and try again without it."
        )
    if unwritable := [name for name in dict.fromkeys(found.unwritable) if (name,) in left]:
        remedy = (
            "To be repaired, a variable must be in the model as a number, and in the data under "
            "its own name."
        )
        if any(map(lookup.depends_on_lost_rows, unwritable)):
            remedy = "A term depends on rows that the fit dropped: pass the whole table as data=."
        yield f"No term was tried for {join_names(unwritable)}. {remedy}"
    for pair in left:
        if pair in found.unwritable_pairs:
            yield (
                f"The interaction of {join_names(pair)} could not be written, so it was not tried. "
                "Store it as columns of the data, and add those."
            )


def _if_logging_would_do(search: Search) -> list[str]:
    """A note if the original model would pass with the log of its outcome."""
    sample, scan, alpha = search.original, search.first_scan, search.alpha
    name = sample.outcome_name
    is_logged = re.search(r"(?<![A-Za-z])(log|ln)", name) is not None
    can_log = sample.outcome_is_observed and not is_logged and sample.outcome.min() > 0
    if not (scan.pvalue < alpha and can_log and sample.fit.spans_constant):
        return []
    logged = replace(sample, outcome=np.log(sample.outcome), estimates=None)
    try:
        # The strongest suspect alone usually settles it, at a fraction of the cost.
        row_names = scan.to_frame().index
        for place in curved_places(scan, alpha)[:1]:
            x = search.candidates.operands.get(row_names[place])
            if x is not None and x.regressor.place is not None:
                alone = run_scan(Groundwork(logged, [x.regressor.place], True))
                if alone.to_frame()["unadjusted"].iloc[0] * len(row_names) < alpha:
                    return []
        pvalue = search.models.scan(logged).pvalue
    except NotApplicable:
        return []
    if pvalue < alpha:
        return []
    return [
        f"With the log of {name} as its outcome, the original model passes the scan "
        f"({p_clause(pvalue)}). That changes what the coefficients mean, so it is left to you."
    ]
