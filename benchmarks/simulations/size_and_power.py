"""The tests side by side. Prints their tables, and redraws power.png in docs/evidence.

Every cell has its own seed, so the output does not depend on the number of processes.
"""

import argparse
import itertools
import multiprocessing
import os
import warnings
import zlib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.stats.diagnostic import linear_rainbow, linear_reset

import yatchew_sm as ys
from yatchew_sm.linearity.reset import reset
from yatchew_sm.models.adapters import load_sample

from ..tools.markdown_tables import table
from .designs import plain as designs

SEED = 2718
SIZE_REPS = {50: 300, 200: 300, 1000: 200, 5000: 100}
WIDTHS = (1, 2, 3, 5, 10)
REAL_REPS, POWER_REPS = 200, 600
STUTE_DRAWS = 199
TESTS = (
    "classic",
    "order 1",
    "default",
    "scan",
    "Stute",
    "RESET",
    "RESET HC3",
    "RESET score",
    "rainbow",
)


def pvalues(fit, rng, stute_columns, with_ours):
    """One p-value for each of TESTS. Our own tests' size has another script."""
    sample, ours = load_sample(fit, None), (ys.linear_specification_yatchew, ys.linearity_scan)
    stute = [
        ys.linear_specification_stute(fit, j, reps=STUTE_DRAWS, rng=rng).pvalue
        for j in stute_columns
    ]
    return [
        ys.linear_specification_yatchew(fit, het_robust=True, method="classic").pvalue,
        ys.linear_specification_yatchew(fit, diff_order=1).pvalue,
        *(test(fit).pvalue if with_ours else np.nan for test in ours),
        min(stute) * len(stute),
        linear_reset(fit).pvalue,
        linear_reset(fit, cov_type="HC3").pvalue,
        reset(sample, sample.error_model(sample.fit, robust=True)).evidence.pvalue,
        linear_rainbow(fit, order_by=np.argsort(fit.model.exog[:, 1], kind="stable"))[1],
    ]


def draw_fit(rng, nobs, width, regressors, errors, shape):
    if regressors in designs.REAL_DESIGNS:
        x = designs.real_design(regressors)
        x = x / x.std(axis=0) / 12**0.5  # As spread out as the uniform regressors.
    else:
        x = designs.REGRESSORS[regressors](rng, (nobs, width))
    extra = designs.ERRORS[errors](rng, x[:, 0])
    if shape:
        extra += designs.departure(designs.REPORTED_SHAPES[shape], x, designs.DEPARTURE[width])
    return designs.linear_fit(rng, x, extra)


def simulate(job):
    cell, reps = job
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([SEED, zlib.crc32(repr(cell).encode())])
    stute_columns = range(1, cell[1] + 1) if cell[4] else [1]
    fits = (draw_fit(rng, *cell) for _ in range(reps))
    return np.array([pvalues(fit, rng, stute_columns, bool(cell[4])) for fit in fits], float)


def size_jobs():
    """Each n and K meets every kind of regressor and of error; the pairing rotates."""
    errors = list(designs.ERRORS)
    for (i, nobs), (j, width) in itertools.product(enumerate(SIZE_REPS), enumerate(WIDTHS)):
        for k, regressors in enumerate(designs.REGRESSORS):
            yield (nobs, width, regressors, errors[(i + j + k) % 4], None), SIZE_REPS[nobs]
    for name, kind in itertools.product(designs.REAL_DESIGNS, errors):
        yield (*designs.real_design(name).shape, name, kind, None), REAL_REPS


def power_jobs():
    for width in designs.DEPARTURE:
        for shape in designs.shapes_for(designs.REPORTED_SHAPES, width):
            yield (500, width, "uniform", "normal", shape), POWER_REPS


def rates(draws, level=0.05):
    return (draws <= level).mean(axis=0)


def error_of(rate, reps):
    return np.sqrt(rate * (1 - rate) / reps)


def percents(values):
    return [f"{100 * value:.1f}" for value in values]


