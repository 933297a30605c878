"""Pickles one result of each kind, for the tests to open in every later version."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import yatchew_sm as ys


def results():
    """The tests find each kind by its place, so add any new ones at the end."""
    rng, n = np.random.default_rng(0), 120
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "y"])
    data = data.assign(d=rng.integers(2, size=n), g=rng.choice(["a", "b"], n))
    data["y"] += data.x**2 + data.d
    fit = smf.ols("y ~ x + z + d", data).fit()
    logit = smf.logit("ok ~ x + z", data.assign(ok=1 * (data.y > 1))).fit(disp=0)
    cox = smf.phreg("np.exp(-y) ~ x + z", data, status=np.arange(n) % 4 > 0).fit(method="bfgs")
    return [
        ys.het_white_fitted(fit),
        ys.het_white_bootstrap(fit, rng=0),
        ys.linearity_scan(fit),
        ys.linear_specification_yatchew(fit),
        ys.collinearity(fit),
        ys.diagnose(fit, focus="x"),
        ys.suggest_form(fit),
        ys.check_estimate(fit, "d"),
        ys.specification_table([fit], "d"),
        ys.estimate_curve(logit, "x", reference=0, at=[-1, 1]),
        ys.estimate_curve(fit, "x", by="g", at=[-1, 1]),
        ys.diagnose(cox, focus="x"),
        ys.suggest_form(smf.quantreg("y ~ x + z + d", data).fit()),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    path = Path(__file__).parents[2] / f"tests/data/results-{ys.__version__}.pickle"
    stored = [(one, one.to_frame().astype(object).fillna("").to_dict("list")) for one in results()]
    # Protocol 3 names modules in plain text. The oldest NumPy that we test knows only this name.
    content = pickle.dumps(stored, protocol=3).replace(b"cnumpy._core.", b"cnumpy.core.")
    with path.open("xb") as file:  # A released file is never written again.
        file.write(content)
