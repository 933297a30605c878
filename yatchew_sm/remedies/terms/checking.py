"""Checking that the formula code for a new term gives the columns that we fitted.

A term has several *spellings*, or ways to write it, from the plainest to the safest. The fit's own
library evaluates them on rows of the user's table, and one *passes* if its columns span the same
space as ours. So we need not foresee what that library's parser, or a column's type, will do to it.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.sample.inputs.formulas.text import mentions
from yatchew_sm.sample.sample import Sample

from .changes import Change, Piece

EXCERPT_ROWS = 200
# The error that is allowed, relative to a column's length. Single precision is within it.
TOLERANCE = 1e-5


class TableRows(NamedTuple):
    """Rows of the user's table, on which to evaluate a term."""

    frame: pd.DataFrame  # rows that were fitted, followed by some that the fit dropped
    places: Ints  # the positions of the fitted ones in the sample


def checked(sample: Sample, changes: Sequence[Change]) -> list[Change | None]:
    """Each change in its plainest spelling that passes; None for a change that has none."""
    pieces = [piece for change in changes for piece in change.pieces if piece.spellings]
    if not pieces or any(_passes(sample, pieces, rows) for rows in _tables(sample, pieces, False)):
        return list(changes)
    found: list[Change | None] = []
    for change in changes:
        spelt = tuple(filter(None, (spelt_to_pass(sample, piece) for piece in change.pieces)))
        found.append(replace(change, pieces=spelt) if len(spelt) == len(change.pieces) else None)
    return found


def spelt_to_pass(sample: Sample, piece: Piece) -> Piece | None:
    """The piece in its first spelling that passes.

    It stays as it is if the check cannot be made: if we lack the table, or cannot reproduce even
    the model's own terms from it.
    """
    for rows in _tables(sample, [piece], True) if piece.spellings else ():
        if _reproduces(sample, piece.built_on, rows):
            spelt = (piece.spelt(code) for code in piece.spellings)
            return next((one for one in spelt if _passes(sample, [one], rows)), None)
    return piece


def _passes(sample: Sample, pieces: Sequence[Piece], rows: TableRows) -> bool:
    """Whether the library's columns for these pieces span the same space as ours.

    Both sets include the model's own terms that the pieces are built on.
    """
    # patsy and formulaic code an interaction according to the main effects that precede it.
    own = list({one.code: one for piece in pieces for one in piece.built_on}.values())
    theirs = _built(sample, [*own, *pieces], rows)
    ours = np.vstack([_all_columns(piece)[:, rows.places] for piece in (*own, *pieces)]).T
    return theirs is not None and _spans(theirs, ours) and _spans(ours, theirs)


def _reproduces(sample: Sample, own: Sequence[Piece], rows: TableRows) -> bool:
    """Whether these rows of the table give the same values as the model's own terms.

    Spanning the same space is not enough here: a shift in a variable would move every knot.
    """
    theirs = _built(sample, own, rows)
    numbers = (one.columns[0, rows.places] for one in own if not one.term.categorical)
    return theirs is not None and all(
        np.abs(theirs.T - values).max(axis=1).min() <= TOLERANCE * np.ptp(values)
        for values in numbers
    )


def _built(sample: Sample, pieces: Sequence[Piece], rows: TableRows) -> Floats | None:
    """The library's columns for these terms; None if it fails, or loses a row that was fitted."""
    scope, terms = sample.lookup.scope, " + ".join(["1", *(one.code for one in pieces)])
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            built = sample.source.build(terms, rows.frame, scope.names if scope else {"np": np})
            columns: Floats = built.reindex(range(len(rows.places))).to_numpy(float)
    except MemoryError:
        raise
    except Exception:  # noqa: BLE001 - the libraries let any error through
        return None
    return columns if np.isfinite(columns).all() else None


def _spans(basis: Floats, columns: Floats) -> bool:
    """Whether each of the columns is a linear combination of the basis and a constant."""
    basis, columns = _centred_units(basis), _centred_units(columns)
    left = columns - basis @ np.linalg.lstsq(basis, columns, rcond=1e-10)[0]
    return bool(np.all(np.linalg.norm(left, axis=0) <= TOLERANCE))


def _centred_units(columns: Floats) -> Floats:
    """The columns that vary, each with mean 0 and length 1."""
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    columns = (columns - columns[0]) / np.ptp(columns, axis=0)
    columns -= columns.mean(axis=0)
    return np.asarray(columns / np.linalg.norm(columns, axis=0))


def _all_columns(piece: Piece) -> Floats:
    return piece.columns if piece.uncut is None else piece.uncut


def _tables(sample: Sample, pieces: Sequence[Piece], whole_too: bool) -> Iterator[TableRows]:
    """An excerpt of the user's table and then, with `whole_too`, all of it.

    A term such as x - x.mean() can be reproduced only from the whole table.
    """
    own = [one for piece in pieces for one in piece.built_on]
    needed = {name for one in own for part in one.term.parts for name in part.inputs}
    matched = [
        (table, rows)
        for table, rows in sample.lookup.matched_tables
        if any(table is one for one in sample.users_tables) and all(n in table for n in needed)
    ]
    if not matched:
        return
    # Prefer a table from data=, which still has the dropped rows. But without a formula, its names
    # need not mean the fit's columns, so the fit's own table comes first.
    table, fitted = matched[0 if sample.lookup.scope is None else -1]
    text = " ".join(one.code for one in own)
    names = needed | {
        n for n in map(str, table.labels) if mentions(text, n) and f"{n}(" not in text
    }
    columns = {name: column for name in names if (column := table.column(name)) is not None}

    def rows_at(places: Ints, others: Ints) -> TableRows:
        chosen = np.concatenate([fitted[places], others])
        frame = pd.DataFrame(index=pd.RangeIndex(len(chosen)))
        for name, column in columns.items():
            frame[name] = column.iloc[chosen].set_axis(frame.index)
        return TableRows(frame, places)

    # Include each column's extreme rows: any overflow shows there, and they cover every level of a
    # factor.
    stacks = [_all_columns(one) for one in (*own, *pieces)]
    extremes = [find(stack, axis=1) for stack in stacks for find in (np.argmin, np.argmax)]
    evenly = np.linspace(0, sample.nobs - 1, EXCERPT_ROWS + 2 * sum(map(len, stacks)))
    dropped = np.delete(np.arange(len(table.index)), fitted)
    gaps = [dropped[column.iloc[dropped].isna().to_numpy()][:1] for column in columns.values()]
    places = np.unique(np.concatenate([evenly.astype(np.intp), *extremes]))
    yield rows_at(places, np.concatenate([dropped[:EXCERPT_ROWS], *gaps]))
    if whole_too:
        yield rows_at(np.arange(sample.nobs), dropped)
