"""Generated data whose true curve is known.

Every shape is a function of t, which runs from 0 to 1 over the bulk of x. The noise has a standard
deviation of about 1, and the control z is related to x.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import signal, special, stats
from statsmodels.sandbox.regression.gmm import IV2SLS

SHAPES = {
    "line": lambda t: 2 * t,
    "square": lambda t: 2 * t**2,
    "log": lambda t: 0.7 * np.log(t + 0.05),
    "kink": lambda t: 3 * np.maximum(t - 0.4, 0),
    "wave": lambda t: np.sin(2 * np.pi * np.minimum(t, 2)),
    "S": lambda t: 2 * special.expit(12 * (t - 0.4)),
}
# The method's constants were chosen on these, which the evidence does not report.
TUNING_SHAPES = {
    "flat": lambda t: 0 * t,
    "root": lambda t: 2 * np.sqrt(t),
    "V": lambda t: 3 * np.abs(t - 0.3),
    "hill": lambda t: 1.5 * np.exp(-(((t - 0.5) / 0.25) ** 2)),
}
HARD_SHAPES = {
    "jump of 1": lambda t: t + (t > 0.5),
    "jump of 1.5": lambda t: t + 1.5 * (t > 0.5),
    "jump of 1.5 on a wave": lambda t: np.sin(2 * np.pi * t) + 1.5 * (t > 0.65),
    "jump of 4": lambda t: t + 4 * (t > 0.5),
    "narrow bump": lambda t: t + np.exp(-(((t - 0.5) / 0.03) ** 2)),
    "faint fast wave": lambda t: 0.3 * np.sin(6 * np.pi * t),
}
ALL_SHAPES = SHAPES | TUNING_SHAPES | HARD_SHAPES
SETTINGS = (
    "uniform",
    "lognormal",
    "very skewed",
    "very skewed, shape in log x",
    "25 tied values",
    "mass at zero",
    "unequal variances",
    "30 clusters",
    "x constant in 40 clusters",
    "x constant in 15 clusters",
    "two-way clusters",
    "unit and year effects",
    "survey weights",
    "logit",
    "person-time",
    "2SLS",
    "serial correlation",
    "a trend with serial errors",
    "mixed model",
    "logit GEE",
)
CLUSTERS = {"30 clusters": 30, "two-way clusters": 25, "x constant in 15 clusters": 15}
LOGNORMAL_TOP = np.exp(2.05)  # its 98th percentile


class Draw(NamedTuple):
    model: Any  # a fit or a formula
    options: dict
    data: pd.DataFrame
    truth: Any  # the function of x

    def centre(self, curve):
        """The truth's mean over the rows, weighted as the curve's is."""
        model, truth = getattr(self.model, "model", None), self.truth(self.data["x"].to_numpy())
        if hasattr(model, "family"):
            return np.average(truth, weights=model.family.weights(model.endog - curve.resid))
        return np.average(truth, weights=getattr(model, "weights", None))


def draw(rng, setting, shape, n, tilt=0.0, shift=0.0, confounding=0.0):
    """The data has two groups, g. The second's x is higher by `shift`, and its slope by `tilt`.

    z has `confounding` times the standardised curve in it.
    """
    g, rows = rng.integers(2, size=n), np.arange(n)
    first, second = (
        rows % CLUSTERS.get(setting, 40),
        rows * 20 // n,
    )
    latent, errors, top = rng.normal(size=n), rng.normal(size=n), 1.0

    def shared(codes):
        return rng.normal(size=codes.max() + 1)[codes]

    if setting == "30 clusters":
        latent, errors = ((one + shared(first)) / 2**0.5 for one in (latent, errors))
    elif setting.startswith("x constant"):
        latent, errors, g = shared(first), (errors + shared(first)) / 2**0.5, first % 2
    elif setting == "two-way clusters":
        latent, errors = (
            (one + shared(first) + shared(second)) / 3**0.5 for one in (latent, errors)
        )
    elif setting in ("mixed model", "logit GEE"):
        first = rows // 8
        latent, errors = ((one + shared(first)) / 2**0.5 for one in (latent, errors))
    elif setting == "a trend with serial errors":
        latent, errors = (
            special.ndtri((rows + 0.5) / n),
            signal.lfilter([0.75**0.5], [1, -0.5], errors),
        )
    elif setting == "serial correlation":
        latent, errors = (signal.lfilter([0.75**0.5], [1, -0.5], one) for one in (latent, errors))
    latent = latent + shift * g
    x = special.ndtr(latent)
    if setting == "lognormal":
        x, top = np.exp(latent), LOGNORMAL_TOP
    elif setting.startswith("very skewed"):
        x, top = np.exp(3 * latent), LOGNORMAL_TOP**3
    elif setting == "25 tied values":
        x, top = np.floor(25 * x), 24
    elif setting == "mass at zero":
        x = x * (rng.random(n) > 0.3)

    def truth(values):
        if setting.endswith("log x"):
            return ALL_SHAPES[shape](np.maximum(np.log(values) / 14 + 0.5, 0))
        return ALL_SHAPES[shape](values / top) - (setting == "mass at zero") * (values == 0)

    z = 0.5 * latent + rng.normal(size=n)
    if confounding:
        z += confounding * stats.zscore(truth(x))
    mean = truth(x) + 0.5 * z + tilt * g * x / top
    data = pd.DataFrame({"x": x, "z": z, "g": g, "first": first, "second": second, "time": rows})
    data["y"] = mean + errors
    return _fitted(rng, setting, data, mean, truth)


def _fitted(rng, setting, data, mean, truth):
    n, formula, options = len(data), "y ~ x + z", {}
    model = formula
    if setting == "unequal variances":
        data["y"] = mean + rng.normal(size=n) * (0.3 + 1.3 * data.x)
    elif setting.startswith(("30 clusters", "x constant")):
        options = {"cluster": "first"}
    elif setting == "two-way clusters":
        options = {"cluster": ["first", "second"]}
    elif "serial" in setting:
        options = {"time_order": "time"}
    elif setting == "mixed model":
        model = smf.mixedlm(formula, data, groups="first").fit()
    elif setting == "logit GEE":  # The errors' ranks give each row its marginal chance.
        data["y"] = 1 * (special.ndtr(data.y - mean) < special.expit(mean - np.mean(mean) - 0.5))
        family, structure = sm.families.Binomial(), sm.cov_struct.Exchangeable()
        model = smf.gee(formula, "first", data, family=family, cov_struct=structure).fit()
    elif setting == "unit and year effects":
        data["unit"], data["year"] = divmod(np.arange(n), 5)
        data["y"] += 3 * data.groupby("unit").x.transform("mean") + 0.2 * data.year
        options = {"absorb": ["unit", "year"]}
    elif setting == "survey weights":  # Rows with high errors are sampled more often.
        errors = rng.normal(size=n) + 0.5
        weights = np.exp(-0.5 * errors + 0.7 * rng.normal(size=n))
        data["y"] = mean + errors
        model = smf.wls(formula, data, weights=weights).fit()
    elif setting in ("logit", "rare events"):
        lift = -0.5 if setting == "logit" else -4
        data["y"] = 1 * (rng.random(n) < special.expit(mean - np.mean(mean) + lift))
        model = smf.glm(formula, data, family=sm.families.Binomial()).fit()
    elif setting == "person-time":
        times = rng.exponential(np.exp(np.mean(mean) - mean))
        data["y"], exposure = 1 * (times < 0.7), np.minimum(times, 0.7)
        model = smf.glm(formula, data, family=sm.families.Poisson(), exposure=exposure).fit()
    elif setting == "2SLS":
        instrument = rng.normal(size=n) + 4 * (data.x - 0.5) ** 2
        data["d"] = instrument + np.sin(4 * data.x) + 0.7 * (data.y - mean) + rng.normal(size=n)
        data["y"] += data.d
        known = sm.add_constant(data[["x", "z"]])
        model = IV2SLS(data.y, known.assign(d=data.d), known.assign(w=instrument)).fit()
    return Draw(model, {"data": data, **options}, data, truth)
