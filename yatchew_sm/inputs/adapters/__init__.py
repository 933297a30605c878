"""One adapter for each kind of fit. Nothing past them asks where a Sample came from."""

from typing import Any

from ..sample import Sample
from ..tables import as_table
from . import formula, statsmodels_linear


def load_sample(results: Any, data: Any) -> Sample:
    if isinstance(results, str):
        return formula.load(results, data)
    return statsmodels_linear.load(results, None if data is None else as_table(data))
