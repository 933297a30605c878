"""A result's figures as the values that JSON has."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def plain(value: Any) -> Any:
    """A frame becomes a list of its rows. JSON has no NaN or infinity, so those become None."""
    if isinstance(value, pd.DataFrame):
        is_numbered = isinstance(value.index, pd.RangeIndex) and value.index.name is None
        labels = [] if is_numbered else [name or "row" for name in value.index.names]
        # A variable may share its name with a column, so the labels are kept apart.
        return [
            {
                **({"index": dict(zip(labels, _parts(label), strict=True))} if labels else {}),
                **plain(row),
            }
            for label, row in zip(value.index, value.to_dict("records"), strict=True)
        ]
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(one) for key, one in value.items()}
    if isinstance(value, tuple | list):
        return [plain(one) for one in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    return value.to_dict() if hasattr(value, "to_dict") else str(value)


def _parts(label: Any) -> list[Any]:
    return [plain(one) for one in (label if isinstance(label, tuple) else [label])]
