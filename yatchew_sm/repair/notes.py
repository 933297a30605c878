"""A suggestion's notes: what its formula needs to run, and what the search could not do."""

from collections.abc import Iterator, Sequence

from ..arrays import Ints
from ..findings.rows import MOST_LABELS
from ..results.scan import rejected_rows
from ..sample.sample import Sample
from ..terms.changes import Change
from ..terms.running import to_run_the_formula
from ..words import join_names
from .models import Model
from .search import MATTERS, Search
from .trials import Judge
from .wild_rows import has_lost_leverage


def repair_notes(
    own: Sample, search: Search, model: Model, written: Sequence[Change]
) -> Iterator[str]:
    if written:
        yield from to_run_the_formula(own, search.candidates.writer, written)
    if model.needs_no_constant:
        yield "With these changes a constant adds little to the fit, so none was added."
    if model.scan is None:
        return
    found, lookup = search.candidates, search.original.lookup
    rejected = rejected_rows(model.scan, search.alpha)
    left = [row.subjects for row in rejected if row.subjects not in model.changes]
    if rejected and _wild_rows_matter(model.sample, search.wild.rows):
        rows = [
            f"{lookup.row_label(row)} ({name} = {value:.6g})"
            for row, (name, value) in zip(*search.wild, strict=True)
        ]
        labels = join_names(rows, MOST_LABELS)
        start = f"Rows {labels} lie" if rows[1:] else f"Row {labels} lies"
        them, s = ("them", "") if rows[1:] else ("it", "s")
        yield (
            f"{start} far from all the others, and distort{s} the fit. No term was "
            f"added to fit {them}: check the values, and try again without {them}."
        )
    if unnamed := [name for name in dict.fromkeys(found.unnamed) if (name,) in left]:
        remedy = (
            "To be repaired, a variable must be in the model as a number, and in the data under "
            "its own name."
        )
        if any(map(lookup.depends_on_lost_rows, unnamed)):
            remedy = "A term depends on rows that the fit dropped: pass the whole table as data=."
        yield f"No term was tried for {join_names(unnamed)}. {remedy}"
    added = {piece.code for change in model.changes.values() for piece in change.pieces}
    for key in left:
        if key in found.unwritable and added.isdisjoint(key):  # A new dummy is never crossed.
            what = f"The interaction of {join_names(key)}" if key[1:] else f"A curve in {key[0]}"
            yield (
                f"{what} could not be written so that the fit's library reads it rightly, and was "
                "left out. Store it as columns of the data, and add those."
            )


def _wild_rows_matter(sample: Sample, wild: Ints) -> bool:
    """Whether leaving them out removes far more of the squared error than their own share."""
    if has_lost_leverage(sample.fit, wild):
        return True
    return 1 - Judge(sample, wild).now.tame > MATTERS + 2 * len(wild) / sample.nobs
