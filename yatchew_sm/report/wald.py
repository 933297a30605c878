"""The delta-method Wald test of nonlinear restrictions.

This module also passes the coefficients to the user's function, by name or by position.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from yatchew_sm.algebra.jacobian import jacobian
from yatchew_sm.algebra.significance import chi_square
from yatchew_sm.arrays import Floats
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.output.words import number
from yatchew_sm.results.base import announced, concluded
from yatchew_sm.results.hypothesis import HypothesisResult
from yatchew_sm.runtime.options import is_integer
from yatchew_sm.sample.cautions import fit_faults
from yatchew_sm.sample.inputs.tables import unknown_column
from yatchew_sm.sample.wording import remarks


class _Spread(NamedTuple):
    """The covariance of func's entries: standard errors, and their correlations' eigenpairs."""

    standard_errors: Floats
    variances: Floats  # the eigenvalues; 0 where the restrictions are redundant
    axes: Floats  # the eigenvectors, as columns


def wald_test_nonlinear(
    results: Any, func: Callable[[Any], Any], value: Any = 0, *, data: Any = None
) -> HypothesisResult:
    """Test ``func(params) = value`` by the delta method, with the fit's own covariance.

    Parameters
    ----------
    results : fitted model or str
        A least-squares, GLM, 2SLS, mixed, GEE, random-effects, Cox or quantile fit from
        statsmodels, pyfixest, linearmodels or lifelines; or a formula, which is fitted by OLS on
        `data`.
    func : callable
        Takes the parameters and returns one number or several. It must be smooth near the
        estimates. It gets them in the form of ``results.params``, or for a mixed model of
        ``results.fe_params``. Names and positions both work as indices.
    value : float or array_like
        The value of `func` under the null.
    data : DataFrame, optional
        The table for a formula.

    Returns
    -------
    HypothesisResult
        Unpacks as ``(statistic, pvalue)``. Its `notes` give each estimate and its standard error.

    See Also
    --------
    chow_test : Tests whether coefficients are equal across groups.

    Notes
    -----
    With q restrictions, the statistic is chi-square with q degrees of freedom. The exception is a
    fit that has ``use_t=True`` and takes its degrees of freedom from clusters (a `cov_type` of
    "cluster", "hac-panel" or "hac-groupsum"), and a `feols` fit with clustered, Driscoll-Kraay or
    Newey-West errors. Its p-value compares the statistic over q with an F distribution, as
    the fit's own tests do.

    The result depends on how a restriction is written: ``a - 2 * b`` is more reliable than
    ``a / b - 2`` when b may be near zero.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import wald_test_nonlinear
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + I(age**2) + educ", survey).fit()

    Does income peak at the age of 50?

    >>> result = wald_test_nonlinear(fit, lambda b: -b["age"] / (2 * b["I(age ** 2)"]), 50)
    >>> print(result.notes[0], f"p = {result.pvalue:.2f}")
    Estimate: 50.52, with standard error 0.9479. p = 0.58
    """
    if not callable(func):
        raise TypeError("func must be a function of the parameters, such as lambda b: b['x'] ** 2.")
    sample = load_sample(results, data)
    # A saturated logit or Poisson model still has a covariance.
    fit = sample.fit if sample.traits.has_known_variance else sample.fit.require_residuals(1)
    if sample.estimates is None:
        params, root = fit.solution.shortest_params(fit.df_resid)
        standard_errors, labels = np.linalg.norm(root, axis=1), pd.Index(sample.design.names)
        places, names = list(range(len(params))), list(sample.design.names)
    else:
        own = sample.estimates
        places = own.reported(len(own.params))
        params, covariance = own.params[places], own.covariance()[np.ix_(places, places)]
        standard_errors = np.sqrt(np.abs(np.diag(covariance)))
        labels = None if own.labels is None else own.labels[places]
        names = [(*sample.design.names, *own.extra_names)[j] for j in places]
    with np.errstate(all="ignore"):
        call = _bind_parameters(func, params, labels, names)

    def evaluate(point: Floats) -> Floats:
        return _real_vector(call(point), "func must return")

    with np.errstate(all="ignore"):
        estimates = evaluate(params)
    target = _real_vector(value, "value must be")
    if len(target) not in (1, len(estimates)):
        raise ValueError(
            f"func returns {len(estimates)} numbers but value has {len(target)}. Make them match."
        )
    if not all(np.isfinite(part).all() for part in (estimates, target, standard_errors)):
        raise ValueError(
            "func(params), value and the fit's covariance must all be finite. "
            "Check for a log of a negative number or a division by zero."
        )
    slopes = jacobian(evaluate, params, standard_errors)
    if not np.isfinite(slopes).all():
        raise ValueError("func has no derivative at the estimates. Rewrite it in a smooth form.")
    on_design = np.zeros((len(slopes), max(len(sample.design.names), max(places) + 1)))
    on_design[:, places] = slopes
    if not fit.solution.identifies(on_design[:, : len(sample.design.names)]):
        raise ValueError(
            "func depends on coefficients that are not identified, because some regressors "
            "are exactly collinear. Drop one of them (collinearity() names them) and refit."
        )
    if sample.estimates is None:
        spread = _spread_from_root(slopes @ root)
    else:
        spread = _spread_from_covariance(
            slopes @ covariance @ slopes.T, len(sample.stated.clusters) > 1
        )
    statistic, df = _wald(estimates - target, spread)
    outcome = chi_square(statistic, df)

    notes = [
        f"Estimate: {number(estimate)}, with standard error {number(error)}."
        for estimate, error in zip(estimates, spread.standard_errors, strict=True)
    ]
    if df != len(estimates):
        notes.append(f"Only {df} of the {len(estimates)} restrictions are independent.")
    if sample.estimates is not None and (denominator := sample.estimates.inference_df):
        outcome = outcome._replace(pvalue=float(special.fdtrc(df, denominator, statistic / df)))
        notes.append(
            f"As in the fit's own tests, the p-value is that of F({df}, {denominator}), "
            f"at the statistic divided by {df}."
        )
    result = HypothesisResult(
        title="Wald test of nonlinear restrictions",
        **outcome._asdict(),
        nobs=sample.nobs,
        null=f"func(params) equals {', '.join(f'{entry:g}' for entry in target)}.",
        alternative="It does not.",
        notes=(*notes, f"Covariance: {sample.own_covariance.name}.", *remarks(sample)),
    )
    return announced(concluded(result, fit_faults(sample)))


def _real_vector(values: Any, requirement: str) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or array.size == 0:
        raise TypeError(f"{requirement} a real number or a list of them, not {values!r}.")
    return array.astype(float).ravel()


def _spread_from_root(root: Floats) -> _Spread:
    """The spread for the covariance root @ root.T.

    That product is never formed, since it would lose the precision that raw powers need.
    """
    standard_errors = _require_positive(np.linalg.norm(root, axis=1))
    axes, lengths, _ = np.linalg.svd(root / standard_errors[:, None])
    lengths = np.append(lengths, np.zeros(len(standard_errors) - len(lengths)))
    return _Spread(standard_errors, np.where(lengths > 1e-9, lengths**2, 0), axes)


def _spread_from_covariance(covariance: Floats, is_two_way: bool) -> _Spread:
    standard_errors = np.sqrt(_require_positive(np.abs(np.diag(covariance))))
    variances, axes = np.linalg.eigh(covariance / np.outer(standard_errors, standard_errors))
    # With one-way clusters or none, a negative eigenvalue is only rounding.
    if np.diag(covariance).min() < 0 or (is_two_way and variances[0] < -1e-6):
        remedy = "Fit again with another kind of covariance, or centre and rescale the columns."
        if is_two_way:
            remedy = (
                "Two-way clusters can do that, above all if one dimension has few. Fit again with "
                "clusters in that dimension alone."
            )
        raise ValueError(f"The fit's own covariance gives func a negative variance. {remedy}")
    return _Spread(
        standard_errors, np.where(variances > 1e-13 * len(standard_errors), variances, 0), axes
    )


def _require_positive(spreads: Floats) -> Floats:
    if spreads.min() <= 0:
        raise ValueError(
            "An entry of func does not vary with the parameters at the estimates, so the delta "
            "method does not apply. Remove it or rewrite it."
        )
    return spreads


def _wald(gaps: Floats, spread: _Spread) -> tuple[float, int]:
    """The Wald statistic of these gaps from the null, and its degrees of freedom."""
    scores, independent = (gaps / spread.standard_errors) @ spread.axes, spread.variances > 0
    if np.any(np.abs(scores[~independent]) > 1e-6 * max(1.0, np.abs(scores).max())):
        raise ValueError(
            "The restrictions have a singular covariance: they contradict each other, or outnumber "
            "the fit's clusters. Remove some of them."
        )
    statistic = (scores[independent] ** 2 / spread.variances[independent]).sum()
    return float(statistic), int(independent.sum())


class _NamedSeries(pd.Series):
    """A Series that is indexed by name, but also takes positions."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.index:
            raise unknown_column(key, self.index)
        keys = key if isinstance(key, list) else [key]
        if not all(map(is_integer, keys)):
            return super().__getitem__(key)
        if not all(-len(self) <= position < len(self) for position in keys):
            raise ValueError(
                f"Position {key} is outside the fit's coefficients. Use 0 to {len(self) - 1}."
            )
        return self.iloc[key]


class _NamedArray(np.ndarray):
    """An array that can also be indexed by name. Arrays that are computed from it cannot."""

    names: Sequence[str] = ()

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[self.names.index(key) if isinstance(key, str) else key]


def _bind_parameters(
    func: Callable[[Any], Any], params: Floats, labels: pd.Index | None, names: Sequence[str]
) -> Callable[[Floats], Any]:
    """Wrap `func` so that it can be called on a plain array of coefficients.

    It gets them in the form of the fit's own `params` or, if it fails on that, as a Series that is
    indexed by the columns' names.
    """

    def in_own_form(point: Floats) -> Any:
        if labels is not None:
            return func(pd.Series(point.copy(), index=labels))
        array = point.copy().view(_NamedArray)
        array.names = names
        return func(array)

    def by_name(point: Floats) -> Any:
        return func(_NamedSeries(point.copy(), index=pd.Index(names)))

    if labels is not None and list(labels) == list(names):
        return by_name
    try:
        in_own_form(params)
    except (LookupError, AttributeError, TypeError, ValueError):
        return by_name
    return in_own_form
