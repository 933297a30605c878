"""Size of the calibrated test and the scan. Prints the table in docs/evidence/size-and-power.md."""

from unittest import mock

import numpy as np
import statsmodels.api as sm

import yatchew_sm as ys
from yatchew_sm.inference.clustered import runs

from ..tools.markdown_tables import table
from . import runner as simulation
from .designs import dependent, glm
from .designs import plain as designs
from .size_and_power import WIDTHS, draw_fit

REPS = 400
# The larger samples take longer, so they are drawn less often.
ROWS = (200, 200, 200, 200, 1000, 1000, 5000)
FEW_ROWS = "any, 50 rows"
ROW_DESIGNS = {
    "Heavy-tailed errors": ("mass at zero", "heavy-tailed"),
    "A long tail whose variance grows": ("skewed", "heteroskedastic"),
}
CLUSTERS = {
    "50 clusters": (50, 6000, False, "persistent"),
    "600 clusters that fix the regressor": (600, 6000, False, "constant"),
}


def draw(rng, regressors, errors):
    nobs, width = rng.choice(ROWS), rng.choice(WIDTHS)
    if regressors == FEW_ROWS:
        nobs, regressors = 50, rng.choice(list(designs.REGRESSORS))
    fit = draw_fit(rng, nobs, width, regressors, errors, None)
    scan = ys.linearity_scan(fit)
    test = ys.linear_specification_yatchew(fit)
    return test.pvalue, scan.pvalue


def entry(rates):
    at_5, at_1 = 100 * rates
    return " / ".join(f"{at_5[k]:.1f} ({at_1[k]:.1f})" for k in (0, 1))


def size(run):
    kinds = [*designs.REGRESSORS, *designs.REAL_DESIGNS, FEW_ROWS]
    cells = [(regressors, errors) for regressors in kinds for errors in designs.ERRORS]
    rates = dict(zip(cells, run(draw, cells, REPS), strict=True))
    rows = [
        [
            kind,
            *(entry(rates[kind, errors]) for errors in designs.ERRORS),
        ]
        for kind in kinds
    ]
    mean = f"The mean is {entry(np.mean(list(rates.values()), axis=0))}."
    text = table(["Regressors", *designs.ERRORS], rows)
    return f"{text}\n\n{mean}", cells, list(rates.values())


def in_runs(rng, kind):
    """The test in runs, and with a pass for each order, on the fewest rows that can have runs."""
    nobs, options = 6000, {}
    if kind in CLUSTERS:
        frame = dependent.panel(rng, *CLUSTERS[kind], "random effects")
        fit = sm.OLS(frame.y, sm.add_constant(frame.x)).fit()
        options = {"cluster": frame.unit}
    elif kind == "Weights":
        x, errors = rng.random(nobs), rng.normal(size=nobs)
        fit = sm.WLS(x + errors, sm.add_constant(x), rng.lognormal(size=nobs)).fit()
    elif kind == "Logit, rare events":
        fit = glm.generated(rng, kind, "normal", nobs, width=1)
    else:
        fit = draw_fit(rng, nobs, 1, *ROW_DESIGNS[kind], None)
    with mock.patch.object(runs, "EXACT_VALUES", 0):
        found = ys.linear_specification_yatchew(fit, workers=1, **options).pvalue
    return found, ys.linear_specification_yatchew(fit, workers=1, **options).pvalue


def runs_section(run):
    cells = [(kind,) for kind in (*ROW_DESIGNS, "Weights", "Logit, rare events", *CLUSTERS)]
    rates = run(in_runs, cells, 300)
    return simulation.by_margins(cells, rates, {0: str}, ["In runs", "Row by row"]), cells, rates


if __name__ == "__main__":
    simulation.main(__doc__, {"size": size, "runs": runs_section})
