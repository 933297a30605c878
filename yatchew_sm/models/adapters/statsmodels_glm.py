"""statsmodels' GLM, Logit, Probit, Poisson and NegativeBinomial, each read as a GLM."""

from typing import Any

import numpy as np
from statsmodels.discrete.discrete_model import Logit, NegativeBinomial, Poisson, Probit
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from yatchew_sm.arrays import Floats
from yatchew_sm.models.estimators.glm.families import Family
from yatchew_sm.models.estimators.glm.scoring import not_converged
from yatchew_sm.models.estimators.glm.state import Glm

from . import refusals
from .statsmodels_models import as_floats

MODELS = (GLM, Logit, Probit, Poisson, NegativeBinomial)
TITLES = {
    ("Binomial", "logit"): "Logit",
    ("Binomial", "probit"): "Probit",
    ("Poisson", "log"): "Poisson regression",
    ("NegativeBinomial", "log"): "Negative binomial regression",
}


def is_supported(model: Any) -> bool:
    """Whether it is one of MODELS, and not a GEE or a penalised model, which are subclasses."""
    ancestors = {kind.__name__ for kind in type(model).__mro__}
    return isinstance(model, MODELS) and not ancestors & {"GEE", "PenalizedMixin"}


def require_plain_fit(results: Any) -> None:
    penalised = type(results).__name__.startswith(("L1", "Regularized"))
    if penalised or getattr(results, "regularized", False):
        raise refusals.not_a_plain_fit("regularized")
    if hasattr(results, "results_constrained"):
        raise refusals.not_a_plain_fit("constrained")


def has_converged(results: Any) -> bool:
    """Whether the fit says that it converged; True if it does not say.

    We check such a fit later, by its score.
    """
    reported = getattr(results, "mle_retvals", None) or {}
    return bool(reported.get("converged", getattr(results, "converged", True)))


def glm_of(results: Any, params: Floats, weights: Floats | float | None = None) -> Glm:
    """Read the model's family, outcome, offset and weights, at these coefficients.

    If `weights` are given, they replace the model's trials and variance weights.
    """
    model = results.model
    design, observed = as_floats(model.exog), as_floats(model.endog)
    if not np.isfinite(params).all():
        raise not_converged()
    # The model has already taken the exposure's logarithm.
    parts = [getattr(model, name, None) for name in ("offset", "exposure")]
    offset = sum((as_floats(part).ravel() for part in parts if part is not None), 0.0)
    is_glm = isinstance(model, GLM)
    fields = _glm_fields(results, weights) if is_glm else _discrete_fields(model, params)
    family = Family(fields.pop("family"))
    if family.is_binomial and (observed.min() < 0 or observed.max() > 1):
        raise ValueError(
            f"A binomial outcome must lie between 0 and 1, and this one runs from "
            f"{observed.min():g} to {observed.max():g}. Recode it as 0 and 1, or give successes "
            "and failures as two columns."
        )
    kind = "NegativeBinomial" if "alpha_form" in fields else family.name
    title = f"{kind} GLM ({type(family.source.link).__name__} link"
    if family.has_own_variance:
        title += ", own variance function)"
    else:
        title = TITLES.get((kind, family.link_name), f"{title})")
    return Glm(
        name=title,
        family=family,
        observed=observed,
        predictor=design @ params[: design.shape[1]] + offset,
        offset=offset,
        **fields,
    )


def _glm_fields(results: Any, weights: Floats | float | None) -> dict[str, Any]:
    model = results.model
    dispersion = None if results.scale == 1 else float(results.scale)
    if weights is not None:
        return {"family": model.family, "prior": weights, "dispersion": dispersion}
    if np.any(np.asarray(model.freq_weights) != 1):
        raise refusals.frequency_weights(as_floats(model.endog), "with them as var_weights")
    return {
        "family": model.family,
        "prior": as_floats(model.var_weights) * as_floats(model.n_trials),
        "has_trials": bool(np.any(model.n_trials != 1)),
        "dispersion": dispersion,
    }


def _discrete_fields(model: Any, params: Floats) -> dict[str, Any]:
    if isinstance(model, Logit):
        return {"family": families.Binomial()}
    if isinstance(model, Probit):
        return {"family": families.Binomial(families.links.Probit())}
    if isinstance(model, Poisson):
        return {"family": families.Poisson()}
    form, alpha = model.loglike_method, float(params[-1])
    if form == "geometric":
        return {"family": families.NegativeBinomial(alpha=1.0)}
    if alpha <= 0:
        raise ValueError(
            f"The fit's alpha is {alpha:.3g}, and a negative binomial's must be positive. "
            "The counts are not overdispersed: fit Poisson instead."
        )
    if form == "nb1":
        return {"family": families.Poisson(), "dispersion": 1 + alpha, "alpha_form": form}
    return {"family": families.NegativeBinomial(alpha=alpha), "alpha_form": form}
