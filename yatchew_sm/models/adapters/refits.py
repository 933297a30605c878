"""Fitting a mixed model, a GEE, random effects or NB1 again, in the user's library.

The tests of form use a simpler fit of these models, but an estimate that we report must come from
the user's own estimator. NB1 is the negative binomial whose variance is proportional to its mean.
"""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.discrete.discrete_model import NegativeBinomial
from statsmodels.genmod import cov_struct
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

from yatchew_sm.algebra.decorrelation import (
    Decorrelation,
    GroupCorrelation,
    from_blocks,
    from_shares,
)
from yatchew_sm.algebra.scaling import unit_multiplier
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.models.estimators.glm.state import Glm
from yatchew_sm.models.estimators.least_squares import LeastSquares
from yatchew_sm.sample.inputs.design import plain_design
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.sample import Sample


def refit_mixed(results: Any, sample: Sample) -> OwnFit[Sample]:
    params, covariance = np.array(results.fe_params, float), None
    with _as_no_estimate():
        if not _is_the_users(sample):
            design, units = _in_moderate_units(sample)
            results = _mixed_fit_like(results, design)
            params, covariance = results.fe_params * units, _covariance_in(units, results)
        decorrelation = from_blocks(_mixed_blocks(results), sample.nobs)
    own = _generalised(sample, params, sample.outcome, None, decorrelation, results.converged)
    return replace(own, covariance=covariance)


def _mixed_fit_like(results: Any, design: Floats) -> Any:
    """Fit the user's mixed model to another design.

    The fit does not record its optimiser, so we try several, starting at the user's variances.
    """
    model, pattern, ones = results.model, results.freepat, np.ones(design.shape[1])
    free = pattern and MixedLMParams.from_components(ones, pattern.cov_re, vcomp=pattern.vcomp)
    start = MixedLMParams.from_components(
        ones, np.asarray(results.cov_re) / results.scale, vcomp=results.vcomp / results.scale
    )
    again = MixedLM(model.endog, design, model.groups, model.exog_re, model.exog_vc, model.use_sqrt)
    # statsmodels holds a variance fixed through the gradient, which Nelder-Mead does not use.
    methods = ["bfgs", "lbfgs", "cg", *([] if free else ["nm"])]
    return again.fit(
        start, results.reml, free=free, cov_pen=results.cov_pen, method=methods, maxiter=2000
    )


def _mixed_blocks(results: Any) -> Iterator[GroupCorrelation]:
    """Yield each group's error covariance, as eigenvectors and eigenvalues.

    Up to the scale it is I + LL', where L has a column for each random effect.
    """
    model = results.model
    values, vectors = np.linalg.eigh(np.asarray(results.cov_re))
    root = vectors * np.sqrt(np.maximum(values, 0))
    for k, label in enumerate(model.group_labels):
        rows = np.asarray(model.row_indices[label])
        loadings = [model.exog_re[rows] @ root] if model.k_re else []
        for variance, matrices in zip(results.vcomp, model.exog_vc.mats, strict=True):
            matrix = matrices[k].toarray() if sparse.issparse(matrices[k]) else matrices[k]
            loadings.append(np.sqrt(variance) * np.asarray(matrix))
        basis, lengths, _ = np.linalg.svd(np.hstack(loadings), full_matrices=False)
        yield GroupCorrelation(rows, basis, 1 + lengths**2 / results.scale)


def refit_gee(results: Any, glm: Glm, sample: Sample) -> OwnFit[Sample]:
    """Fit the user's GEE to the sample's design. `glm` has its family, offset and weights."""
    model, params, covariance = results.model, np.array(results.params, float), None
    with _as_no_estimate():
        design, units = _in_moderate_units(sample)
        # Refit even the user's own design: another fit may since have overwritten its cov_struct.
        start = (params if _is_the_users(sample) else sample.fit.solution.params) / units
        again = _gee_like(model, design, glm).fit(start_params=start, **_gee_options(results))
        if not _is_the_users(sample):
            results, params, covariance = again, again.params * units, _covariance_in(units, again)
        glm = replace(glm, predictor=sample.design.matrix @ params + glm.offset)
        decorrelation = _working_correlation(again.model, glm)
    own = _generalised(sample, params, glm.outcome, glm.weights, decorrelation, results.converged)
    if model.weights is not None and any(np.ptp(one) for one in model.weights_li):
        own = replace(own, row_moves=_weighted_moves(design, glm, decorrelation) * units)
    return replace(own, covariance=covariance)


