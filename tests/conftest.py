import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula
import statsmodels.formula.api as smf
from hypothesis import HealthCheck, settings

from yatchew_sm.sample import leverage

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
# Under emulation, floating point is far slower.
settings.register_profile("emulated", settings.get_profile("seeded"), max_examples=8)
settings.load_profile("seeded")
ENGINES = ["patsy", "formulaic"] if hasattr(statsmodels.formula, "options") else ["patsy"]


@pytest.fixture(params=ENGINES)
def engine(request, monkeypatch):
    if len(ENGINES) > 1:
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    return request.param


@pytest.fixture
def unbounded(monkeypatch):
    """Leave every row's weight as it is, for a test of something else."""
    monkeypatch.setattr(leverage, "NEAR_ENOUGH", np.inf)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def frame(rng):
    """A model that is linear in x (continuous), z (tied), d (binary) and g (a category)."""
    n = 240
    table = pd.DataFrame(
        {
            "x": rng.uniform(1, 3, n),
            "z": rng.integers(0, 12, n).astype(float),
            "d": rng.integers(0, 2, n).astype(float),
            "g": rng.choice(["a", "b", "c"], n),
            "w": rng.uniform(0.5, 2, n),
        }
    )
    return table.assign(y=1 + table.x + 0.1 * table.z + table.d + rng.normal(size=n))


@pytest.fixture
def fit(frame):
    return smf.ols("y ~ x + z + d", frame).fit()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
