"""A generated IV problem, and its fit in each library."""

import numpy as np
import pandas as pd
import patsy
import pytest
from statsmodels.sandbox.regression.gmm import IV2SLS

from tests.datasets import pyfixest

slow = pytest.mark.slow
LIBRARIES = [
    "statsmodels",
    pytest.param("linearmodels", marks=slow),
    pytest.param("pyfixest", marks=slow),
]


def linearmodels():
    """Slow to import, so tests that call this are marked slow."""
    return pytest.importorskip("linearmodels")


def problem(rng, units=40, periods=6):
    """x and x2 are endogenous; z, z2 and b are instruments; a, c and d are controls."""
    unit, period = np.divmod(np.arange(units * periods), periods)
    z, z2, a, shared, own, own2, noise = rng.normal(size=(7, len(unit)))
    b, d = rng.integers(0, 2, (2, len(unit))).astype(float)
    c = rng.integers(0, 8, len(unit)).astype(float)
    x = z + 0.4 * z**2 + 0.6 * z2 + b + 0.5 * a**2 + shared + 0.5 * own
    x2 = z2 - b + 0.3 * a + 0.5 * shared + own2
    y = 1 + x + 0.5 * a + 0.2 * c + d + shared + 0.5 * noise
    columns = dict(y=y, x=x, x2=x2, z=z, z2=z2, b=b, a=a, c=c, d=d, unit=unit, period=period)
    return pd.DataFrame({**columns, "w": rng.uniform(0.5, 2, len(unit))})


def matrix(terms, table):
    return patsy.dmatrix(terms, table, return_type="dataframe")


def two_stage(
    table, controls="a + c + d", endogenous="x", instruments="z", library="statsmodels", y="y"
):
    if library == "linearmodels":
        formula = f"{y} ~ 1 + {controls} + [{endogenous} ~ {instruments}]"
        return linearmodels().IV2SLS.from_formula(formula, table).fit()
    if library == "pyfixest":
        return pyfixest().feols(f"{y} ~ {controls} | {endogenous} ~ {instruments}", table)
    designs = (matrix(f"{controls} + {more}", table) for more in (endogenous, instruments))
    return IV2SLS(table[y], *designs).fit()
