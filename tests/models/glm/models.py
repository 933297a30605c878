"""GLM fits of the `table` fixture, and their working problems by statsmodels' own arithmetic."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests import definitions

FAMILY, LINK = sm.families, sm.families.links
quiet_libraries = pytest.mark.filterwarnings(
    "ignore::yatchew_sm.SpecificationWarning",
    "ignore:::statsmodels",
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning",
    "ignore:::pyfixest",
    "ignore:The inplace keyword",
    "ignore::DeprecationWarning:formulaic",
)

# The outcome, the family, and the columns that other arguments take.
GLMS = {
    "logit": ("event", FAMILY.Binomial, {}),
    "probit": ("event", lambda: FAMILY.Binomial(LINK.Probit()), {}),
    "cloglog": ("event", lambda: FAMILY.Binomial(LINK.CLogLog()), {}),
    "loglog": ("event", lambda: FAMILY.Binomial(LINK.LogLog()), {"var_weights": "time"}),
    "grouped": ("successes + failures", FAMILY.Binomial, {}),
    "poisson": ("visits", FAMILY.Poisson, {"exposure": "time"}),
    "root poisson": ("claims", lambda: FAMILY.Poisson(LINK.Sqrt()), {}),
    "negative binomial": ("claims", lambda: FAMILY.NegativeBinomial(alpha=0.5), {"offset": "time"}),
    "gamma": ("cost", FAMILY.Gamma, {"var_weights": "time"}),
    "tweedie": ("I(cost * visits)", lambda: FAMILY.Tweedie(var_power=1.5), {}),
    "log gaussian": ("cost", lambda: FAMILY.Gaussian(LINK.Log()), {}),
}


def glm(kind, table, terms="x + z", **options):
    outcome, family, columns = GLMS[kind]
    arguments = {name: table[column] for name, column in columns.items()}
    model = smf.glm(f"{outcome} ~ {terms}", table, family=family(), **arguments)
    return model.fit(**{"tol": 1e-11, "tol_criterion": "params"} | options)


def working_problem(fit):
    """The whitened outcome and design, and the roots of the weights."""
    model = fit.model
    slope = model.family.link.deriv(fit.mu)
    weights = model.var_weights * model.n_trials / (model.family.variance(fit.mu) * slope**2)
    outcome = model.exog @ np.asarray(fit.params) + (model.endog - fit.mu) * slope
    roots = np.sqrt(weights)
    return outcome * roots, model.exog * roots[:, None], roots


def weight_scales(fit):
    """The root of the working weights, over those with the fitted prior weights and exposure."""
    model, is_log = fit.model, isinstance(fit.family.link, LINK.Log)
    offset = sum(
        part
        for part in (vars(model).get("offset"), vars(model).get("exposure"))
        if part is not None
    )
    exposure = np.exp(offset * is_log + np.zeros(len(fit.mu)))
    usual_mean = fit.mu / definitions.weight_scales(exposure, model.exog) ** 2
    scales = definitions.weight_scales(model.var_weights * model.n_trials, model.exog)
    scales *= np.sqrt(fit.family.weights(fit.mu) / fit.family.weights(usual_mean))
    return None if np.allclose(scales, 1) else scales


def scan_pvalues(fit, **options):
    return ys.linearity_scan(fit, **options).to_frame().drop(columns=["pvalue", "note"])
