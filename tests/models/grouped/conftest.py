import numpy as np
import pytest
from scipy import special

from tests.datasets import panel


@pytest.fixture
def table(rng):
    """A panel with its rows shuffled and relabelled. `bent` and `bent_count` are curved in x."""
    table = panel(rng, units=40)
    effects = rng.normal(size=40)[table.unit] / 2
    table = table.assign(
        region=table.unit // 4,
        bent=table.y + 1.5 * table.x**2,
        event=rng.binomial(1, special.expit(0.5 * table.x + effects)),
        count=rng.poisson(table.w * np.exp(0.2 * table.x + effects)),
        bent_count=rng.poisson(np.exp(2 - 0.4 * table.x**2 + effects / 4)),
    )
    return table.sample(frac=1, random_state=0).rename(index=lambda row: 3 * row + 7)
