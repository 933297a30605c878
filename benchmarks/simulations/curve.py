"""The curve's band, its words and its test of groups, on data whose curve is known."""

import re
import subprocess
import tempfile
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import special

import yatchew_sm as ys

from ..tools.markdown_tables import table
from .designs.curve import HARD_SHAPES, SETTINGS, SHAPES, TUNING_SHAPES, draw
from .runner import main, start_design

SIZES = (50, 200, 1000, 5000)
MONOTONE = ("line", "square", "log", "kink", "S", "flat", "root")
FIGURES = ("covers", "width", "error", "points", "slopes", "withheld", "turns", "jumps", "z")
COMPARED = ("uniform", "lognormal", "unequal variances", "30 clusters")

MGCV = """
suppressMessages(library(mgcv))
paths <- commandArgs(TRUE)
rows <- read.csv(paths[1]); grids <- read.csv(paths[2])
curves <- lapply(split(rows, rows$draw), function(one) {
  fit <- gam(y ~ s(x) + z, data = one, method = "REML")
  at <- data.frame(x = grids$x[grids$draw == one$draw[1]], z = 0)
  predict(fit, at, type = "terms")[, "s(x)"]
})
writeLines(format(unlist(curves), digits = 15))
"""


def holds(frame, truth, lower="band_lower", upper="band_upper"):
    return (frame[lower] <= truth) & (truth <= frame[upper])


def half_width(frame):
    return (frame["band_upper"] - frame["band_lower"]).mean() / 2


def root_mean_square(errors):
    return np.sqrt(np.mean(np.square(errors)))


def figures(one, curve):
    """Those of the band are NaN if it is withheld."""
    frame, slopes, text = curve.to_frame(), curve.slopes, " ".join(str(curve).split())
    truth = one.truth(frame.index.to_numpy()) - one.centre(curve)
    above, below = (one.truth(slopes.index.to_numpy() * (1 + k * 1e-6)) for k in (1, -1))
    with np.errstate(invalid="ignore"):
        true_slopes = (above - below) / (2e-6 * slopes.index.to_numpy())
    given = np.nan if curve.largest_gap is None else 1.0
    low, high = curve.conf_int().loc["z"]
    return [
        given * holds(frame, truth).all(),
        half_width(frame),
        root_mean_square(frame["estimate"] - truth),
        given * holds(frame, truth, "lower", "upper").mean(),
        given * holds(slopes, true_slopes)[np.isfinite(true_slopes)].all(),
        curve.largest_gap is None,
        bool(re.search("then (rises|falls)|several times", text)),
        "curve jumps" in text,
        low <= 0.5 <= high,
    ]


def curves(rng, cell, reps, **options):
    """Each draw with its curve. One that statsmodels or we refuse, as if separated, is left out."""
    for _ in range(reps):
        with suppress(ValueError):
            one = draw(rng, *cell)
            yield one, ys.estimate_curve(one.model, "x", **one.options, **options)


def measure(job):
    """The mean of each of the FIGURES over some draws of one design."""
    *cell, reps = job
    found = [figures(*pair) for pair in curves(start_design(repr(("curve", *cell))), cell, reps)]
    return pd.DataFrame(found, columns=FIGURES, dtype=float).mean().to_numpy()


def measured(pool, cells, reps):
    found = pool.map(measure, [(*cell, max(round(reps), 1)) for cell in cells], chunksize=1)
    index = pd.MultiIndex.from_tuples(
        [cell[:3] for cell in cells], names=["setting", "shape", "rows"]
    )
    return pd.DataFrame(found, index, FIGURES)


def coverage_table(found):
    def row(label, some):
        monotone = some.turns[some.index.isin(MONOTONE, "shape")]
        shares = [some.covers.mean(), some.covers.min(), some.points.mean(), some.slopes.mean()]
        shares += [some.withheld.mean(), monotone.mean(), some.jumps.mean(), some.z.mean()]
        return [label, *("" if np.isnan(one) else f"{100 * one:.1f}" for one in shares)]

    margins = [row(*one) for name in found.index.names for one in found.groupby(name, sort=False)]
    header = ["", "Band", "Lowest", "Intervals", "Slopes' band", "Withheld", "False turn"]
    header += ["False jump", "Coefficient"]
    lowest = found.covers.nsmallest(5).round(2).to_dict()
    return f"{table(header, [row('All', found), *margins])}\n\nThe lowest: {lowest}"


def coverage(pool, share):
    return coverage_table(measured(pool, list(product(SETTINGS, SHAPES, SIZES)), 30 * share))


def tuning(pool, share):
    found = measured(pool, list(product(SETTINGS, TUNING_SHAPES, SIZES[:3])), 100 * share)
    by_setting = found.groupby("setting", sort=False)[["width", "error"]].mean().round(3)
    return f"{coverage_table(found)}\n\n{by_setting}"


