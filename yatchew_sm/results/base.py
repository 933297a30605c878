"""What every result can do."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary

from ..display.document import Block, Document


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def summary(self) -> Summary:
        """A statsmodels Summary, with ``as_text()``, ``as_html()`` and ``as_latex()``."""
        return Document(self._blocks())

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
