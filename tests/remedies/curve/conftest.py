import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def bent(rng):
    """y is a wave in x, and linear in z. Units and years cross, and g has three levels."""
    n = 360
    table = pd.DataFrame(
        {
            "x": rng.uniform(1, 7, n),
            "w": rng.uniform(0.5, 2, n),
            "g": rng.choice(["a", "b", "c"], n),
            "unit": np.arange(n) // 6,
            "year": np.arange(n) % 6,
        }
    )
    table["z"] = 0.2 * table.x + rng.normal(size=n)
    return table.assign(y=np.sin(table.x) + table.z + 0.1 * table.x * rng.normal(size=n))