def failures(pool, share):
    cells = [
        *product(["uniform"], HARD_SHAPES, SIZES[1:]),
        *product(["rare events"], ["kink"], SIZES[2:]),
    ]
    rows = [
        [
            shape if setting == "uniform" else setting,
            f"{n:,}",
            *(f"{100 * share:.0f}" for share in (one.covers, one.withheld, one.jumps)),
        ]
        for (setting, shape, n), one in measured(pool, cells, 200 * share).iterrows()
    ]
    return table(["", "Rows", "Band", "Withheld", "Breaks"], rows)


def coefficients(pool, share):
    """z is four fifths a function of x, and of the very curve that the outcome has."""
    shapes = ("log", "kink", "wave", "S", "faint fast wave")
    cells = [(*cell, 0.0, 0.0, 2.0) for cell in product(SETTINGS, shapes, SIZES[:3])]
    found = measured(pool, cells, 20 * share).z
    margins = [one for name in found.index.names for one in found.groupby(name, sort=False)]
    rows = [[label, f"{100 * some.mean():.1f}"] for label, some in [("All", found), *margins]]
    return table(["", "Coefficient's interval"], rows)


def with_related_effects(job):
    """How often a mixed model's band holds its own curve, and the curve within groups.

    The model's own is the latter, plus the slope that its weights make of the groups' effects.
    """
    shape, groups, size, reps = job
    rng, found = start_design(repr(("related effects", *job[:3]))), []
    g = np.repeat(np.arange(groups), size)
    for _ in range(reps):
        means = rng.normal(size=groups)[g]
        x = means + rng.normal(size=len(g))
        truth = partial(_of_a_normal, SHAPES[shape])
        y = truth(x) - 2 * means + rng.normal(size=groups)[g] + rng.normal(size=len(g))
        fit = smf.mixedlm("y ~ x", pd.DataFrame({"x": x, "y": y}), groups=g).fit()
        share = 1 - (1 + size * fit.cov_re.iloc[0, 0] / fit.scale) ** -0.5
        left = x - share * (np.bincount(g, x) / size)[g]
        slope = np.polyfit(left, -2 * (1 - share) * means, 1)[0]
        frame = ys.estimate_curve(fit, "x", reference=0).to_frame()
        within = truth(frame.index.to_numpy()) - truth(0)
        covers = [holds(frame, within + k * frame.index).all() for k in (slope, 0)]
        found.append([*covers, False] if frame.se.notna().all() else [np.nan, np.nan, True])
    return pd.DataFrame(found, dtype=float).mean().to_numpy()


def _of_a_normal(shape, x):
    return shape(special.ndtr(x / 2**0.5))


def mixed(pool, share):
    sizes = [(60, 12), (200, 4), (15, 30)]
    jobs = [(shape, *size, max(round(50 * share), 1)) for size in sizes for shape in SHAPES]
    found = np.reshape(pool.map(with_related_effects, jobs, chunksize=1), (len(sizes), -1, 3))
    rows = [
        [f"{groups} groups of {size}", *(f"{100 * one:.1f}" for one in rates)]
        for (groups, size), rates in zip(sizes, found.mean(axis=1), strict=True)
    ]
    return table(["", "The model's own curve", "The curve within groups", "Withheld"], rows)


def binsreg_band(one, low, high):
    """Whether binsreg's band holds the truth from low to high, and its half-width there."""
    from binsreg import binsreg

    data = one.data
    clusters = data["first"].to_numpy() if "cluster" in one.options else None
    found = binsreg(
        data.y,
        data.x,
        data[["z"]],
        cb=(1, 1),
        cluster=clusters,
        noplot=True,
        nsims=2000,
        simsgrid=50,
        simsseed=0,
    )
    band = found.data_plot[0].cb
    if band is None:
        return np.nan, np.nan
    band = band[band.x.between(low, high)].dropna(subset=["cb_l", "cb_r"])
    truth = one.truth(band.x.to_numpy()) + 0.5 * data.z.mean()
    return holds(band, truth, "cb_l", "cb_r").all(), (band.cb_r - band.cb_l).mean() / 2


