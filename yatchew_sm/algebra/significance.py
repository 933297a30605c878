"""A test statistic with its p-value."""

from typing import NamedTuple

from scipy import special


class Significance(NamedTuple):
    statistic: float
    pvalue: float
    df: int | tuple[int, int] | None = None


def chi_square(statistic: float, df: int) -> Significance:
    return Significance(float(statistic), float(special.chdtrc(df, statistic)), df)
