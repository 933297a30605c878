import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yatchew_sm as ys

SHAPES = {
    "log": lambda t: 3 * np.log(t.x),
    "sqrt": lambda t: 14 * np.sqrt(t.x),
    "inverse": lambda t: 1.5 / t.x,
    "square": lambda t: (t.x - 2) ** 2,
    "cubic": lambda t: (t.x - 2) ** 3,
    "kink": lambda t: 2 * np.abs(t.x - 1.5),
    "step": lambda t: 3.0 * (t.x > 2.5),
    "spline": lambda t: 1.5 * np.sin(4 * t.x),
    "interaction": lambda t: t.x * t.z,
}


def table_with(shape, n=600, seed=1):
    """y is linear in z, d and g. x is related to d, so that a wrong form in x biases d."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "x": rng.uniform(0.1, 4, n),
            "z": rng.normal(size=n),
            "g": rng.choice(["a", "b", "c"], n),
            "w": rng.uniform(0.5, 2, n),
            "unit": np.arange(n) // 6,
            "period": np.arange(n) % 6,
        }
    )
    table["d"] = 1.0 * (rng.random(n) < 0.2 + 0.6 * table.x.between(1, 3))
    curve = SHAPES[shape](table) if shape else table.x
    return table.assign(y=curve + table.z + table.d + rng.normal(size=n) / 2)


def shapes_of(suggestion):
    return dict(zip(suggestion.changes.regressor, suggestion.changes["shape"], strict=True))


def assert_agrees(suggestion, params, refit, rtol=1e-6, **options):
    """With the library's own fit of the suggested formula."""
    assert len(suggestion.changes)
    found = suggestion.coefficients
    assert_allclose(found.after, params[found.index], rtol=rtol, atol=1e-8)
    assert suggestion.scan.nobs == suggestion.nobs
    ours, theirs = (
        scan.to_frame().unadjusted.dropna()
        for scan in (suggestion.scan, ys.linearity_scan(refit, **options))
    )
    assert sorted(ours) == pytest.approx(sorted(theirs), rel=1000 * rtol, abs=1e-9)