def compare(job):
    """Our coverage, half-width and error; binsreg's coverage and half-width; and mgcv's error."""
    *cell, reps = job
    rng = start_design(repr(("peers", *cell)))
    draws = [draw(rng, *cell) for _ in range(reps)]
    results = [ys.estimate_curve(one.model, "x", **one.options) for one in draws]
    frames = [curve.to_frame() for curve in results]
    with tempfile.TemporaryDirectory() as folder:
        script, rows, grids = (Path(folder, name) for name in ("fit.R", "rows.csv", "grids.csv"))
        script.write_text(MGCV)
        pd.concat(one.data.assign(draw=k) for k, one in enumerate(draws)).to_csv(rows)
        pd.concat(one.assign(draw=k) for k, one in enumerate(frames)).to_csv(grids)
        printed = subprocess.check_output(["Rscript", script, rows, grids], text=True)
    theirs = np.split(np.array(printed.split(), float), np.cumsum(list(map(len, frames)))[:-1])
    found = []
    for one, curve, frame, by_mgcv in zip(draws, results, frames, theirs, strict=True):
        truth = one.truth(frame.index.to_numpy()) - one.centre(curve)
        ours = (
            np.nan if curve.largest_gap is None else holds(frame, truth).all(),
            half_width(frame),
            root_mean_square(frame.estimate - truth),
        )
        found.append(
            [*ours, *binsreg_band(one, *frame.index[[0, -1]]), root_mean_square(by_mgcv - truth)]
        )
    return pd.DataFrame(found, dtype=float).mean().to_numpy()


def peers(pool, share):
    """It needs binsreg, and R with mgcv."""
    cells = list(product(COMPARED, SHAPES, (300, 2000)))
    found = pool.map(compare, [(*cell, max(round(25 * share), 1)) for cell in cells], chunksize=1)
    index = pd.MultiIndex.from_tuples(cells, names=["setting", "shape", "rows"])
    found = pd.DataFrame(found, index, ["covers", "width", "error", "binned", "bins", "mgcv"])

    def row(label, some):
        ratios = some.error / some.mgcv
        ours, binned = f"{100 * some.covers.mean():.0f}, {some.width.mean():.2f}", "no band"
        if some.bins.notna().any():
            binned = f"{100 * some.binned.mean():.0f}, {some.bins.mean():.2f}"
        worst = f"{ratios.max():.2f} ({ratios.idxmax()[1]})"
        return [label, ours, binned, f"{ratios.mean():.2f}", worst]

    rows = [
        row(f"{setting}, {n:,} rows", some)
        for (setting, n), some in found.groupby(["setting", "rows"], sort=False)
    ]
    header = ["", "Our band", "binsreg's", "Our error over mgcv's", "Highest"]
    return table(header, [*rows, row("All", found)])


def rejections(job):
    """How often each of these p-values is at most 5%, where it is given."""
    names, by, cell, reps = job
    found = curves(start_design(repr(("p-values", by, *cell))), cell, reps, by=by)
    pvalues = pd.DataFrame(
        [[getattr(one, name) for name in names] for _, one in found], columns=names, dtype=float
    )
    return (pvalues <= 0.05).where(pvalues.notna()).mean().tolist()


def rate_table(pool, settings, columns, by, reps):
    """Each of the `columns` has a label, the names of some p-values, and the rest of a cell."""
    jobs = [
        (names, by, (setting, shape, n * (5 if setting == "rare events" else 1), *rest), reps)
        for setting in settings
        for _, names, (shape, n, *rest) in columns
    ]
    rates = np.hstack(pool.map(rejections, jobs, chunksize=1)).reshape(len(settings), -1)
    each = zip([*settings, "All"], [*rates, np.nanmean(rates, axis=0)], strict=True)
    rows = [
        [label, *("" if np.isnan(one) else f"{100 * one:.1f}" for one in own)]
        for label, own in each
    ]
    return table(["", *(f"{name}: {label}" for label, names, _ in columns for name in names)], rows)


def pvalues(pool, share):
    columns = [
        *((f"size, {n} rows", ["pvalue_overall"], ("flat", n)) for n in (50, 400)),
        *((f"size, {n} rows", ["pvalue_nonlinear"], ("line", n)) for n in (50, 400)),
    ]
    # In these, the shape called a line is none.
    settings = [one for one in (*SETTINGS, "rare events") if not re.search("log x|mass", one)]
    return rate_table(pool, settings, columns, None, max(round(300 * share), 1))


def groups(pool, share):
    """The groups' values of x differ by half a standard deviation, and they share a curve."""
    both = ["pvalue", "pvalue_equal"]
    columns = [
        ("size, 200 rows", both, ("wave", 200, 0.0, 0.5)),
        (
            "size, 1,000 rows",
            [*both, "pvalue_overall", "pvalue_nonlinear"],
            ("flat", 1000, 0.0, 0.5),
        ),
        ("power, 1,000 rows", both, ("line", 1000, 1.0, 0.5)),
    ]
    # Half of 15 clusters give a level too few values, and a tilt in a very skewed x is vast.
    settings = [*(one for one in SETTINGS if not re.search("15|very|mass", one)), "rare events"]
    return rate_table(pool, settings, columns, "g", max(round(100 * share), 1))


if __name__ == "__main__":
    tables = (coverage, failures, coefficients, mixed, pvalues, groups, peers, tuning)
    main(__doc__, {}, {one.__name__: one for one in tables})
