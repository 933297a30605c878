"""Size and power with dependent errors. Prints the tables in docs/evidence/dependence.md."""

import contextlib
import io
from dataclasses import replace
from itertools import product
from unittest import mock

import numpy as np
import statsmodels.api as sm

import yatchew_sm as ys
from yatchew_sm.algebra.effects import splitting
from yatchew_sm.inference.clustered import crossed
from yatchew_sm.inference.clustered import differencing as clustered
from yatchew_sm.linearity.groundwork import Groundwork
from yatchew_sm.linearity.scan import run_scan
from yatchew_sm.linearity.yatchew import run_yatchew
from yatchew_sm.models.adapters import load_columns, load_sample
from yatchew_sm.sample.dependence import with_dependence
from yatchew_sm.sample.inputs.tables import as_table
from yatchew_sm.sample.labels import grouping_of

from ..tools.markdown_tables import table
from .designs import dependent as designs
from .designs.plain import REPORTED_SHAPES, departure
from .runner import SEED, by_margins, main

FORMULA = "y ~ x + z"
ROWS = {10: 300, 20: 400, 40: 600, 150: 900, 1000: 3000}
TESTS = ["Yatchew", "Scan", "RESET"]


def form_pvalues(frame, absorb=None, cluster="unit", time_order=None):
    """What `diagnose` runs, without the formula and the other rows, which would take most time."""
    effects = tuple(grouping_of(frame[name], name) for name in absorb or ())
    sample = replace(load_columns(as_table(frame), "y", ["x", "z"]), effects=effects)
    sample = with_dependence(sample, cluster and frame[cluster], time_order and frame[time_order])
    work = Groundwork(sample, None, True)
    return [run_yatchew(work).pvalue, run_scan(work).pvalue, work.reset.evidence.pvalue]


def generated(rng, clusters, equal, regressors, errors, effects):
    frame = designs.panel(rng, clusters, ROWS[clusters], equal, regressors, errors)
    return form_pvalues(frame, designs.EFFECTS[effects])


def real(rng, name, effects):
    return form_pvalues(designs.real_panel(rng, name), designs.EFFECTS[effects])


def in_time(rng, nobs, regressors, rho):
    return form_pvalues(designs.series(rng, nobs, regressors, rho), None, None, "period")


def large_crossed(rng, regressors, errors):
    frame = designs.workers_and_firms(rng, regressors, errors)
    with mock.patch.object(crossed, "MOST_BUCKETS", 128):  # As coarse as on the largest data.
        return form_pvalues(frame, ["unit", "firm"])


def companions(rng, clusters, regressors, errors):
    frame = designs.panel(rng, clusters, ROWS[clusters], False, regressors, errors)
    frame = frame.assign(half=frame.unit % 2, late=frame.period > 4)
    options = {"data": frame, "cluster": "unit"}
    return [
        ys.linear_specification_stute(FORMULA, "x", reps=199, rng=rng, **options).pvalue,
        ys.chow_test(FORMULA, "half", **options).pvalue,
        ys.linearity_scan(f"{FORMULA} + half + late", **options).to_frame().unadjusted["(groups)"],
    ]


def power(rng, shape, regressors):
    from binsreg import binstest

    frame = designs.panel(rng, 40, 600, True, regressors, "random effects")
    if shape != "none":
        frame["y"] += departure(REPORTED_SHAPES[shape], frame[["x", "z"]].to_numpy(), 0.3)
    fit = sm.OLS(frame.y, sm.add_constant(frame[["x", "z"]])).fit()
    wider = sm.OLS(frame.y, np.c_[fit.model.exog, fit.fittedvalues**2, fit.fittedvalues**3])
    wald = wider.fit(cov_type="cluster", cov_kwds={"groups": frame.unit}, use_t=True)
    # With more than 8 bins, binstest finds 40 clusters too few.
    with contextlib.redirect_stdout(io.StringIO()):
        bins = binstest(
            "y", "x", "z", data=frame, cluster="unit", nbins=8, testmodelpoly=1,
            simsseed=int(rng.integers(2**31)),
        )  # fmt: skip
    return [
        ys.linearity_scan(fit, cluster=frame.unit).pvalue,
        ys.linear_specification_yatchew(fit, cluster=frame.unit).pvalue,
        float(wald.f_test(np.eye(5)[3:]).pvalue),
        float(np.squeeze(bins.testpoly.pval)),
    ]


def panels_section(run):
    # A third of the full factorial for each count, rotated so that every pair of settings meets.
    cells = [
        (
            clusters,
            (i + j + turn) % 2 == 0,
            regressors,
            errors,
            list(designs.EFFECTS)[(i + j + turn) % 3],
        )
        for turn, clusters in enumerate(ROWS)
        for (i, regressors), (j, errors) in product(
            enumerate(designs.REGRESSORS), enumerate(designs.ERRORS)
        )
    ]
    labels = {
        0: "{:,} clusters".format,
        1: lambda equal: "Equal clusters" if equal else "Unequal clusters",
        2: "Regressor {}".format,
        3: "Errors with {}".format,
        4: "Effects: {}".format,
    }
    rates = run(generated, cells[:-9], 1000) + run(generated, cells[-9:], 400)
    return by_margins(cells, rates, labels, TESTS), cells, rates


