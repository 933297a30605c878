import numpy as np
import pandas as pd
import pytest
from scipy import special


@pytest.fixture
def table(rng):
    """Outcomes of every kind, whose means are right in x and z. `time` is the counts' exposure."""
    n = 300
    x, z, time = rng.normal(size=n), rng.integers(1, 9, n) / 2, rng.uniform(0.5, 2, n)
    trials, chance, mean = rng.integers(1, 9, n), special.expit(x - 0.2 * z), np.exp(0.3 * x)
    successes = rng.binomial(trials, chance)
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "g": rng.choice(["a", "b", "c"], n),
            "unit": np.arange(n) // 10,
            "period": np.arange(n) % 10,
            "time": time,
            "trials": trials,
            "event": rng.binomial(1, chance),
            "successes": successes,
            "failures": trials - successes,
            "visits": rng.poisson(mean * time),
            "claims": rng.poisson(2 * mean * rng.gamma(2, 0.5, n)),
            "cost": rng.gamma(4, mean),
        }
    )
