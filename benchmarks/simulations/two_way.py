"""Size and power with two-way clusters. Prints the tables in docs/evidence/dependence.md."""

from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

import yatchew_sm as ys
from yatchew_sm.algebra.effects import splitting
from yatchew_sm.inference.clustered import crossed, differencing

from ..tools.markdown_tables import table
from .dependence import TESTS, form_pvalues
from .designs import dependent as designs
from .designs.plain import REPORTED_SHAPES, departure
from .runner import SEED, by_margins, main

BOTH = ["unit", "period"]
EFFECTS = {"none": None, "two-way": BOTH}
# Clusters in each dimension, and rows. With fewer rows than cells, the cells are drawn at random.
LARGE = 1000, 1000, 6000
LAYOUTS = [(7, 7, 196), (40, 10, 400), (20, 20, 400), (1000, 7, 7000), LARGE]
REAL_PANELS = ["grunfeld", "crime4", "prison", "fatalities"]


def grid(rng, units, periods, nobs):
    cells = units * periods
    cell = np.arange(nobs) % cells if nobs >= cells else rng.choice(cells, nobs, replace=False)
    unit, period = np.divmod(np.sort(cell), periods)
    return pd.DataFrame({"unit": unit, "period": period, "step": period})


def by_level(rng, labels):
    codes = labels.factorize()[0]
    return rng.normal(size=codes.max() + 1)[codes]


def persistent(rng, rho, frame):
    """AR(1) along each unit's own rows."""
    return designs.within_units(rng, rho, frame.assign(step=frame.groupby("unit").cumcount()))


def regressor(rng, frame):
    """Uniform on (0, 1). It persists within units, and periods share a quarter of its variance."""
    return special.ndtr(0.75**0.5 * persistent(rng, 0.9, frame) + 0.5 * by_level(rng, frame.period))


def errors(rng, kind, frame):
    """Variance 1. A third is shared by unit and a third by period, as effects or as slopes."""
    shared, own = by_level(rng, frame.unit), rng.normal(size=len(frame))
    if kind == "AR(1)":
        return (2**0.5 * persistent(rng, 0.8, frame) + by_level(rng, frame.period)) / 3**0.5
    shared += by_level(rng, frame.period)
    if kind == "random slopes":
        shared *= ((frame.x - frame.x.mean()) / frame.x.std()).to_numpy()
    return (shared + own) / 3**0.5


def panel(rng, layout, kind):
    frame = grid(rng, *layout)
    frame = frame.assign(x=regressor(rng, frame), z=regressor(rng, frame))
    return frame.assign(y=frame.x + frame.z + errors(rng, kind, frame))


def generated(rng, layout, kind, effects):
    return form_pvalues(panel(rng, layout, kind), EFFECTS[effects], BOTH)


def real(rng, name, kind, effects):
    frame = designs.real_rows(name)
    frame = frame.assign(y=frame.x / frame.x.std() + errors(rng, kind, frame))
    return form_pvalues(frame, EFFECTS[effects], BOTH)


def flow_rows(rng, places):
    """Each ordered pair of places has a row. x is their log distance, and z their summed sizes."""
    origin, destination = np.nonzero(~np.eye(places, dtype=bool))
    where, size = rng.normal(size=(places, 2)), rng.normal(size=places)
    frame = pd.DataFrame({"unit": origin, "period": destination})
    frame["x"] = np.log(np.linalg.norm(where[origin] - where[destination], axis=1))
    return frame.assign(z=size[origin] + size[destination] + 0.3 * rng.normal(size=len(frame)))


def flows(rng, places, kind, effects):
    frame = flow_rows(rng, places)
    frame["y"] = frame.z - frame.x + errors(rng, kind, frame)
    return form_pvalues(frame, EFFECTS[effects], BOTH)


def counted_flows(rng, effects):
    """A Poisson gravity model, whose mean is multiplied by log-normal errors."""
    frame = flow_rows(rng, 25)
    noise = errors(rng, "random effects", frame)
    frame["y"] = rng.poisson(np.exp(2 + (frame.z - frame.x + noise) / 2))
    formula = "y ~ x + z" + " + C(unit) + C(period)" * (effects != "none")
    fit = smf.glm(formula, frame, family=sm.families.Poisson()).fit()
    scan = ys.linearity_scan(fit, cluster=BOTH)
    link = scan.to_frame().unadjusted["(link)"]
    return [ys.linear_specification_yatchew(fit, cluster=BOTH).pvalue, scan.pvalue, link]


def large_effects(rng, kind):
    with mock.patch.object(crossed, "MOST_BUCKETS", 128):  # As coarse as on the largest data.
        return generated(rng, LARGE, kind, "two-way")


def power(rng, shape, layout):
    frame = panel(rng, layout, "random effects")
    if shape != "none":
        frame["y"] += departure(REPORTED_SHAPES[shape], frame[["x", "z"]].to_numpy(), 0.3)
    return [
        ys.linearity_scan("y ~ x + z", data=frame, absorb=BOTH, cluster=cluster).pvalue
        for cluster in (BOTH, "unit")
    ]


