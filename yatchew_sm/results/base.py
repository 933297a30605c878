"""What every result can do."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from inspect import getmembers
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from yatchew_sm.output.display.document import Block, Document, Paragraph
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.verdict import verdict
from yatchew_sm.runtime.caller import warn
from yatchew_sm.runtime.options import check_flag

AnyResult = TypeVar("AnyResult", bound="Result")
BY_ROW = ("path", "resid")


class Record(NamedTuple):
    """The part of a finding that is kept when a result is pickled."""

    kind: str | None  # None if it was stored by version 0.13 or earlier
    variables: tuple[str, ...]
    text: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    warnings: tuple[str, ...] = ()
    # The result's findings, in three forms.
    _verdict: tuple[str, ...] = ()  # as sentences; empty in a pickle from version 0.9 or earlier
    _records: tuple[Record, ...] = ()  # as sentences with their kinds and variables
    _found: tuple[Finding, ...] = ()  # as objects, which are not pickled

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        # Findings are stored as words, so that a later release is free to change their classes.
        return {name: value for name, value in vars(self).items() if name != "_found"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _conclusions(self) -> Sequence[Finding]:
        """The findings that follow from the result's own numbers, such as that a test rejects."""
        return ()

    def _texts(self) -> Sequence[str]:
        """The words of each finding."""
        return self._verdict or (*self.warnings, *map(str, self._conclusions()))

    def _statements(self) -> list[str]:
        """The verdict as it is printed."""
        return [f"Warning: {text}" if text in self.warnings else text for text in self._texts()]

    def _verdict_blocks(self) -> list[Block]:
        return [Paragraph(text) for text in self._statements()]

    def _blocks(self, full: bool) -> list[Block]:
        raise NotImplementedError

    def summary(self, *, full: bool = False) -> Summary:
        """A statsmodels Summary, with ``as_text()``, ``as_html()`` and ``as_latex()``.

        With `full`, it also has the details that printing the result leaves out.
        """
        return Document(self._blocks(check_flag(full, "full")))

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return the result as a dict of plain values, ready for JSON.

        It has the attributes, `to_frame()` under `table`, and the `findings`. Each finding has a
        stable `kind`, its `variables`, its `text` and `is_warning`. Attributes with a value for
        every row of the data, such as `resid`, are left out. NaN and infinity become None.
        """
        names = [one.name for one in fields(self)]
        names += [name for name, _ in getmembers(type(self), lambda one: isinstance(one, property))]
        figures = {
            name: getattr(self, name) for name in names if name[0] != "_" and name not in BY_ROW
        }
        records = self._records or [Record(None, (), text) for text in self._texts()]
        findings = [one._asdict() | {"is_warning": one.text in self.warnings} for one in records]
        more = {"table": self.to_frame(), "findings": findings}
        return dict(plain({"result": type(self).__name__} | figures | more))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def concluded(result: AnyResult, findings: Iterable[Finding]) -> AnyResult:
    """Return a copy of the result with its verdict, chosen from these findings and its own."""
    found = verdict([*findings, *result._conclusions()])
    return replace(
        result,
        warnings=tuple(str(one) for one in found if one.warning),
        _verdict=tuple(map(str, found)),
        _records=tuple(map(record_of, found)),
        _found=found,
    )


def record_of(finding: Finding) -> Record:
    return Record(finding.kind(), tuple(dict.fromkeys(finding.named())), str(finding))


def cautions_of(result: Result) -> tuple[Finding, ...]:
    """The findings behind a result's warnings."""
    return tuple(one for one in result._found if one.warning)


def findings_of(result: Result) -> tuple[Finding, ...]:
    return result._found


def announced(result: AnyResult) -> AnyResult:
    """Raise a result's warnings, and return it."""
    for finding in result._found:
        if finding.warning:
            warn(str(finding), finding.warning)
    return result


def plain(value: Any) -> Any:
    """Convert a value for JSON. A frame becomes a list of rows; NaN and infinity become None."""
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
