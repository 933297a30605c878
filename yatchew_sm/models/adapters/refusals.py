"""The errors for fits that we cannot test, each with what to do instead."""

import numpy as np

from yatchew_sm.arrays import Floats

SUPPORTED = (
    "Supported are statsmodels' OLS or WLS, GLM, Logit, Probit, Poisson and NegativeBinomial, "
    "MixedLM, GEE, IV2SLS, PHReg and QuantReg; pyfixest's feols and fepois; linearmodels' "
    "PanelOLS, PooledOLS, AbsorbingLS, RandomEffects and IV2SLS; and lifelines' CoxPHFitter."
)
# What to do instead, by the name of the model's class or of one that it inherits from.
_ALTERNATIVES = {
    ("Quantreg", "QuantileRegressor"): (
        "Fit the same model with statsmodels' QuantReg, and pass any clusters as cluster=."
    ),
    ("MICE", "MICEResults", "MI", "MIResults"): (
        "A multiply imputed fit keeps only its pooled estimates. Fit the model to each imputed "
        "table, and test each fit. Impute with any curve that you suspect, or the imputed values "
        "will follow a line and hide it."
    ),
    ("ParametricRegressionFitter", "AalenAdditiveFitter"): (
        "Test a Cox model of the same terms, with the default baseline. It has the same form as "
        "any model of proportional hazards, Weibull's included, and only approximates others."
    ),
    ("CoxTimeVaryingFitter", "CoxPHSurvivalAnalysis", "CoxnetSurvivalAnalysis"): (
        "Fit the same terms without a penalty by lifelines' CoxPHFitter or statsmodels' PHReg. If "
        "follow-up is split, give each row's start as its entry."
    ),
    ("UnivariateFitter", "SurvfuncRight", "CumIncidenceRight"): (
        "It has no regressors, and so no form to test. Fit a Cox model of some variables."
    ),
    ("ConditionalLogit",): (
        "Fit it as a Cox model: PHReg with the outcome as the status, the groups as strata, and "
        "one time for all. With one case in each group, that is the same model."
    ),
    (
        "ConditionalPoisson",
    ): "Test pyfixest's fepois with the groups as effects: it has the same slopes.",
    ("ConditionalMNLogit",): (
        "Keep the rows with one of two outcomes, and test a Cox model of which they have, with the "
        "groups as strata and one time for all."
    ),
    ("TruncatedLFGeneric",): (
        "Test a Poisson fit of the count minus its minimum. That only approximates this model."
    ),
    ("TimeSeriesModel",): (
        "Only a regression has a form to test. Fit any regressors or autoregressive lags by OLS, "
        "and pass the times as time_order=."
    ),
    ("RecursiveLS", "RollingWLS"): (
        "Test the same terms by OLS on all the rows, with the times as time_order=. chow_test asks "
        "whether the coefficients change."
    ),
    ("MANOVA", "MultivariateLS", "_MultivariateOLS", "SUR"): (
        "It has several outcomes. Fit each one's equation by OLS, which assumes the same form, and "
        "test that."
    ),
    ("RLM", "RLMDetS", "TLinearModel"): (
        "A robust fit estimates no mean if the errors are skewed. Test the same terms by OLS with "
        "het_robust=True, or by QuantReg, which outliers do not sway."
    ),
    ("OrderedModel",): (
        "Cut the outcome at one of its thresholds, and test a Logit or Probit of being above it. "
        "The ordered model implies one for every threshold."
    ),
    ("OrdinalGEE",): (
        "Cut the outcome at one of its thresholds, and test a binomial GEE of being above it."
    ),
    ("MNLogit",): "Keep the rows with one of two outcomes, and test a Logit of which they have.",
    ("NominalGEE",): (
        "Keep the rows with one of two outcomes, and test a binomial GEE of which they have."
    ),
    ("GenericZeroInflated", "HurdleCountModel"): (
        "Test a Logit of whether the count is positive, and a Poisson model of the count. Those "
        "only approximate this model's form."
    ),
    ("NegativeBinomialP", "GeneralizedPoisson"): (
        "Test a Poisson fit of the same terms with het_robust=True, which needs only its mean."
    ),
    ("BetaModel",): (
        "Test a binomial GLM of the same terms with het_robust=True, which needs only its mean."
    ),
    ("GLS",): (
        "Test the same terms by OLS or WLS, and say which errors are related with cluster= or "
        "time_order=."
    ),
    ("GLMGam",): "Write its splines as bs(x, df=...) in a formula, and test that GLM.",
    ("_BayesMixedGLM",): (
        "Test a GEE of the same terms and groups. Its mean is averaged over the groups, so it may "
        "only approximate this model's form."
    ),
    ("PenalizedMixin",): "A penalty leaves patterns in the residuals. Test the fit without it.",
    ("list", "tuple", "dict"): "Pass one fit at a time, or give several to specification_table.",
    ("QIF",): "Test a GEE of the same terms and groups.",
    ("Feglm",): "Fit the same model with statsmodels' GLM, writing any effects as C(firm).",
    ("FirstDifferenceOLS",): (
        "A first-difference fit mixes rows, so its residuals do not belong to one value of the "
        "regressors. Test the same terms with PanelOLS and EntityEffects, clustered by entity."
    ),
    ("BetweenOLS",): (
        "A between fit mixes rows, so its residuals do not belong to one value of the regressors. "
        "Test the same terms with PooledOLS, clustered by entity."
    ),
    ("FirstStageResults",): "Pass one of its fits, as in first_stage.individual['educ'].",
    ("FamaMacBeth",): "Test the same terms with PooledOLS, clustered by time.",
}
ALTERNATIVES = {name: advice for names, advice in _ALTERNATIVES.items() for name in names}
OTHERWISE = "If one of the supported models assumes the same form, fit and test that."


