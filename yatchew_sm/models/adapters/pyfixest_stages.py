"""Building a pyfixest fit's designs again, since it keeps only their demeaned columns.

pyfixest runs a formula on the whole table, drops the incomplete rows, and keeps only the rest. So a
term such as z / z.std() comes out differently when we run it again. We check each rebuilt column
against the fit's demeaned one, and correct it from that if they differ.
"""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.algebra.effects.absorption import Absorber
from yatchew_sm.algebra.effects.splitting import split_effects
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Floats
from yatchew_sm.sample.inputs.design import Design
from yatchew_sm.sample.inputs.formulas.engines import FormulaDesign, read_spec
from yatchew_sm.sample.inputs.formulas.text import mentions
from yatchew_sm.sample.inputs.lookup import Subsample
from yatchew_sm.sample.inputs.tables import Table, as_table
from yatchew_sm.sample.inputs.values import is_two_valued
from yatchew_sm.sample.inputs.variables import Term

# Two columns agree if they differ by less than these shares of their norms, taken before and after
# the effects are swept out.
ROUNDING_OF_RAW, ROUNDING_OF_SWEPT = 1e-6, 1e-5
# Where to round when recovering a dummy such as x > x.median(). The rows that we get wrong all err
# the same way and bias their group's mean, so 0.5 does not always work.
DUMMY_THRESHOLDS = (0.5, 0.1, 0.9, 0.001, 0.999)
MOST_ROUNDS = 10
MOST_MISPLACED = 0.2  # of the rows


class FittedColumns:
    """The columns that pyfixest fitted, one in each row, with the fixed effects swept out."""

    def __init__(self, swept: Floats, effects: Sequence[Grouping]) -> None:
        self._own, self._has_effects = swept, bool(effects)
        self._sweep: Callable[[Floats], Floats] = lambda stack: stack
        if effects and len(swept):
            self._sweep = Absorber(split_effects(effects, None), None).without_effects

    def differing(self, rebuilt: Floats) -> list[int]:
        """The places of the rebuilt columns that differ from the fit's, effects apart."""
        return np.flatnonzero(~self._agree(rebuilt, self._own)).tolist()

    def recover(self, rebuilt: Floats, place: int) -> Floats | None:
        """Recover the column that was fitted at this place, effects included; None if we cannot.

        The fit's copy has lost its effects, so we take those from the rebuilt columns.
        """
        own, guess = self._own[place], rebuilt[place]
        if not self._has_effects:
            return own
        if not np.isfinite(rebuilt).all():
            return None
        if is_two_valued(guess) and np.isin(guess, (0, 1)).all():
            return self._recover_dummy(own, guess)
        # A term such as (z - z.mean())**2 with another mean is a linear combination of itself and
        # of simpler terms. So regress the fit's column on the rebuilt ones.
        swept = self._sweep(np.vstack([rebuilt, own]))
        lengths = np.linalg.norm(swept[:-1], axis=1)
        lengths[lengths == 0] = np.inf
        mixture = np.linalg.lstsq(swept[:-1].T / lengths, swept[-1], rcond=None)[0] / lengths
        if self._agree((mixture[place] * guess)[None], own[None])[0]:
            return np.asarray(mixture[place] * guess)  # This keeps its ties exact.
        return np.asarray(mixture @ rebuilt + swept[-1] - mixture @ swept[:-1])

    def _recover_dummy(self, own: Floats, guess: Floats) -> Floats | None:
        """Recover a dummy whose rebuilt version, `guess`, is wrong in some rows.

        We add the guess's effects to the fit's column, round that to 0 and 1, and repeat with the
        result as the guess until it settles.
        """
        for threshold in DUMMY_THRESHOLDS if guess.any() else ():
            dummy = guess
            for _ in range(MOST_ROUNDS):
                latest = dummy
                dummy = (dummy + self._sweep((own - dummy)[None])[0] > threshold).astype(float)
                if np.array_equal(dummy, latest):
                    break
            is_near = np.mean(dummy != guess) <= MOST_MISPLACED
            if is_near and self._agree(dummy[None], own[None])[0]:
                return dummy
        return None

    def _agree(self, rebuilt: Floats, own: Floats) -> np.ndarray:
        is_complete = np.asarray(np.isfinite(rebuilt).all(axis=1))
        rebuilt = np.where(is_complete[:, None], rebuilt, 0.0)
        gaps, raw, swept = (
            np.linalg.norm(stack, axis=1) for stack in (self._sweep(rebuilt - own), rebuilt, own)
        )
        return np.asarray(is_complete & (gaps <= ROUNDING_OF_RAW * raw + ROUNDING_OF_SWEPT * swept))


class Stage(NamedTuple):
    """One of the fit's designs: that of its main equation, or of an IV fit's first stage."""

    spec: Any  # formulaic's description of it
    kept: Sequence[str]  # the names of the columns that were fitted
    columns: Any  # those columns, weighted and less their effects


class Rebuilt(NamedTuple):
    formula: FormulaDesign
    design: Design
    saw_every_row: bool  # whether the formula was run on the dropped rows too


