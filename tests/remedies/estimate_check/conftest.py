import numpy as np
import pandas as pd
import pytest
from scipy import special


@pytest.fixture
def confounded(rng):
    """The square of x drives both d and the outcomes. The true coefficient of d in y is 1."""
    n = 900
    table = pd.DataFrame(
        {
            "x": rng.normal(2, 1, n),
            "z": rng.normal(size=n),
            "g": rng.choice(["a", "b", "c"], n),
            "w": rng.uniform(0.5, 2, n),
            "unit": np.arange(n) // 10,
            "period": np.arange(n) % 10,
        }
    )
    bend = 0.6 * ((table.x - 2) ** 2 - 1) + table.z * (table.g == "b")
    table["dose"] = bend + 0.3 * table.z + rng.normal(size=n)
    table["d"] = 1.0 * (table.dose > 0)
    mean = table.d + bend + 0.5 * table.z
    return table.assign(
        y=mean + rng.normal(size=n),
        event=rng.binomial(1, special.expit(mean - 0.5)),
        visits=rng.poisson(np.exp(mean / 3)),
    )