def _gee_options(results: Any) -> dict[str, Any]:
    model, recorded = results.model, ("maxiter", "ctol", "params_niter", "first_dep_update")
    return {
        **{name: getattr(results, name) for name in recorded},
        "cov_type": results.cov_type,
        "scale": model.scaletype,
        "scaling_factor": model.scaling_factor,
        "ddof_scale": None if model.ddof_scale == model.exog.shape[1] else model.ddof_scale,
    }


def _weighted_moves(design: Floats, glm: Glm, decorrelate: Decorrelation) -> Floats:
    """How far each row moves each coefficient of a GEE whose weights vary within a group.

    statsmodels weights the residuals before it removes their correlation. Its estimating equations
    then have the form of an instrumental-variables fit, and not of least squares.
    """
    roots = np.sqrt(glm.weights / glm.prior)
    instruments = decorrelate(decorrelate(design * roots[:, None])) * (glm.prior * roots)[:, None]
    residuals = glm.outcome - (glm.predictor - glm.offset)
    return np.asarray(np.linalg.pinv(instruments.T @ design) @ (instruments.T * residuals)).T


def _gee_like(model: Any, design: Floats, glm: Glm) -> Any:
    # If the user gave no times, those that the model made up are in the order of its groups.
    times, rows = np.concatenate(model.time_li), np.concatenate(list(model.group_indices.values()))
    # A fit writes to its cov_struct, which holds on to the last model that used it.
    structure = copy.deepcopy(model.cov_struct, {id(model.cov_struct.model): None})
    if model.update_dep and isinstance(structure, cov_struct.Exchangeable):
        structure.dep_params = 0.0  # as in a new call, which matters if the fit stops early
    # A fit rewrites an Equivalence's pairs of rows as positions within a group. Undo that.
    for label, pairs in getattr(structure, "pairs", {}).items():
        own = np.asarray(model.group_indices[label])
        pairs.update({kind: (own[first], own[second]) for kind, (first, second) in pairs.items()})
    return GEE(
        model.endog,
        design,
        model.groups,
        time=times[np.argsort(rows)],
        family=model.family,
        cov_struct=structure,
        offset=np.array(glm.offset) if np.ndim(glm.offset) else None,
        dep_data=model.dep_data,
        update_dep=model.update_dep,
        weights=model.weights,
    )


def _working_correlation(model: Any, glm: Glm) -> Decorrelation:
    structure, nobs = model.cov_struct, len(model.endog)
    if type(structure) in (cov_struct.Independence, cov_struct.Exchangeable):  # Groups may be vast.
        codes, shared = pd.factorize(model.groups)[0], float(structure.dep_params or 0)
        ratios = (1 - shared) / np.maximum(1 + (np.bincount(codes) - 1) * shared, 1e-6)
        return from_shares(codes, np.ones(nobs), 1 - np.sqrt(ratios))

    def block(k: int, rows: np.ndarray) -> GroupCorrelation:
        matrix = np.asarray(structure.covariance_matrix(glm.working.mean[rows], k)[0])
        spreads = np.sqrt(np.diag(matrix))
        values, vectors = np.linalg.eigh(matrix / np.outer(spreads, spreads))
        return GroupCorrelation(rows, vectors, values)

    return from_blocks((block(*one) for one in enumerate(model.group_indices.values())), nobs)


def refit_random_effects(results: Any, sample: Sample) -> OwnFit[Sample]:
    model, params = results.model, np.array(results.params, float)
    outcome, weights = model.dependent.dataframe, model.weights.dataframe

    def fit(design: Floats, small_sample: bool) -> Any:
        table = pd.DataFrame(design, outcome.index).add_prefix("x")
        return type(model)(outcome, table, weights=weights).fit(small_sample=small_sample)

    with _as_no_estimate():
        if not _is_the_users(sample):
            # The fit does not record small_sample=, but its theta shows whether it was set.
            usual = fit(model.exog.values2d, False).theta
            design, units = _in_moderate_units(sample)
            results = fit(design, not np.allclose(usual, results.theta, rtol=1e-9, atol=0))
            params = results.params.to_numpy() * units
    codes, entities = pd.factorize(outcome.index.get_level_values(0))
    roots = np.ones(sample.nobs) if sample.weights is None else np.sqrt(sample.weights)
    decorrelation = from_shares(codes, roots, results.theta.loc[entities].to_numpy().ravel())
    return _generalised(sample, params, sample.outcome, sample.weights, decorrelation, True)


