"""White's test on the fitted values, and its bootstrap."""

import math
from typing import Any, Literal

import numpy as np

from yatchew_sm.algebra.fitting.added_variables import add_variables
from yatchew_sm.algebra.fitting.solve import fit_least_squares
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.arrays import Floats
from yatchew_sm.inference.resampling import (
    MAX_REPS,
    Seed,
    bootstrap_pvalue,
    generator,
    mammen_draws,
)
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.models.estimators.variance_tests import white_fitted, white_fitted_batch
from yatchew_sm.output.findings.approximations import TooFewDraws
from yatchew_sm.results.base import announced, concluded
from yatchew_sm.results.hypothesis import BootstrapResult, HypothesisResult
from yatchew_sm.runtime.options import check_choice, check_flag, check_integer
from yatchew_sm.sample.cautions import sample_cautions
from yatchew_sm.sample.dependence import attempts, ignoring_dependence, with_dependence
from yatchew_sm.sample.fitting import testable_fit
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import remarks

MIN_REPS = 10
NULL = "The errors have the same variance in every row."
ALTERNATIVE = "The variance changes with the fitted values."


def het_white_fitted(results: Any, *, data: Any = None) -> HypothesisResult:
    """White's test for heteroskedasticity, in Wooldridge's form with the fitted values.

    Parameters
    ----------
    results : fitted model or str
        A least-squares fit from statsmodels, pyfixest or linearmodels; or a formula, which is
        fitted by OLS on `data`.
    data : DataFrame, optional
        The table for a formula.

    Returns
    -------
    HypothesisResult
        Unpacks as ``(statistic, pvalue)``. A small p-value rejects a constant error variance.

    See Also
    --------
    het_white_bootstrap : The same statistic with a bootstrap p-value.
    statsmodels.stats.diagnostic.het_white : The form with every square and product.

    Notes
    -----
    The statistic is n R² from regressing the squared residuals on the fitted values and their
    squares. It is chi-square with 2 degrees of freedom, or 1 if the fitted values take two values.
    For WLS the residuals are weighted, so the test asks whether the weights were right.

    If the fit has clustered or HAC errors, it is the score test of the same two terms that allows
    for them.

    References
    ----------
    White, H. (1980). A heteroskedasticity-consistent covariance matrix estimator and a direct test
    for heteroskedasticity. *Econometrica*, 48(4), 817-838.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import het_white_fitted
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + educ", survey).fit()
    >>> result = het_white_fitted(fit)
    >>> print(f"chi2({result.df}) = {result.statistic:.1f}, p = {result.pvalue:.1e}")
    chi2(2) = 21.7, p = 2.0e-05
    """
    sample = load_sample(results, data).require_support("white")
    if sample.has_dependent_errors:
        sample = with_dependence(sample, None)
    for attempt in attempts(sample):
        with attempt as used:
            result = _white_fitted(used)
    return announced(result)


def _white_fitted(sample: Sample) -> HypothesisResult:
    fit = testable_fit(sample)
    outcome = white_fitted(fit, sample.centred_fitted)
    if not sample.dependence.is_independent:
        squares = fit_least_squares(fit.unit_residuals**2, np.ones((fit.nobs, 1)))
        index = standardise(sample.centred_fitted)
        added = add_variables(squares, np.array([index, index**2]))
        outcome = (
            sample.dependence.error_model(squares, sample, True).test_added(added).significance
        )
    result = HypothesisResult(
        title="White test on the fitted values",
        **outcome._asdict(),
        nobs=fit.nobs,
        null=NULL,
        alternative=ALTERNATIVE,
        notes=(*remarks(sample), *sample.choice.notes),
        **sample.dependence.fields,
    )
    return concluded(result, sample_cautions(sample))


def het_white_bootstrap(
    results: Any,
    *,
    data: Any = None,
    reps: int = 1000,
    errors: Literal["residuals", "mammen"] = "residuals",
    rng: Seed = None,
    progress: bool = False,
) -> BootstrapResult:
    """White's test for heteroskedasticity with a bootstrap p-value, for small samples.

    Parameters
    ----------
    results : fitted model or str
        A least-squares fit from statsmodels, pyfixest or linearmodels; or a formula, which is
        fitted by OLS on `data`.
    data : DataFrame, optional
        The table for a formula.
    reps : int
        The number of draws, at most 1,000,000. Fewer than 10 becomes 10, with a warning.
    errors : {"residuals", "mammen"}
        Resample the centred and rescaled residuals, or multiply the residual standard error by
        Mammen's two-point variable as R's whitestrap does. The second rejects too seldom.
    rng : int or numpy.random.Generator, optional
        A seed or a generator, for a repeatable p-value.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    BootstrapResult
        Unpacks as ``(statistic, pvalue)``. A small p-value rejects a constant error variance.

    See Also
    --------
    het_white_fitted : The same statistic with a chi-square p-value.

    Notes
    -----
    Each draw adds homoskedastic errors to the fitted values, fits the model again and recomputes
    the statistic.

    References
    ----------
    Jeong, J. and Lee, K. (1999). Bootstrapped White's test for heteroskedasticity in regression
    models. *Economics Letters*, 63(3), 261-267.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import het_white_bootstrap
    >>> plant = sm.datasets.stackloss.load_pandas().data
    >>> result = het_white_bootstrap("STACKLOSS ~ AIRFLOW + WATERTEMP", data=plant, rng=0)
    >>> print(f"p = {result.pvalue:.2f}, from {result.nobs} rows")
    p = 0.04, from 21 rows
    """
    asked = check_integer(reps, "reps", 0, MAX_REPS)
    check_choice(errors, "errors", ("residuals", "mammen"))
    progress, random = check_flag(progress, "progress"), generator(rng)
    sample = ignoring_dependence(load_sample(results, data).require_support("white"))
    fit = testable_fit(sample)
    observed = white_fitted(fit, sample.centred_fitted).statistic
    fitted, sigma = fit.solution.to_unit_scale(sample.centred_fitted), 1 / math.sqrt(fit.df_resid)
    basis = fit.basis.T.copy()
    pool = (fit.unit_residuals - fit.unit_residuals.mean()) * (sigma * math.sqrt(fit.nobs))

    def draw(size: int) -> Floats:
        if errors == "mammen":
            noise = mammen_draws(random, np.full(fit.nobs, sigma), size)
        else:
            noise = pool[random.integers(fit.nobs, size=(size, fit.nobs))]
        swept = fit.sweep(noise, roughly=True)
        residuals = swept - (swept @ basis.T) @ basis  # `residualise` is slow on small batches.
        noise -= residuals  # The rest moves the fitted values.
        if fit.root_weights is not None:
            noise /= fit.root_weights
        return white_fitted_batch(residuals, fitted + noise)[0]

    reps, cautions = max(asked, MIN_REPS), sample_cautions(sample)
    if asked < MIN_REPS:
        cautions += (TooFewDraws(asked, MIN_REPS),)
    result = BootstrapResult(
        title="Bootstrap White test on the fitted values",
        statistic=observed,
        pvalue=bootstrap_pvalue(observed, draw, reps, fit.nobs, progress),
        nobs=fit.nobs,
        null=NULL,
        alternative=ALTERNATIVE,
        notes=remarks(sample),
        reps=reps,
        errors=errors,
    )
    return announced(concluded(result, cautions))
