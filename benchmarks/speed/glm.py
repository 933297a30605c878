"""Time on GLMs, as multiples of statsmodels' own fit, for docs/evidence/speed.md."""

import warnings

import numpy as np
import statsmodels.api as sm
from scipy import special

import yatchew_sm as ys

from ..tools.markdown_tables import table
from .timing import MILLION, seconds

CALLS = {
    "Test": ys.linear_specification_yatchew,
    "Scan": ys.linearity_scan,
    "Report": ys.diagnose,
}


def row(name, outcome, design, family):
    def refit():
        return sm.GLM(outcome, design, family=family).fit()

    baseline, fit = seconds(refit), refit()
    times = [seconds(call, fit) for call in CALLS.values()]
    return [name, f"{baseline:.1f} s", *(f"{t:.1f} s ({t / baseline:.1f})" for t in times)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    design = sm.add_constant(rng.random((MILLION, 5)))
    index = design @ [-0.5, 1, -1, 1, -1, 1]
    rows = [
        row("Logit", rng.binomial(1, special.expit(index)), design, sm.families.Binomial()),
        row("Poisson", rng.poisson(np.exp(index)), design, sm.families.Poisson()),
    ]
    print(table(["Model", "`GLM` fit", *CALLS], rows))
