"""Size and power on GLMs. Prints the tables in docs/evidence/glm.md."""

from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import statsmodels.api as sm
from scipy import special
from statsmodels.stats.diagnostic_gen import test_chisquare_binning

import yatchew_sm as ys
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.inference import guard
from yatchew_sm.linearity.groundwork import Groundwork
from yatchew_sm.linearity.scan import run_scan
from yatchew_sm.linearity.yatchew import run_yatchew
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.models.estimators.glm import estimator
from yatchew_sm.sample.dependence import with_dependence

from ..tools.markdown_tables import table
from .designs import glm as designs
from .designs.plain import REPORTED_SHAPES, departure
from .runner import by_margins, main

TESTS = ["Yatchew", "Scan"]
REPORT_ROWS = ["calibration", "dispersion", "excess_zeros"]


def sample_of(make):
    """A draw that is separated or does not converge is refused, so it is made again."""
    for _ in range(50):
        try:
            return with_dependence(load_sample(make(), None), None)
        except ValueError as error:
            refusal = error
    raise refusal


def form_pvalues(sample):
    work = Groundwork(sample, None, True)
    return [run_yatchew(work).pvalue, run_scan(work).pvalue]


def generated(rng, *cell):
    return form_pvalues(sample_of(partial(designs.generated, rng, *cell)))


def real(rng, *cell):
    return form_pvalues(sample_of(partial(designs.real, rng, *cell)))


def clustered(rng, outcome, clusters, regressors):
    if outcome == "`fepois`":
        return form_pvalues(sample_of(partial(designs.with_effects, rng, clusters, regressors)))
    return form_pvalues(sample_of(partial(designs.clustered, rng, outcome, clusters, regressors)))


def multiplicative(rng, *cell):
    sample = sample_of(partial(designs.multiplicative, rng, *cell))
    pvalues = form_pvalues(sample)
    with mock.patch.object(estimator, "MATERIAL_SHIFT", np.inf):
        return [*pvalues, run_scan(Groundwork(sample, None, True)).pvalue]


def variants(rng, *cell):
    sample = sample_of(partial(designs.generated, rng, *cell))
    with mock.patch.object(guard, "MOST_RATIO", 1e300):
        unguarded = run_scan(Groundwork(sample, None, True)).pvalue
    scans = [run_scan(Groundwork(sample, None, robust)).pvalue for robust in (True, False)]
    return [scans[0], unguarded, scans[1], run_yatchew(Groundwork(sample, None, False)).pvalue]


def report_rows(rng, outcome, regressors, nobs):
    def make():
        if not outcome.startswith("NB"):
            return designs.generated(rng, outcome, regressors, nobs)
        design = sm.add_constant(designs.REGRESSORS[regressors](rng, (nobs, 2)))
        mean = np.exp(0.5 + 0.3 * design[:, 1])
        shape = mean if outcome.startswith("NB1") else 1.0
        counts = rng.poisson(rng.gamma(shape, mean / shape))
        return sm.NegativeBinomial(counts, design, outcome[:3].lower()).fit(disp=0, maxiter=200)

    def pvalue(check):
        try:
            return check()[0].pvalue
        except NotApplicable:
            return 1.0

    sample = sample_of(make)
    checks = sample.estimator.own_checks(sample, None).tests()
    return [pvalue(checks[name]) if name in checks else 1.0 for name in REPORT_ROWS]


def power(rng, shape):
    columns = rng.random((500, 3))
    log_odds = (columns - 0.5) @ [2, -1, 1]
    if shape != "none":
        log_odds += departure(REPORTED_SHAPES[shape], columns, 0.5)
    y = 1.0 * (rng.random(500) < special.expit(log_odds))
    fit = sm.Logit(y, sm.add_constant(columns)).fit(disp=0)
    index, chances = fit.fittedvalues, fit.predict()
    link_test = sm.Logit(y, np.vander(index, 3)).fit(disp=0).pvalues[0]
    counts, expected = np.c_[y, 1 - y], np.c_[chances, 1 - chances]
    return [
        ys.linearity_scan(fit).pvalue,
        ys.linear_specification_yatchew(fit).pvalue,
        link_test,
        test_chisquare_binning(counts, expected, sort_var=chances).pvalue,
    ]


