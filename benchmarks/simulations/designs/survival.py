"""Survival times under proportional hazards, and quick fits of them."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.duration.hazard_regression import PHReg, PHRegResults

from yatchew_sm.models.estimators.cox.likelihood import PartialLikelihood, ascended, newton_step
from yatchew_sm.models.estimators.cox.risk_sets import FollowUp, RiskSets

SETTINGS = [
    "plain",
    "strong effects",
    "5 times, Efron",
    "5 times, Breslow",
    "20 times, Breslow",
    "late entry",
    "5 strata",
    "matched sets of 4",
    "20 clusters",
    "clusters of 2",
    "case-cohort weights",
    "split follow-up",
]


def line(x, setting):
    """A hazard ratio of about 1.6 for each standard deviation, or of 3 for strong effects."""
    slopes = np.array([0.5, 0.4, -0.3]) * (2.2 if setting == "strong effects" else 1)
    return (x - x.mean(axis=0)) / x.std(axis=0) @ slopes


def follow_up(rng, x, log_hazards, censored, setting):
    """A table of Weibull times, whose censoring depends on the second regressor."""
    nobs = len(x)
    table = pd.DataFrame(x, columns=["x", "z", "w"])
    errors = rng.normal(size=nobs)
    if "clusters" in setting:  # A Gaussian copula leaves each row's own hazard as it was.
        count = 20 if setting == "20 clusters" else (nobs + 1) // 2
        # Rows with similar regressors share a cluster.
        ranks = np.argsort(np.argsort(x[:, 0] / x[:, 0].std() + rng.normal(size=nobs)))
        table["cluster"] = ranks * count // nobs
        errors = 0.4**0.5 * rng.normal(size=count)[table.cluster] + 0.6**0.5 * errors
    if "strata" in setting or "sets" in setting:
        table["stratum"] = rng.permutation(nobs) % (5 if setting == "5 strata" else nobs // 4)
        log_hazards = log_hazards + 0.7 * rng.normal(size=nobs)[table.stratum]
    totals, other = -special.log_ndtr(errors) / np.exp(log_hazards), table.z.rank() / nobs
    if setting == "late entry":  # The first regressor all but decides when a row comes in.
        table["entry"] = table.x.rank() / nobs + 0.3 * rng.random(nobs)
    entries = table.get("entry", 0.0)
    spans = (entries**1.5 + totals) ** (1 / 1.5) - entries
    limits = rng.exponential(size=nobs) * (0.5 + other)
    limits *= np.quantile(spans / limits, 1 - censored)
    table["time"], table["event"] = entries + np.minimum(spans, limits), 1 * (spans <= limits)
    if "times" in setting:  # Rows are seen, and can drop out, only at the visits.
        visits = np.quantile(table.time, np.linspace(0, 0.95, int(setting.split()[0]) + 1)[1:])
        ends = np.minimum(np.searchsorted(visits, limits), len(visits) - 1)
        times = np.searchsorted(visits, spans)
        table["time"], table["event"] = 1.0 + np.minimum(times, ends), 1 * (times <= ends)
    if "weights" in setting:
        table["weight"] = np.where(table.event == 1, 1.0, 2.0)
        table = table[rng.random(nobs) * table.weight < 1]
    return _split(table) if setting == "split follow-up" else table


def _split(table):
    """A row for each period that a person began, with nothing to say whose it is."""
    cuts = [0, *(np.quantile(table.time, [0.25, 0.5, 0.75]) * (1 + 1e-9)), np.inf]
    parts = [
        table[table.time > start].assign(
            entry=start,
            event=lambda part, end=end: part.event * (part.time <= end),
            time=lambda part, end=end: np.minimum(part.time, end),
        )
        for start, end in pairwise(cuts)
    ]
    return pd.concat(parts, ignore_index=True)


def maximum(table, design, setting):
    """The coefficients and the log-likelihood, by the package's own Newton's method."""
    given = FollowUp(
        times=table.time.to_numpy(),
        events=table.event.to_numpy() == 1,
        entries=table.entry.to_numpy() if "entry" in table else None,
        is_efron="Breslow" not in setting,
    )
    strata = table.stratum.to_numpy() if "stratum" in table else np.zeros(len(table), int)
    centred = design - design.mean(axis=0)
    basis, likelihood = (
        np.linalg.qr(centred)[0],
        PartialLikelihood(RiskSets(given, strata), np.zeros(len(table))),
    )
    for _ in range(50):
        step = newton_step(likelihood, basis)
        if step.gain < 1e-9:
            break
        likelihood = ascended(likelihood, basis @ step.coefficients)
    return np.linalg.lstsq(centred, likelihood.predictor, rcond=None)[0], likelihood.value


def fitted(table, setting, names=("x", "z", "w")):
    """A fit and the options that go with it. PHReg's own search would take most of the time."""
    if "weight" in table:
        from lifelines import CoxPHFitter

        used = table[["time", "event", "weight", *names]]
        return CoxPHFitter().fit(used, "time", "event", weights_col="weight"), {"data": used}
    design = table[list(names)]
    model = PHReg(
        table.time,
        design,
        status=table.event,
        entry=table.get("entry"),
        strata=table.get("stratum"),
        ties="breslow" if "Breslow" in setting else "efron",
    )
    params = maximum(table, design.to_numpy(), setting)[0]
    options = {"cluster": table.cluster} if "cluster" in table else {}
    return PHRegResults(model, params, np.eye(len(names))), options


def spline_pvalue(table, setting, name="x"):
    """The likelihood ratio of a restricted cubic spline, with Harrell's four knots."""
    x, design = table[name].to_numpy(), table[["x", "z", "w"]].to_numpy()
    *inner, next_last, last = np.unique(np.quantile(x, [0.05, 0.35, 0.65, 0.95]))

    def bend(knot):
        return (np.maximum(x - knot, 0) ** 3 - np.maximum(x - last, 0) ** 3) / (last - knot)

    wider = np.column_stack([design, *(bend(knot) - bend(next_last) for knot in inner)])
    gain = maximum(table, wider, setting)[1] - maximum(table, design, setting)[1]
    return special.chdtrc(len(inner), 2 * max(gain, 0))
