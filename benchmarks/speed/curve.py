"""The time and memory of estimate_curve, against the scan's and the time of mgcv's bam."""

import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import yatchew_sm as ys

from ..tools.markdown_tables import table
from .timing import MILLION, in_turns, peak_bytes

FORMULA = "y ~ x + a + b + c + d"
LEVELS = (4, 10, 20, 40)
BAM = """
suppressMessages(library(mgcv))
given <- commandArgs(TRUE)
rows <- as.data.frame(matrix(readBin(given[1], "double", 6 * as.numeric(given[2])), ncol = 6))
names(rows) <- c("x", "a", "b", "c", "d", "y")
fit <- function() bam(y ~ s(x) + a + b + c + d, family = given[3], data = rows, discrete = TRUE,
                      nthreads = parallel::detectCores())
cat(min(replicate(3, system.time(fit())[["elapsed"]])))
"""


def bam_seconds(data, family):
    """The best of three, without starting R or reading the data."""
    with tempfile.TemporaryDirectory() as folder:
        script, rows = Path(folder, "fit.R"), Path(folder, "rows")
        script.write_text(BAM)
        data[[*"xabcdy"]].to_numpy(float).T.tofile(rows)
        return float(subprocess.check_output(["Rscript", script, rows, str(len(data)), family]))


def generated(rng, nobs):
    data = pd.DataFrame(rng.normal(size=(nobs, 5)), columns=[*"xabcd"])
    return data, np.sin(data.x) + 0.2 * data[[*"abcd"]].sum(axis=1)


def by_levels(nobs):
    """The time for each number of levels, over that for four."""
    rng = np.random.default_rng(0)
    data, mean = generated(rng, nobs)
    fit = smf.ols(FORMULA, data.assign(y=mean + rng.normal(size=nobs))).fit()
    times = in_turns(
        *(partial(ys.estimate_curve, fit, "x", by=np.arange(nobs) % k) for k in LEVELS)
    )
    return [f"{nobs:,}", *(f"{one / times[0]:.1f}" for one in times[1:])]


def row(nobs, model):
    rng = np.random.default_rng(0)
    data, mean = generated(rng, nobs)
    is_logit, options = model == "Logit", {"cluster": False}
    if is_logit:
        data["y"] = 1.0 * (mean + rng.logistic(size=nobs) > 0)
        fit = smf.glm(FORMULA, data, family=sm.families.Binomial()).fit()
    else:
        data["y"] = mean + rng.normal(size=nobs)
        fit = smf.ols(FORMULA, data).fit()
    if model == "OLS, 10,000 clusters":
        options = {"cluster": rng.integers(10_000, size=nobs)}
    by = rng.integers(8, size=nobs) if model == "OLS, by 8 levels" else None
    calls = (
        partial(ys.linearity_scan, fit, **options),
        partial(ys.estimate_curve, fit, "x", by=by, **options),
    )
    scan, curve, own = in_turns(
        *calls,
        lambda: sm.GLM(fit.model.endog, fit.model.exog, fit.family).fit() if is_logit else None,
    )
    scan_bytes, curve_bytes = map(peak_bytes, calls)
    against_bam = ""
    if shutil.which("Rscript") and model in ("OLS", "Logit"):
        against_bam = f"{curve / bam_seconds(data, 'binomial' if is_logit else 'gaussian'):.2f}"
    memory = [f"{curve_bytes / scan_bytes:.1f}", f"{curve_bytes / 8 / nobs:.0f}"]
    times = [f"{curve:.2f} s", f"{curve / scan:.2f}", against_bam, f"{curve / own:.2f}" * is_logit]
    return [model, f"{nobs:,}", *times, *memory]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    models = ("OLS", "OLS, 10,000 clusters", "OLS, by 8 levels", "Logit")
    rows = [row(100_000, "OLS"), *(row(MILLION, model) for model in models)]
    header = ["Model", "Rows", "Time", "In scans", "In bams", "In GLM fits"]
    print(table([*header, "Peak memory, in scans", "In columns"], rows), end="\n\n")
    header = ["Rows", *(f"{count} levels" for count in LEVELS[1:])]
    print(table(header, [by_levels(nobs) for nobs in (4000, 20_000, 100_000)]))