def generated_section(run):
    # Every pair at 200 rows, and every other pair at 2,000.
    pairs = list(product(enumerate(designs.OUTCOMES), enumerate(designs.REGRESSORS)))
    cells = [(outcome, kind, 200) for (_, outcome), (_, kind) in pairs]
    cells += [(outcome, kind, 2000) for (i, outcome), (j, kind) in pairs if (i + j) % 2 == 0]
    rates = run(generated, cells, 1000)
    labels = {0: str, 1: "Regressors: {}".format, 2: "{:,} rows".format}
    return by_margins(cells, rates, labels, TESTS), cells, rates


def real_section(run):
    cells = list(product(designs.REAL_DESIGNS, (200, 750)))
    rates = run(real, cells, 1000)
    return by_margins(cells, rates, {0: str}, TESTS), cells, rates


def clusters_section(run):
    outcomes = ("Logit", "Logit, rare events", "Poisson", "`fepois`")
    cells = [
        (outcome, clusters, ("varying", "persistent")[(i + j) % 2])
        for (i, outcome), (j, clusters) in product(enumerate(outcomes), enumerate((12, 40, 150)))
    ]
    rates = run(clustered, cells, 1000)
    return by_margins(cells, rates, {0: str, 1: "{} clusters".format}, TESTS), cells, rates


def percentages(header, labels, rates):
    rows = [
        [label, *(f"{100 * r:.1f}" for r in at)] for label, at in zip(labels, rates, strict=True)
    ]
    return table(header, rows)


def variants_section(run):
    cells = [
        ("Logit", "normal", 200),
        ("Logit, rare events", "skewed", 200),
        ("Logit, strong predictors", "normal", 2000),
        ("Poisson, low counts", "normal", 2000),
        ("Poisson, overdispersed", "normal", 500),
    ]
    rates = run(variants, cells, 1000)
    header = ["", "Scan", "Without the guard", "Scan, not robust", "Yatchew, not robust"]
    labels = ["{}; {} regressors; {:,} rows".format(*cell) for cell in cells]
    return percentages(header, labels, [rate[0] for rate in rates]), cells, rates


def multiplicative_section(run):
    cells = list(product(("Gravity", "Panel"), (0.5, 1.5), (0, 0.7)))
    rates = run(multiplicative, cells, 500)
    header = ["Layout; spread of the effects; their part in x", *TESTS, "Scan, not reweighted"]
    labels = ["{}; {}; {}".format(*cell) for cell in cells]
    return percentages(header, labels, [rate[0] for rate in rates]), cells, rates


def report_section(run):
    outcomes = [
        name for name in designs.OUTCOMES if "overdispersed" not in name and name != "Gamma"
    ]
    cells = list(
        product([*outcomes, "NB2, estimated", "NB1, estimated"], ("normal", "skewed"), [500])
    )
    rates = run(report_rows, cells, 1000)
    rows = [
        [cells[k][0], *(f"{100 * a:.1f}, {100 * b:.1f}" if a or b else "" for a, b in pairs)]
        for k in range(0, len(cells), 2)
        for pairs in [zip(rates[k][0], rates[k + 1][0], strict=True)]
    ]
    return table(["", *(f"`{name}`" for name in REPORT_ROWS)], rows), cells, rates


def power_section(run):
    cells = [(shape,) for shape in ("none", *REPORTED_SHAPES)]
    rates = run(power, cells, 1000)
    at_five = [rate[0] for rate in rates]
    labels = [*(shape for (shape,) in cells), "Mean of the seven"]
    header = ["Departure", "Scan", "Yatchew", "Link test", "Hosmer-Lemeshow"]
    return percentages(header, labels, [*at_five, np.mean(at_five[1:], axis=0)]), cells, rates


SECTIONS = {
    "power": power_section,
    "report": report_section,
    "clusters": clusters_section,
    "multiplicative": multiplicative_section,
    "variants": variants_section,
    "real": real_section,
    "generated": generated_section,
}

if __name__ == "__main__":
    main(__doc__, SECTIONS)
