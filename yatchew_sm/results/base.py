"""What every result can do."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from statsmodels.iolib.summary import Summary

from ..display.document import Block, Document, Paragraph
from ..findings.kinds import Finding
from ..findings.verdict import verdict
from ..runtime.caller import warn
from ..runtime.options import check_flag

AnyResult = TypeVar("AnyResult", bound="Result")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    warnings: tuple[str, ...] = ()
    _verdict: tuple[str, ...] = ()  # in words; empty if it was stored by version 0.9 or earlier
    _found: tuple[Finding, ...] = ()  # the same as data, until the result is stored

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        # Findings are stored as words, so that a later release is free to change their kinds.
        return {name: value for name, value in vars(self).items() if name != "_found"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _conclusions(self) -> Sequence[Finding]:
        """What the result's own figures say."""
        return ()

    def _statements(self) -> list[str]:
        """The verdict as it is printed."""
        texts = self._verdict or (*self.warnings, *map(str, self._conclusions()))
        return [f"Warning: {text}" if text in self.warnings else text for text in texts]

    def _verdict_blocks(self) -> list[Block]:
        return [Paragraph(text) for text in self._statements()]

    def _blocks(self, full: bool) -> list[Block]:
        raise NotImplementedError

    def summary(self, *, full: bool = False) -> Summary:
        """A statsmodels Summary, with ``as_text()``, ``as_html()`` and ``as_latex()``.

        With `full`, it also has the details that printing the result leaves out.
        """
        return Document(self._blocks(check_flag(full, "full")))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def concluded(result: AnyResult, findings: Iterable[Finding]) -> AnyResult:
    """The result with its verdict, from these findings and its own conclusions."""
    found = verdict([*findings, *result._conclusions()])
    return replace(
        result,
        warnings=tuple(str(one) for one in found if one.warning),
        _verdict=tuple(map(str, found)),
        _found=found,
    )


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
