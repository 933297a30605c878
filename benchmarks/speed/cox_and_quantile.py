"""Time on Cox models and quantile regression, for docs/evidence/speed.md."""

import time
import warnings

import numpy as np
import statsmodels.api as sm

import yatchew_sm as ys

from ..tools.markdown_tables import table
from .timing import duration, seconds

CALLS = {
    "Test": ys.linear_specification_yatchew,
    "Scan": ys.linearity_scan,
    "Report": ys.diagnose,
    "Curve": lambda fit: ys.estimate_curve(fit, "x1"),
}


def row(name, refit, calls):
    start = time.perf_counter()
    fit = refit()
    baseline = time.perf_counter() - start
    times = [seconds(call, fit) for call in list(CALLS.values())[:calls]]
    cells = [f"{duration(taken)} ({taken / baseline:.2f})" for taken in times]
    return [name, duration(baseline), *cells, *[""] * (len(CALLS) - calls)]


def rows(nobs):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(nobs, 5))
    index = design @ [0.5, -0.4, 0.3, -0.2, 0.1]
    spans, limits = rng.exponential(np.exp(-index)), rng.exponential(size=nobs)
    cox = sm.PHReg(np.minimum(spans, limits), design, status=1 * (spans <= limits))
    median = sm.QuantReg(index + rng.normal(size=nobs), sm.add_constant(design))
    return [row(f"`PHReg`, {nobs:,}", cox.fit, 4), row(f"`QuantReg`, {nobs:,}", median.fit, 3)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(table(["Model and rows", "Its fit", *CALLS], sorted([*rows(100_000), *rows(400_000)])))
