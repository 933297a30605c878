"""The result of a single test."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from yatchew_sm.output.display.document import Block, Heading, TextTable, bullets
from yatchew_sm.output.words import degrees, join_names, number, probability

from .base import Result

LABELS = {
    "statistic": "Statistic",
    "pvalue": "P-value",
    "df": "Degrees of freedom",
    "nobs": "Observations",
    "cluster": "Clustered by",
    "n_clusters": "Clusters",
    "exog_cols": "Columns",
    "sigma2_lin": "Residual variance",
    "sigma2_diff": "Differencing variance",
    "method": "Method",
    "het_robust": "Heteroskedasticity-robust",
    "order": "Order",
    "diff_order": "Differencing order",
    "reps": "Bootstrap draws",
    "errors": "Bootstrap errors",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HypothesisResult(Result):
    """The result of a test. It unpacks as ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic : float
        The test statistic. A large one rejects the null.
    pvalue : float
        The p-value.
    df : int, (int, int) or None
        Degrees of freedom of a chi-square or an F test.
    nobs : int
        The number of rows that were used.
    exog_cols : tuple of str
        The columns that the test was about, if it chose any.
    cluster : str or None
        What the errors were clustered by; "time blocks of ..." for a time series.
    n_clusters : int or None
        The number of clusters or time blocks. With two-way clusters, the smaller of the two counts.
    title : str
        The name of the test.
    null : str
        The null hypothesis, in words.
    alternative : str
        The alternative, in words.
    warnings : tuple of str
        Reasons to distrust the result. Each was also raised as a `SpecificationWarning`.
    notes : tuple of str
        Other remarks, such as how many rows were left out.
    """

    title: str
    statistic: float
    pvalue: float
    nobs: int
    null: str
    alternative: str
    df: int | tuple[int, int] | None = None
    exog_cols: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    cluster: str | None = None
    n_clusters: int | None = None

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __getitem__(self, index: int) -> float:
        return (self.statistic, self.pvalue)[index]

    def __len__(self) -> int:
        return 2

    def _figures(self) -> dict[str, object]:
        found = {name: getattr(self, name, None) for name in LABELS}
        return {name: value for name, value in found.items() if value is not None and value != ()}

    def to_frame(self) -> pd.DataFrame:
        """The figures and options, as one row."""
        row = self._figures()
        if self.exog_cols:
            row["exog_cols"] = ", ".join(self.exog_cols)
        return pd.DataFrame([row], index=[self.title])

    def _defaults(self) -> dict[str, object]:
        """The options' default values. An option at its default is printed only in full."""
        return {}

    def _blocks(self, full: bool) -> list[Block]:
        defaults = {} if full else self._defaults()
        special = {
            "pvalue": probability(self.pvalue),
            "df": degrees(self.df),
            "nobs": f"{self.nobs:,}",
            "n_clusters": f"{self.n_clusters or 0:,}",
            "exog_cols": join_names(self.exog_cols, most=4),
        }
        rows = [
            [LABELS[name], special.get(name) or _cell(value)]
            for name, value in self._figures().items()
            if defaults.get(name) != value
        ]
        remarks = bullets([*self._hypotheses(), *self.notes])
        tables = [TextTable(rows, "lr"), *self._details(full)]
        return [Heading(self.title), *self._verdict_blocks(), *tables, *remarks]

    def _details(self, full: bool) -> list[Block]:
        """Anything to print between the figures and the remarks."""
        return []

    def _hypotheses(self) -> list[str]:
        return [f"Null: {self.null}", f"Alternative: {self.alternative}"]


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return number(value) if isinstance(value, float) else str(value)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BootstrapResult(HypothesisResult):
    """The result of a bootstrap test. It unpacks as ``(statistic, pvalue)``.

    The p-value is (1 + count) / (1 + reps), where count is the number of draws whose statistic is
    at least the data's. It has the attributes of a `HypothesisResult`, and these too.

    Attributes
    ----------
    reps : int
        The number of draws.
    errors : str
        How the errors were drawn.
    """

    reps: int
    errors: str