def not_two_stage(kind: str) -> TypeError:
    return TypeError(
        f"Of instrumental-variables (IV) fits only 2SLS can be tested, not {kind}: LIML, GMM and "
        "systems make their residuals in other ways. Fit each linear equation by IV2SLS, which "
        "assumes the same structural form, and test that."
    )


def is_known(kind: type) -> bool:
    """Whether we have advice for this very class of unsupported model."""
    return kind.__name__ in ALTERNATIVES


def unsupported(found: str, kind: type) -> TypeError:
    """Refuse a model of this class, and say what to do instead. `found` describes it."""
    known = (ALTERNATIVES.get(ancestor.__name__) for ancestor in kind.__mro__)
    alternative = next(filter(None, known), OTHERWISE)
    return TypeError(
        f"results must be a supported fit, or a formula with data=, not {found}. {alternative} "
        f"{SUPPORTED}"
    )


def not_a_plain_fit(kind: str) -> TypeError:
    return TypeError(
        f"A {kind} fit leaves patterns in its residuals even if its form is right. "
        f"Fit the model with .fit() instead. {SUPPORTED}"
    )


def frequency_weights(outcome: Floats, as_precisions: str) -> ValueError:
    """Refuse frequency weights. `as_precisions` says how to pass them as inverse variances."""
    # Advise repeating rows only for whole outcomes. Copies of a share or a rate would all have the
    # same error, and the test would reject for that alone.
    may_be_copies = np.array_equal(outcome, np.rint(outcome))
    repeat = (
        " Only if each row stands for that many identical observations, repeat the rows instead."
    )
    return ValueError(
        "Rows with frequency weights (freq_weights, fweights) are not separate draws, so they "
        "cannot be differenced. If each outcome is a mean, rate or share of several observations, "
        f"or these are sampling weights, fit again {as_precisions}." + repeat * may_be_copies
    )


def not_fitted() -> TypeError:
    return TypeError("results is a model that has not been fitted. Pass model.fit().")


def unknown_version(library: str, version: str, known: str) -> TypeError:
    return TypeError(
        f"This version of {library} ({version}) stores its fits in a way that cannot be read here. "
        f'The {known} releases work: install one with pip install "{library}=={known}.*", and fit '
        "again."
    )