def chow_and_groups(rng, layout, kind):
    frame = panel(rng, layout, kind)
    frame["treated"] = (frame.unit % 2 == 0) & (frame.period >= layout[1] // 2)
    options = {"data": frame, "cluster": BOTH}
    scan = ys.linearity_scan("y ~ x + z + treated", **options).to_frame()
    return [ys.chow_test("y ~ x + z", "treated", **options).pvalue, scan.unadjusted["(groups)"]]


def in_blocks(rng, nobs, rho):
    frame = designs.series(rng, nobs, "persistent", rho)
    options = {"data": frame.assign(late=frame.period >= nobs // 2), "time_order": "period"}
    return [
        ys.linear_specification_stute("y ~ x + z", "x", reps=199, rng=rng, **options).pvalue,
        ys.chow_test("y ~ x + z", "late", **options).pvalue,
    ]


def layout_label(layout):
    return "{:,} by {:,} clusters, {:,} rows".format(*layout)


MARGINS = {1: "Errors with {}".format, 2: "Effects: {}".format}


def panels_section(run):
    cells = list(product(LAYOUTS[:-1], designs.ERRORS, EFFECTS))
    cells += [(LAYOUTS[-1], kind, "none") for kind in designs.ERRORS]
    rates = run(generated, cells[:18], 1000) + run(generated, cells[18:], 400)
    return by_margins(cells, rates, {0: layout_label, **MARGINS}, TESTS), cells, rates


def real_section(run):
    cells = list(product(REAL_PANELS, ["random slopes", "AR(1)"], EFFECTS))
    rates = run(real, cells, 600)
    return by_margins(cells, rates, {0: str, 2: MARGINS[2]}, TESTS), cells, rates


def flows_section(run):
    cells = list(product([10, 25], designs.ERRORS[:2], EFFECTS))
    rates = run(flows, cells, 600)
    return by_margins(cells, rates, {0: "{} places".format, 2: MARGINS[2]}, TESTS), cells, rates


def poisson_section(run):
    cells = [(effects,) for effects in EFFECTS]
    rates = run(counted_flows, cells, 600)
    return by_margins(cells, rates, {0: MARGINS[2]}, [*TESTS[:2], "`(link)`"]), cells, rates


def large_effects_section(run):
    cells = [(kind,) for kind in designs.ERRORS[1:]]
    rates = run(large_effects, cells, 250)
    return by_margins(cells, rates, {0: MARGINS[1]}, TESTS), cells, rates


def companions_section(run):
    cells = list(product(LAYOUTS[1:3], designs.ERRORS[1:]))
    rates = run(chow_and_groups, cells, 400)
    return by_margins(cells, rates, {0: layout_label}, ["Chow", "`(groups)`"]), cells, rates


def blocks_section(run):
    cells = list(product([100, 500], [0.5, 0.9]))
    rates = run(in_blocks, cells, 1000)
    return by_margins(cells, rates, {0: "{} rows".format}, ["Stute", "Chow"]), cells, rates


def power_section(run):
    shapes, layouts = [*REPORTED_SHAPES, "none"], LAYOUTS[1:3]
    cells = list(product(shapes, layouts))
    rates = run(power, cells, 200)
    found = np.array(rates)[:, 0].reshape(len(shapes), len(layouts), -1)
    labels = [*shapes[:-1], "**Mean**", "None (size)"]
    lines = [*found[:-1], found[:-1].mean(axis=0), found[-1]]
    rows = [
        [label, *("{:.2f} / {:.2f}".format(*pair) for pair in line)]
        for label, line in zip(labels, lines, strict=True)
    ]
    header = ["Departure", *("{} units by {} periods".format(*layout) for layout in layouts)]
    return table(header, rows), cells, rates


def approximation(job):
    """T as computed past the exact limits, and as defined. The limits are lowered for the first."""
    layout, effects, seed = job
    rng = np.random.default_rng([SEED, seed])
    frame = panel(rng, layout, designs.ERRORS[seed % 3])
    frame["y"] += rng.uniform(0, 6) / np.sqrt(len(frame)) * np.cos(7 * frame.x)
    options = {"data": frame, "cluster": BOTH, "absorb": EFFECTS[effects]}

    def statistics():
        return [
            ys.linear_specification_yatchew("y ~ x + z", "x", diff_order=m, **options).statistic
            for m in (1, 18, len(frame) // 12)
        ]

    with (
        mock.patch.object(differencing, "EXACT_ROWS", 0),
        mock.patch.object(splitting, "_level_limit", lambda nobs: 60),
        mock.patch.object(crossed, "MOST_BUCKETS", 128),
        mock.patch("yatchew_sm.inference.two_way.probes.MOST_SIGNS", 4),
    ):
        computed = statistics()
    return np.column_stack([computed, statistics()])


def approximations_table(pool, share):
    rows = []
    for layout, effects, samples in (
        ((300, 10, 3000), "two-way", 18),
        ((300, 300, 3000), "none", 18),
        ((300, 300, 3000), "two-way", 9),
    ):
        jobs = [(layout, effects, seed) for seed in range(max(1, round(samples * share)))]
        computed, exact = np.vstack(pool.map(approximation, jobs)).T
        gaps = (computed - exact)[np.abs(exact) < 4]
        figures = f"{np.sqrt(np.mean(gaps**2)):.3f}", f"{abs(gaps).max():.3f}"
        rows.append([layout_label(layout), effects, len(gaps), *figures])
    return table(["Design", "Effects", "Statistics", "Root mean square", "Largest"], rows)


SECTIONS = {
    "panels": panels_section,
    "real": real_section,
    "flows": flows_section,
    "poisson": poisson_section,
    "large-effects": large_effects_section,
    "companions": companions_section,
    "blocks": blocks_section,
    "power": power_section,
}

if __name__ == "__main__":
    main(__doc__, SECTIONS, {"approximations": approximations_table})
