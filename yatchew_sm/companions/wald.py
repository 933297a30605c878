"""The delta-method Wald test of nonlinear restrictions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..algebra.added_variables import Outcome, chi_square
from ..algebra.jacobian import jacobian
from ..algebra.least_squares import Fit
from ..arrays import Floats
from ..inputs.model import load_estimates
from ..inputs.tables import unknown_column
from ..options import is_integer
from ..results.hypothesis import HypothesisResult
from ..words import number


class Parameters(pd.Series):
    """A Series that also takes a position, as the parameters of a fit on arrays do."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.index:
            raise unknown_column(key, self.index)
        return self.iloc[key] if is_integer(key) else super().__getitem__(key)


def wald_test_nonlinear(
    results: Any, func: Callable[[Any], Any], value: Any = 0, *, data: Any = None
) -> HypothesisResult:
    """Test ``func(params) = value`` by the delta method, with the fit's own covariance.

    Parameters
    ----------
    results : RegressionResults or str
        A fitted OLS or WLS model, or a formula to fit by OLS on `data`.
    func : callable
        Takes the parameters as a Series, indexed by name or position, and returns one number or
        several. It must be smooth near the estimates.
    value : float or array_like
        Its value under the null.
    data : DataFrame, optional
        The table for a formula.

    Returns
    -------
    HypothesisResult
        A chi-square test. Its notes give each estimate and its standard error.

    Notes
    -----
    The result depends on how a restriction is written: ``a - 2 * b`` is more reliable than
    ``a / b - 2`` when b may be near zero.
    """
    if not callable(func):
        raise TypeError("func must be a function of the parameters, such as lambda b: b['x'] ** 2.")
    sample, params, covariance = load_estimates(results, data)
    names = pd.Index(sample.names)

    def evaluate(point: Floats) -> Floats:
        return _real_vector(func(Parameters(point.copy(), index=names)), "func must return")

    with np.errstate(all="ignore"):
        estimates = evaluate(params)
    target = _real_vector(value, "value must be")
    if len(target) not in (1, len(estimates)):
        raise ValueError(
            f"func returns {len(estimates)} numbers but value has {len(target)}. Make them match."
        )
    if not all(np.isfinite(part).all() for part in (estimates, target, covariance)):
        raise ValueError(
            "func(params), value and the fit's covariance must all be finite. "
            "Check for a log of a negative number or a division by zero."
        )
    slopes = jacobian(evaluate, params, np.sqrt(np.abs(np.diag(covariance))))
    if not np.isfinite(slopes).all():
        raise ValueError("func has no derivative at the estimates. Rewrite it in a smooth form.")
    _require_identified(sample.fit, slopes)
    spread = slopes @ covariance @ slopes.T
    outcome = _wald(estimates - target, spread)

    notes = [
        f"Estimate: {number(estimate)}, with standard error {number(error)}."
        for estimate, error in zip(estimates, np.sqrt(np.diag(spread)), strict=True)
    ]
    if outcome.df != len(estimates):
        notes.append(f"Only {outcome.df} of the {len(estimates)} restrictions are independent.")
    return HypothesisResult(
        title="Wald test of nonlinear restrictions",
        **outcome._asdict(),
        nobs=sample.nobs,
        null=f"func(params) equals {', '.join(f'{entry:g}' for entry in target)}.",
        alternative="It does not.",
        notes=(*notes, f"Covariance: {sample.cov_type}.", *sample.remarks),
    )


def _real_vector(values: Any, requirement: str) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or array.size == 0:
        raise TypeError(f"{requirement} a real number or a list of them, not {values!r}.")
    return array.astype(float).ravel()


def _require_identified(fit: Fit, slopes: Floats) -> None:
    """With collinear columns, func must not change along directions that leave the fit alone."""
    scaled = slopes * fit.factors[:-1]
    mixing = fit.transform @ fit.coordinates
    for j in sorted(set(range(scaled.shape[1])) - set(fit.kept)):
        size = np.abs(scaled) @ (np.abs(mixing[:, j]) + 1e-3)
        if np.any(np.abs(scaled @ mixing[:, j] - scaled[:, j]) > 1e-6 * size):
            raise ValueError(
                "func depends on coefficients that are not identified, because some regressors "
                "are exactly collinear. Drop one of them (collinearity() names them) and refit."
            )


def _wald(gaps: Floats, spread: Floats) -> Outcome:
    if np.diag(spread).min() <= 0:
        raise ValueError(
            "An entry of func does not vary with the parameters at the estimates, so the delta "
            "method does not apply. Remove it or rewrite it."
        )
    errors = np.sqrt(np.diag(spread))
    values, vectors = np.linalg.eigh(spread / np.outer(errors, errors))
    scores, independent = (gaps / errors) @ vectors, values > 1e-13 * len(values)
    if np.any(np.abs(scores[~independent]) > 1e-6 * max(1.0, np.abs(scores).max())):
        raise ValueError(
            "The restrictions have a singular covariance: they contradict each other, or outnumber "
            "the fit's clusters. Remove some of them."
        )
    return chi_square(
        (scores[independent] ** 2 / values[independent]).sum(), int(independent.sum())
    )