def refit_nb1(results: Any, sample: Sample) -> OwnFit[Sample]:
    """Fit the user's NB1 model to the sample's design.

    It is no least-squares fit, so each row's influence comes from its score and the Hessian.
    """
    model, estimate, covariance = results.model, np.array(results.params, float), None
    with _as_no_estimate():
        design, units = _in_moderate_units(sample)
        offset = getattr(model, "offset", 0.0) + getattr(model, "exposure", 0.0)
        # Rebuild even the user's own model: after pickling, it misreads its own alpha.
        model = NegativeBinomial(model.endog, design, "nb1", offset + np.zeros(sample.nobs))
        slopes = estimate[:-1] if _is_the_users(sample) else sample.fit.solution.params
        estimate = np.append(slopes / units, estimate[-1])
        is_plain = sample.own_covariance.kind in ("usual", "robust")
        kind = results.cov_type if is_plain else "nonrobust"
        again = model.fit(estimate.copy(), maxiter=500, gtol=1e-7, disp=False, cov_type=kind)
        if not _is_the_users(sample):
            estimate = np.array(again.params, float)
            covariance = _covariance_in(units, again) * (1 if is_plain else np.nan)
        moves = -np.linalg.solve(model.hessian(estimate), model.score_obs(estimate).T).T
        # The search may stop short of its tolerance, and yet well within a standard error.
        has_converged = np.all(np.abs(moves.sum(axis=0)) < 0.01 * np.linalg.norm(moves, axis=0))
    params = estimate[:-1] * units
    return OwnFit(
        sample,
        params,
        sample.design.matrix @ params,
        problem=sample,
        row_moves=moves[:, :-1] * units,
        has_converged=bool(has_converged),
        covariance=covariance,
    )


def _is_the_users(sample: Sample) -> bool:
    """Whether the sample still has the design that the user fitted."""
    return sample.estimates is not None


def _in_moderate_units(sample: Sample) -> tuple[Floats, Floats]:
    """The design with columns of about one size, and what they were multiplied by."""
    units = unit_multiplier(np.abs(sample.design.ranges).max(axis=0))
    return sample.design.matrix * units, units


def _covariance_in(units: Floats, results: Any) -> Floats:
    """The covariance of a fit's coefficients, converted back to the user's units."""
    return np.asarray(results.cov_params()[: len(units), : len(units)] * np.outer(units, units))


@contextmanager
def _as_no_estimate() -> Iterator[None]:
    """Turn a library's numerical failure into NoEstimate, and silence its warnings."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # We say so ourselves if it does not converge.
            yield
    except (ArithmeticError, ValueError) as error:
        raise NoEstimate(
            f"The model's library could not fit it again ({error}). Check that your own fit "
            "converged, or pass its formula with data= and cluster= to use least squares."
        ) from error


def _generalised(
    sample: Sample,
    params: Floats,
    outcome: Floats,
    weights: Floats | None,
    decorrelate: Decorrelation,
    has_converged: bool,
) -> OwnFit[Sample]:
    """Express the fit as least squares on rows whose correlation has been removed."""
    if not np.isfinite(params).all():
        raise _diverged()
    problem = decorrelated(sample, decorrelate, outcome, weights)
    predictor = sample.design.matrix @ params
    return OwnFit(
        sample, params, predictor, problem, decorrelate, has_converged=bool(has_converged)
    )


def decorrelated(
    sample: Sample, decorrelation: Decorrelation, outcome: Floats, weights: Floats | None
) -> Sample:
    """The least-squares problem of this outcome on the sample's design, after a decorrelation."""
    vectors = (outcome, *sample.design.matrix.T)
    columns = np.array([decorrelation.of_unweighted(one, weights) for one in vectors])
    if not np.isfinite(columns).all():
        raise _diverged()
    return replace(
        sample,
        outcome=columns[0],
        design=plain_design(columns[1:].T, sample.design.names),
        weights=weights,
        estimator=LeastSquares(),
        estimates=None,
        refit=None,
    )


def _diverged() -> NoEstimate:
    return NoEstimate(
        "The fit diverged, so it has no estimate to check. Fit it again with simpler random "
        "effects or a simpler working correlation."
    )