def has_long_tail(regressors, errors):
    """The regressor has a long right tail, and the error scale grows with it."""
    return errors == "heteroskedastic" and regressors in ("skewed", "engel", "grunfeld")


def size_overview(size, level):
    groups = {
        "n >= 200": lambda cell: cell[0] >= 200 and not has_long_tail(*cell[2:4]),
        "n = 50": lambda cell: cell[0] < 200 and not has_long_tail(*cell[2:4]),
        "long tail": lambda cell: has_long_tail(*cell[2:4]),
    }
    others = [k for k, test in enumerate(TESTS) if test not in ("default", "scan")]
    rows = []
    for name, belongs in groups.items():
        found = np.array(
            [rates(draws, level)[others] for cell, draws in size.items() if belongs(cell)]
        )
        for label, summarise in (("mean", np.mean), ("most", np.max)):
            rows.append(
                [f"{name} ({len(found)} cells)", label, *percents(summarise(found, axis=0))]
            )
    return table(["Cells", "", *(TESTS[k] for k in others)], rows)


def power_table(power):
    found = np.array([rates(draws) for draws in power.values()])
    errors = error_of(found, len(next(iter(power.values()))))
    rows = [
        [cell[1], cell[4], *(f"{rate:.2f}" for rate in row), f"{error.max():.3f}"]
        for cell, row, error in zip(power, found, errors, strict=True)
    ]
    mean_error = np.linalg.norm(errors, axis=0).max() / len(found)
    rows.append(
        ["", "**mean**", *(f"{rate:.3f}" for rate in found.mean(axis=0)), f"{mean_error:.3f}"]
    )
    behind = (found[:, [TESTS.index("RESET")]] - found).max(axis=0)
    rows.append(["", "**most behind RESET**", *(f"{gap:.3f}" for gap in behind), ""])
    return table(["K", "Shape", *TESTS, "largest s.e."], rows)


def draw_power(power, path):
    shown = {
        "scan": "o",
        "default": "s",
        "order 1": "v",
        "Stute": "D",
        "RESET": "^",
        "rainbow": "x",
        "classic": "+",
    }
    shapes = list(designs.REPORTED_SHAPES)
    figure, axes = plt.subplots(1, 4, figsize=(11, 4.2), sharey=True, layout="constrained")
    for ax, width in zip(axes, designs.DEPARTURE, strict=True):
        cells = [cell for cell in power if cell[1] == width]
        for k, (test, marker) in enumerate(shown.items()):
            found = [rates(power[cell])[TESTS.index(test)] for cell in cells]
            heights = np.arange(len(cells)) + (k - 3) / 11
            ax.plot(found, heights, marker, label=test, markersize=7 if test == "default" else 4.5)
        for place in range(0, len(shapes), 2):
            ax.axhspan(place - 0.5, place + 0.5, color="0.94", zorder=0)
        ax.set(title=f"K = {width}", xlabel="power at the 5% level", xlim=(-0.04, 1.04))
    axes[0].set_yticks(range(len(shapes)), shapes)
    axes[0].set_ylim(len(shapes) - 0.5, -0.5)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False
    )
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1, help="run this share of the replications")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "docs/evidence")
    options = parser.parse_args()
    jobs = [
        (cell, max(1, round(reps * options.share))) for cell, reps in (*power_jobs(), *size_jobs())
    ]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The processes already fill the cores.
    with multiprocessing.get_context("spawn").Pool() as pool:
        results = dict(zip(dict(jobs), pool.map(simulate, jobs, chunksize=1), strict=True))
    power = {cell: draws for cell, draws in results.items() if cell[4]}
    size = {cell: draws for cell, draws in results.items() if not cell[4]}
    draw_power(power, options.out / "power.png")
    print("Power at the 5% level", power_table(power), sep="\n\n", end="\n\n")
    for level in (0.05, 0.01):
        title = f"Size of the other tests at the {level:.0%} level, in percent"
        print(title, size_overview(size, level), sep="\n\n", end="\n\n")


if __name__ == "__main__":
    main()
