"""The cells of size_and_power.py that fell outside their target, again with more, fresh samples."""

import warnings
from functools import partial

import numpy as np
from markdown_tables import table
from size_and_power import SEED, draw_fit, error_of, percents

from yatchew_sm import linear_specification_yatchew, linearity_scan

TESTS = {
    "calibrated": partial(linear_specification_yatchew, het_robust=True),
    "scan": linearity_scan,
}
CELLS = [
    ("calibrated", (1000, 3, "tied", "heavy-tailed"), 10_000),
    ("calibrated", (5000, 5, "uniform", "heavy-tailed"), 5000),
    ("calibrated", (235, 1, "engel", "skewed"), 20_000),
    ("scan", (5000, 10, "uniform", "heteroskedastic"), 3000),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for test, cell, reps in CELLS:
        rng = np.random.default_rng(SEED)
        rate = np.mean(
            [TESTS[test](draw_fit(rng, *cell, None)).pvalue <= 0.05 for _ in range(reps)]
        )
        rows.append([test, *cell, f"{reps:,}", *percents([rate, error_of(rate, reps)])])
    print(table(["Test", "n", "K", "Regressors", "Errors", "Samples", "Size", "s.e."], rows))
