"""Size, power and coverage for Cox models. Prints the tables in docs/evidence/cox.md."""

from functools import partial
from itertools import product

import numpy as np
from scipy import special

import yatchew_sm as ys

from ..tools.markdown_tables import table
from .designs import survival as designs
from .designs.bends import SHAPES, bend, regressors
from .runner import by_margins, main, shares, until_accepted

CENSORED = (0.1, 0.5, 0.8)


@until_accepted
def correct(rng, setting, censored, kind, nobs):
    x = regressors(rng, kind, nobs)
    data = designs.follow_up(rng, x, designs.line(x, setting), censored, setting)
    fit, options = designs.fitted(data, setting)
    rows = ys.diagnose(fit, workers=1, **options).to_frame().pvalue
    pvalues = rows[["yatchew", "linearity_scan", "proportional_hazards"]].fillna(1)
    return [*pvalues, designs.spline_pvalue(data, setting)]


def size(run):
    kinds = [("normal", 150), ("skewed", 400), ("pbc", 0), ("tied", 1500)]
    cells = [(*one, *kind) for one in product(designs.SETTINGS, CENSORED) for kind in kinds]
    rates = run(correct, cells, 200)
    labels = {0: str, 1: "{:.0%} censored".format, 2: str}
    tests = ["Yatchew", "Scan", "Proportional hazards", "Spline"]
    return by_margins(cells, rates, labels, tests), cells, rates


@until_accepted
def bent(rng, shape, kind):
    x = regressors(rng, kind, 500)
    log_hazards = designs.line(x, "plain") + bend(shape, x, 3.6 / (0.6 * len(x)) ** 0.5)
    data = designs.follow_up(rng, x, log_hazards, 0.4, "plain")
    fit = designs.fitted(data, "plain")[0]
    return [
        ys.linear_specification_yatchew(fit, "x", workers=1).pvalue,
        ys.linearity_scan(fit, "x", workers=1).pvalue,
        designs.spline_pvalue(data, "plain"),
        ys.linearity_scan(fit, workers=1).pvalue,
        3 * min(designs.spline_pvalue(data, "plain", name) for name in "xzw"),
    ]


def power(run):
    kinds = ["uniform", "normal", "skewed", "pbc", "gbsg"]
    cells = list(product(list(SHAPES)[1:], kinds))
    rates = run(bent, cells, 200)
    by_shape = np.reshape([rate[0] for rate in rates], (-1, len(kinds), 5))
    rows = [
        [
            shape,
            *(f"{rate:.2f}" for rate in own.mean(axis=0)),
            f"{(own[:, 1] - own[:, 2]).min():+.2f}",
        ]
        for shape, own in zip(list(SHAPES)[1:], by_shape, strict=True)
    ]
    header = ["", "Yatchew, x", "Scan, x", "Spline, x", "Scan, all", "Splines, all", "Worst gap, x"]
    return table(header, rows), cells, rates


CURVE_FIGURES = ["Band holds", "Band given", "Other term's interval", "Overall", "Non-linear"]


def curve_figures(found, x, heights, slope, is_flat):
    """`heights` are the true curve's at each row, and `slope` is the second regressor's."""
    frame, order = found.to_frame(), np.argsort(x[:, 0])
    origin, *truth = np.interp([found.reference, *frame.index], x[order, 0], heights[order])
    truth = np.array(truth) - origin
    holds = ((frame.band_lower <= truth + 1e-9) & (truth <= frame.band_upper + 1e-9)).all()
    (low, high), has_band = found.conf_int().loc["z"], found.largest_gap is not None
    pvalues = found.pvalue_overall, found.pvalue_nonlinear
    rejects = [(p or 1) < 0.05 if is_flat else np.nan for p in pvalues]
    return [holds if has_band else np.nan, has_band, low <= slope <= high, *rejects]


