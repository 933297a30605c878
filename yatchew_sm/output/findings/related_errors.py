"""Findings that the data show related errors, which the user did not declare."""

from dataclasses import dataclass

from .kinds import DependenceDoubt

ON_THE_FIT = "Standard errors that ignore this, including the fit's own, are unreliable."


@dataclass(frozen=True, kw_only=True)
class RelatedErrors(DependenceDoubt):
    is_used: bool = True  # whether the result allows for them

    def _seen(self) -> str:
        raise NotImplementedError

    def _response(self) -> str:
        raise NotImplementedError

    def __str__(self) -> str:
        if not self.is_used:
            return f"{self._seen()}, and this result does not allow for that. {ON_THE_FIT}"
        return f"{self._seen()}, so this result {self._response()}. {ON_THE_FIT}"


@dataclass(frozen=True, kw_only=True)
class SharedErrors(RelatedErrors):
    name: str  # the column that shows it
    rows: str  # which rows are related, as the start of a sentence
    correlation: float
    argument: str  # how to declare it, as the user would write it
    is_serial: bool = False  # whether that argument is time_order, and not cluster

    def _seen(self) -> str:
        return f"{self.rows} have related residuals (correlation {self.correlation:.2f})"

    def _response(self) -> str:
        return f"uses {self.argument}"


@dataclass(frozen=True, kw_only=True)
class RepeatedRows(RelatedErrors):
    duplicates: int  # the rows that repeat an earlier one
    across: str | None  # the clusters' name, if the copies lie in different clusters

    def _seen(self) -> str:
        others = "other rows" if self.across is None else f"rows in other clusters of {self.across}"
        return (
            f"{self.duplicates:,} rows are duplicates of {others}, in the outcome and some or all "
            "regressors"
        )

    def _response(self) -> str:
        if self.across is None:
            return "takes each row's copies as one cluster"
        return "joins the clusters that share a row"


@dataclass(frozen=True, kw_only=True)
class OutcomeByGroup(RelatedErrors):
    name: str
    values: int

    def _seen(self) -> str:
        return f"{self.name} has only {self.values:,} values and seems to be measured by group"

    def _response(self) -> str:
        return "takes the rows with each value as one cluster"


@dataclass(frozen=True)
class AlikeNeighbours(DependenceDoubt):
    """Neighbouring rows have related residuals.

    That may be serial correlation, or only the way that the file is sorted. We cannot tell which,
    so we warn and change no result.
    """

    correlation: float
    nobs: int

    def __str__(self) -> str:
        return (
            f"Neighbouring rows have related residuals (correlation {self.correlation:.2f}). If "
            "the file is only sorted by something related to the outcome, this result stands. If "
            f"the rows are in time order, it is too sure: pass time_order=range({self.nobs}), "
            "or cluster= if they come in groups."
        )
