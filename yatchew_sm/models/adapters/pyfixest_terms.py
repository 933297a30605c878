"""Evaluating a pyfixest formula's terms again, with formulaic alone."""

import copy
import warnings
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd


def evaluate_terms(spec: Any, frame: pd.DataFrame, context: Mapping[str, Any]) -> pd.DataFrame:
    """The columns that formulaic's description of a design gives on this table. No row is dropped.

    i() gives every level here, since the fit's own names tell which of them it kept.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # The fit has already given them.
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
    """Stands in for pyfixest's i(), with its arguments and its names for the columns."""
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