def rebuild_stage(
    results: Any,
    stage: Stage,
    effects: Sequence[Grouping],
    table: Table | None,
    subsample: Subsample | None,
    dropped: int,
) -> Rebuilt:
    """Run a stage's formula again: on the user's whole table, if the dropped rows matter to it."""
    frame, spec = results._data, stage.spec

    def read(rows: pd.DataFrame) -> FormulaDesign:
        scope_table, context = as_table(rows), results._context
        found = read_spec(
            spec, spec.column_names, scope_table, len(rows), just_built=False, context=context
        )
        assert found is not None
        return found

    formula, evaluated_on = read(frame), frame
    codes = {code for term in formula.terms for code in _codes_of(term)} if dropped else set()
    uncertain = set(filter(formula.scope.mixes_rows, codes))
    whole = _whole_table(results, table, subsample, len(frame) + dropped) if uncertain else None
    if whole is not None:
        formula, evaluated_on, uncertain = read(whole), whole, set()
    terms = dict(zip(spec.column_names, formula.terms, strict=True))
    rebuilt = evaluate_terms(spec, evaluated_on, results._context).loc[frame.index]
    may_differ = [name for name, term in terms.items() if uncertain.intersection(_codes_of(term))]
    matrix, names = _design_of(results, stage, rebuilt, effects, may_differ)
    formula = formula._replace(terms=tuple(terms[name] for name in names))
    return Rebuilt(formula, Design(matrix, names, formula.terms), whole is not None)


def _codes_of(term: Term) -> list[str]:
    return [*term.code, *(part.code for part in term.parts)]


def _design_of(
    results: Any,
    stage: Stage,
    rebuilt: pd.DataFrame,
    effects: Sequence[Grouping],
    may_differ: Sequence[str],
) -> tuple[Floats, tuple[str, ...]]:
    """Give the rebuilt design and its names, after checking each column against the fit's own.

    The columns in `may_differ` depend on dropped rows, and are corrected. Any other difference is
    an error.
    """
    kept, formula_names = list(stage.kept), stage.spec.column_names
    collinear = {name for name in formula_names if name in rebuilt} - {"Intercept"}
    names = tuple(name for name in formula_names if name in kept or name in collinear)
    design = np.array(rebuilt.reindex(columns=list(names)), float)
    places = [names.index(name) for name in kept]
    own = np.asarray(stage.columns, float) / np.sqrt(np.reshape(results._weights, (-1, 1)))
    fitted, stack = FittedColumns(own.T, effects), design.T[places]
    for k in fitted.differing(stack):
        if kept[k] not in may_differ:
            raise ValueError(
                f"The values of {kept[k]} that were rebuilt from the data differ from the fit's "
                "own. The data, or a name that the formula uses, has changed since. Fit again."
            )
        column = fitted.recover(stack, k)
        if column is None:
            raise ValueError(
                f"{kept[k]} depends on rows that the fit dropped, and pyfixest has not kept them. "
                "Pass the table that the model was fitted on as data=."
            )
        design[:, places[k]] = column
    return design, names


def _whole_table(
    results: Any, table: Table | None, subsample: Subsample | None, nrows: int
) -> pd.DataFrame | None:
    """The formula's columns on all the rows that pyfixest ran it on, if `table` has them."""
    if table is None:
        return None
    members = None if subsample is None else subsample.members
    rows = np.arange(len(table.index)) if members is None else np.flatnonzero(members)
    names = [n for n in results._data.columns if isinstance(n, str) and mentions(results._fml, n)]
    columns = {name: column for name in names if (column := table.column(name)) is not None}
    if len(rows) != nrows or len(columns) < len(names):
        return None
    return pd.DataFrame({n: one.iloc[rows].reset_index(drop=True) for n, one in columns.items()})


def evaluate_terms(spec: Any, frame: pd.DataFrame, context: Mapping[str, Any]) -> pd.DataFrame:
    """Build the columns of formulaic's description on this table, dropping no row.

    Here i() gives a column for every level. The caller picks those that the fit kept, by name.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # The user saw these warnings when fitting.
        # A copy, because encoding writes to the description's state.
        spec = copy.deepcopy(spec).update(structure=None, na_action="ignore")
        names = {"log": np.log, "i": _every_level, **context}
        return pd.DataFrame(spec.get_model_matrix(frame, context=names))


def _every_level(
    data: pd.Series,
    var2: pd.Series | None = None,
    *,
    ref: Any = None,
    ref2: Any = None,
    bin: Mapping[Any, Any] | None = None,
    bin2: Mapping[Any, Any] | None = None,
) -> Any:
    """Our version of pyfixest's i(), with the same arguments and column names."""
    from formulaic import FactorValues

    sides = [_dummies(data, bin, "factor")]
    if var2 is not None:
        is_number = pd.Series(var2).dtype.kind in "iuf" and ref2 is None and bin2 is None
        numbers = {_name_of(var2, "var"): np.asarray(var2, float)} if is_number else None
        sides.append(numbers or _dummies(var2, bin2, "var"))
    columns = {
        ":".join(names): np.prod([side[name] for side, name in zip(sides, names, strict=True)], 0)
        for names in product(*sides)
    }

    def encoder(*_: Any, **__: Any) -> Any:
        return FactorValues(columns, kind="numerical", format="{field}")

    return FactorValues(data, kind="categorical", spans_intercept=var2 is None, encoder=encoder)


def _dummies(values: Any, bins: Mapping[Any, Any] | None, default: str) -> dict[str, np.ndarray]:
    merged = {old: new for new, olds in (bins or {}).items() for old in olds}
    codes, levels = pd.factorize(pd.Series(values))
    dummies: dict[str, np.ndarray] = {}
    for code, level in enumerate(levels):
        name = f"{_name_of(values, default)}::{merged.get(level, level)}"
        dummies[name] = dummies.get(name, 0.0) + (codes == code)
    return dummies


def _name_of(values: Any, default: str) -> str:
    name = getattr(values, "name", None)
    return default if name is None else str(name)