@until_accepted
def curve(rng, setting, shape, kind, nobs):
    """Whether the band holds and is given, another term's interval holds, and each test rejects."""
    x = regressors(rng, kind, nobs)
    own = bend(shape, x, 0.3) + (0.4 * x[:, 0] / x[:, 0].std() if shape != "line" else 0)
    rest = x[:, 1:] / x[:, 1:].std(axis=0) @ [0.5, -0.4] * (2.2 if "strong" in setting else 1)
    data = designs.follow_up(rng, x, own + rest - rest.mean(), 0.5, setting)
    fit, options = designs.fitted(data, setting)
    found = ys.estimate_curve(fit, "x", workers=1, **options)
    slope = 0.5 / x[:, 1].std() * (2.2 if "strong" in setting else 1)
    return curve_figures(found, x, own, slope, shape == "line")


@until_accepted
def by_group(rng, setting, kind, nobs):
    x = regressors(rng, kind, nobs)
    log_hazards = designs.line(x, setting) + bend("s-curve", x, 0.3)
    data = designs.follow_up(rng, x, log_hazards, 0.5, setting)
    fit, options = designs.fitted(data, setting)
    groups = (x[:, 1] > np.median(x[:, 1])) ^ (rng.random(len(x)) < 0.3)
    found = ys.estimate_curve(fit, "x", by=groups, workers=1, **options)
    return [found.pvalue or 1, found.pvalue_equal or 1]


def groups(run):
    cells = [(one, *kind) for one in ("plain", "late entry", "20 clusters") for kind in KINDS]
    rates = run(by_group, cells, 200)
    return by_margins(cells, rates, {0: str}, ["Parallel", "Equal"]), cells, rates


@until_accepted
def coarse(rng, ties, effects, nobs):
    x = regressors(rng, "normal", nobs)
    data = designs.follow_up(rng, x, designs.line(x, effects), 0.3, ties)
    scan = ys.linearity_scan(designs.fitted(data, ties)[0], workers=1)
    return [scan.pvalue, designs.spline_pvalue(data, ties)]


def limits(run):
    ties = ["5 times, Efron", "5 times, Breslow", "20 times, Breslow"]
    cells = list(product(ties, ["strong effects"], [1000, 8000]))
    rates = run(coarse, cells, 200)
    each = zip(cells, rates, strict=True)
    rows = [[one, f"{n:,}", *(f"{p:.0%}" for p in rate[0])] for (one, _, n), rate in each]
    return table(["", "Rows", "Scan", "Spline"], rows), cells, rates


@until_accepted
def estimate(rng, setting, shape, kind, nobs):
    """Whether each interval holds a treatment's coefficient, and the shift's test rejects."""
    x = regressors(rng, kind, nobs)
    own = bend(shape, x, 0.4)
    treated = rng.random(len(x)) < special.expit(
        0.4 * x[:, 1] / x[:, 1].std() - 0.4 * x[:, 1].mean() / x[:, 1].std() + 2 * own
    )
    x = np.column_stack([x[:, :2], treated])
    rest = x[:, :2] / x[:, :2].std(axis=0) @ [0.4, 0.4] * (2.2 if "strong" in setting else 1)
    data = designs.follow_up(rng, x, own + rest - rest.mean() - 0.5 * treated, 0.5, setting)
    fit, options = designs.fitted(data, setting)
    found = ys.check_estimate(fit, "w", workers=1, **options)
    frame = found.to_frame()
    holds = (frame.lower <= -0.5) & (frame.upper >= -0.5)
    return [*holds, found.pvalue < 0.05]


SOME_SETTINGS = [
    "plain",
    "strong effects",
    "5 times, Efron",
    "late entry",
    "5 strata",
    "20 clusters",
    "clusters of 2",
]
KINDS = [("normal", 200), ("pbc", 0), ("uniform", 1500)]


def cells_of(shapes):
    return [(*one, *kind) for one in product(SOME_SETTINGS, shapes) for kind in KINDS]


if __name__ == "__main__":
    main(
        __doc__,
        {"size": size, "power": power, "groups": groups, "limits": limits},
        {
            "curves": partial(
                shares, curve, cells_of(["line", "log", "s-curve"]), CURVE_FIGURES, 100
            ),
            "estimates": partial(
                shares,
                estimate,
                cells_of(["line", "kink"]),
                ["As fitted", "Flexible", "Shift"],
                100,
            ),
        },
    )
