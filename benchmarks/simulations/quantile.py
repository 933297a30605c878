"""Size, power and coverage for quantile regression, for docs/evidence/quantile.md."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
from scipy import special, stats

import yatchew_sm as ys

from ..tools.markdown_tables import table
from .designs.bends import SHAPES, bend, regressors
from .runner import by_margins, main, shares, until_accepted

QUANTILES = (0.1, 0.5, 0.9)
# Each takes normal draws, which it rises with, and the first regressor's normal scores.
ERRORS = {
    "equal spreads": lambda e, t: e,
    "spread grows 20-fold": lambda e, t: e * np.exp(0.75 * t),
    "spread is U-shaped": lambda e, t: e * (0.2 + np.abs(t)),
    "skewed, spread grows": lambda e, t: np.exp(0.8 * e + 0.5 * t),
    "skewness changes": lambda e, t: np.where(e > 0, e * np.exp(0.6 * t), e * np.exp(-0.6 * t)),
    "Cauchy": lambda e, t: stats.cauchy.ppf(special.ndtr(e)) * np.exp(0.3 * t),
    "rounded to 1 s.d.": lambda e, t: e * np.exp(0.3 * t),
    "30 clusters": lambda e, t: e * np.exp(0.5 * t),
}


def fitted(rng, x, signal, errors, quantile):
    """A fit whose true quantile is the signal, and the options that go with it."""
    ranks, draws, options = stats.rankdata(x[:, 0]), rng.normal(size=len(x)), {}
    scores = special.ndtri((ranks - 0.5) / len(x))
    if errors == "30 clusters":
        options["cluster"] = np.argsort(np.argsort(scores + rng.normal(size=len(x)))) * 30 // len(x)
        draws = 0.3**0.5 * rng.normal(size=30)[options["cluster"]] + 0.7**0.5 * draws
    noise = ERRORS[errors](draws, scores) - ERRORS[errors](special.ndtri(quantile), scores)
    outcome = np.rint(signal + noise) if errors.startswith("rounded") else signal + noise
    design = sm.add_constant(pd.DataFrame(x, columns=["x", "z", "w"]))
    return sm.QuantReg(pd.Series(outcome, name="y"), design).fit(quantile), options


def line(x):
    return x / x.std(axis=0) @ [1.0, 0.7, -0.5]


def spline_pvalue(fit):
    """statsmodels' own Wald test of a natural spline in x, with four knots."""
    design = fit.model.exog
    bends = np.asarray(
        patsy.cr(design[:, 1], knots=np.unique(np.quantile(design[:, 1], [0.35, 0.65])))
    )
    bends = bends[:, 1:-1]
    wider = sm.QuantReg(fit.model.endog, np.hstack([design, bends])).fit(fit.q, p_tol=1e-4)
    return float(wider.wald_test(np.eye(len(wider.params))[design.shape[1] :], scalar=True).pvalue)


def pvalues(fit, options, *columns):
    tests = ys.linear_specification_yatchew, ys.linearity_scan
    return [
        *(test(fit, *columns, workers=1, **options).pvalue for test in tests),
        spline_pvalue(fit),
    ]


@until_accepted
def correct(rng, errors, quantile, kind, nobs):
    x = regressors(rng, kind, nobs)
    return pvalues(*fitted(rng, x, line(x), errors, quantile))


def size(run):
    kinds = [("normal", 100), ("skewed", 400), ("pbc", 0), ("tied", 1500)]
    cells = [(*one, *kind) for one in product(ERRORS, QUANTILES) for kind in kinds]
    rates = run(correct, cells, 200)
    labels = {0: str, 1: "q = {}".format, 2: str}
    return by_margins(cells, rates, labels, ["Yatchew", "Scan", "Spline"]), cells, rates


def bent(rng, shape, quantile, kind):
    x = regressors(rng, kind, 500)
    size = (
        3.6 * (quantile * (1 - quantile) / len(x)) ** 0.5 / stats.norm.pdf(special.ndtri(quantile))
    )
    return pvalues(*fitted(rng, x, line(x) + bend(shape, x, size), "equal spreads", quantile), "x")


def power(run):
    shapes, kinds = list(SHAPES)[1:], ["uniform", "normal", "pbc"]
    cells = list(product(shapes, (0.5, 0.9), kinds))
    rates = run(bent, cells, 100)
    means = np.reshape([rate[0] for rate in rates], (len(shapes), 2, len(kinds), 3)).mean(axis=2)
    rows = [
        [shape, *(" / ".join(f"{rate:.2f}" for rate in one) for one in own.T)]
        for shape, own in zip(shapes, means, strict=True)
    ]
    return table(["", "Yatchew", "Scan", "Spline"], rows), cells, rates


@until_accepted
def estimate(rng, errors, quantile, shape, kind, nobs):
    """Whether each interval holds a treatment's coefficient, and the shift's test rejects."""
    x = regressors(rng, kind, nobs)
    own, other = bend(shape, x, 0.4), (x[:, 1] - x[:, 1].mean()) / x[:, 1].std()
    treated = rng.random(len(x)) < special.expit(0.4 * other + 2 * own)
    signal = x[:, 0] / x[:, 0].std() + other + own + 0.5 * treated
    fit, options = fitted(rng, np.column_stack([x[:, :2], treated]), signal, errors, quantile)
    found = ys.check_estimate(fit, "w", workers=1, **options)
    frame = found.to_frame()
    holds = (frame.lower <= 0.5) & (frame.upper >= 0.5)
    low, high = fit.conf_int().loc["w"]
    if shape != "line":
        return [np.nan, np.nan, holds.iloc[-1], np.nan]
    return [low <= 0.5 <= high, *holds, found.pvalue < 0.05]


TERMS = {"square": "** 2", "log": "np.log", "kink": "np.maximum", "step": ">"}


def repair(rng, shape, quantile, errors):
    """Whether the formula changes, names the shape, and passes the scan."""
    x = regressors(rng, "uniform", 1000)
    values = {"log": np.log(x[:, 0])}.get(shape, bend(shape, x, 1))
    fit, options = fitted(rng, x, line(x) + values, errors, quantile)
    found = ys.suggest_form(fit, workers=1, **options)
    changes = found.to_frame()
    is_named = len(changes) == 1 and TERMS.get(shape, "none") in found.formula
    return [len(changes) > 0, is_named if shape != "line" else np.nan, found.scan.pvalue >= 0.05]


if __name__ == "__main__":
    kinds = [("normal", 200), ("pbc", 0), ("uniform", 1500)]
    some = [
        "equal spreads",
        "spread grows 20-fold",
        "skewness changes",
        "rounded to 1 s.d.",
        "30 clusters",
    ]
    checks = [
        (*one, *kind) for one in product(some, (0.5, 0.9), ["line", "kink"]) for kind in kinds
    ]
    repairs = list(product(["line", *TERMS], (0.5, 0.9), ["equal spreads", "skewed, spread grows"]))
    intervals = ["QuantReg's own", "As fitted", "Flexible", "Shift"]
    main(
        __doc__,
        {"size": size, "power": power},
        {
            "estimates": partial(shares, estimate, checks, intervals, 100),
            "repairs": partial(shares, repair, repairs, ["Changed", "Shape named", "Passes"], 50),
        },
    )