def real_section(run):
    cells = list(product(designs.REAL_PANELS, ["none", "two-way"]))
    rates = run(real, cells, 1000)
    return by_margins(cells, rates, {0: str, 1: "Effects: {}".format}, TESTS), cells, rates


def series_section(run):
    cells = list(product([100, 500], ["persistent", "trending", "time itself"], [0.5, 0.9]))
    cells += [(203, "macrodata", rho) for rho in (0.5, 0.9)]
    labels = {0: "{} rows".format, 1: "Regressor: {}".format, 2: "Errors AR(1), {}".format}
    rates = run(in_time, cells, 1000)
    return by_margins(cells, rates, labels, TESTS), cells, rates


def crossed_section(run):
    cells = [("persistent", "AR(1)"), ("set by the firm", "random slopes")]
    rates = run(large_crossed, cells, 500)
    return by_margins(cells, rates, {0: "Regressor {}".format}, TESTS), cells, rates


def companions_section(run):
    kinds = list(zip(designs.REGRESSORS, ("random slopes", "AR(1)", "random effects"), strict=True))
    cells = [(clusters, *kind) for clusters in (10, 40) for kind in kinds]
    rates = run(companions, cells, 1000)
    tests = ["Stute", "Chow", "`(groups)`"]
    return by_margins(cells, rates, {0: "{} clusters".format}, tests), cells, rates


def power_section(run):
    shapes, kinds = [*REPORTED_SHAPES, "none"], ["varying", "persistent"]
    cells = list(product(shapes, kinds))
    rates = run(power, cells, 300)
    found = np.array(rates)[:, 0].reshape(len(shapes), len(kinds), -1)
    labels = [*shapes[:-1], "**Mean**", "None (size)"]
    lines = [*found[:-1], found[:-1].mean(axis=0), found[-1]]
    rows = [
        [label, *("{:.2f} / {:.2f}".format(*pair) for pair in line.T)]
        for label, line in zip(labels, lines, strict=True)
    ]
    return table(["Departure", "Scan", "Yatchew", "RESET", "binstest"], rows), cells, rates


def statistics_at_three_scales(frame, absorb):
    sample = with_dependence(load_sample(FORMULA, frame, absorb), "unit")
    work = Groundwork(sample, "x", True)
    orders = (1, 25, len(frame) // 12)
    return [run_yatchew(work, diff_order=m).statistic for m in orders]


def approximation(job):
    """T as computed and as defined, on one sample that is large enough to be approximated."""
    buckets, seed = job
    rng = np.random.default_rng([SEED, seed])
    regressors, errors = designs.REGRESSORS[seed % 3], designs.ERRORS[seed // 3 % 3]
    if buckets:
        regressors = "set by the firm" if regressors == "constant" else regressors
        frame, absorb = designs.workers_and_firms(rng, regressors, errors), ["unit", "firm"]
    else:
        frame, absorb = designs.panel(rng, 1000, 20_000, False, regressors, errors), None
        frame["x"] = frame.x.round(1) if seed % 2 else frame.x
    frame["y"] += rng.uniform(0, 6) / np.sqrt(len(frame)) * np.cos(7 * frame.x)
    with mock.patch.object(crossed, "MOST_BUCKETS", buckets):
        computed = statistics_at_three_scales(frame, absorb)
    with (
        mock.patch.object(splitting, "EXACT_ROWS", np.inf),
        mock.patch.object(clustered, "EXACT_ROWS", np.inf),
    ):
        return np.column_stack([computed, statistics_at_three_scales(frame, absorb)])


def approximations_table(pool, share):
    rows = []
    for label, buckets, samples in (
        ("1,000 clusters, 20,000 rows", 0, 180),
        ("Workers and firms, 512 buckets", 512, 18),
        ("Workers and firms, 128 buckets", 128, 18),
    ):
        jobs = [(buckets, seed) for seed in range(max(1, round(samples * share)))]
        computed, exact = np.vstack(pool.map(approximation, jobs)).T
        gaps = (computed - exact)[np.abs(exact) < 4]
        rows.append(
            [label, len(gaps), f"{np.sqrt(np.mean(gaps**2)):.3f}", f"{abs(gaps).max():.3f}"]
        )
    return table(["Design", "Statistics", "Root mean square", "Largest"], rows)


SECTIONS = {
    "panels": panels_section,
    "real": real_section,
    "series": series_section,
    "crossed": crossed_section,
    "companions": companions_section,
    "power": power_section,
}


if __name__ == "__main__":
    main(__doc__, SECTIONS, {"approximations": approximations_table})
