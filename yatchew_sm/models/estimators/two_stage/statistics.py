"""The standard statistics of a 2SLS fit: its first-stage F, and the test of overidentification."""

import math

import numpy as np
from scipy import special

from yatchew_sm.algebra.blocks import dot
from yatchew_sm.algebra.fitting.added_variables import add_variables
from yatchew_sm.algebra.fitting.two_stage import first_stage
from yatchew_sm.algebra.significance import Significance, chi_square
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.sample.estimator import Strength
from yatchew_sm.sample.sample import Sample

# A covariance whose eigenvalues differ by more than this is singular.
LEAST_EIGENVALUE_RATIO = 1e-10
NOT_ROBUST = "non-robust"


def useful_instruments(sample: Sample) -> list[int]:
    """The reduced form's instruments that are not collinear with its earlier columns."""
    return [j for j in sample.traits.instruments if j in sample.reduced_form.fit.columns.kept]


def estimated_places(sample: Sample) -> list[int]:
    """The endogenous columns that are not collinear with earlier ones."""
    return [j for j in sample.traits.endogenous if j in sample.fit.columns.kept]


def instrument_axes(sample: Sample) -> Floats:
    """An orthonormal basis of the excluded instruments, net of the exogenous regressors.

    It is given as coordinates in the basis of the reduced form, which is the fit on both.
    """
    rows = sample.reduced_form.fit.columns.transform[useful_instruments(sample)]
    return np.asarray(np.linalg.qr(rows.T)[0])


def first_stage_strengths(sample: Sample) -> dict[int, Strength]:
    """The first-stage F of each endogenous column, keyed by its position in the design.

    With several such columns, it is Sanderson and Windmeijer's conditional F.
    """
    places, reduced = estimated_places(sample), sample.reduced_form.fit
    if not places or not useful_instruments(sample) or reduced.df_resid < 1:
        return {}
    first, axes = first_stage(reduced, sample.design.matrix, places), instrument_axes(sample)
    slopes, directions = first.shares @ axes, reduced.basis @ axes
    # If only the instruments span a constant, the regressors' means are part of what they predict.
    ones = reduced.whiten(np.ones(reduced.nobs))
    if np.linalg.norm(ones @ directions) > 1e-6 * np.linalg.norm(ones):
        slopes += np.outer(first.centres, ones @ directions)
    df, found = max(axes.shape[1] - len(places) + 1, 1), {}
    for k, place in enumerate(places):
        others = np.arange(len(places)) != k
        mixture = 1.0 * ~others
        mixture[others] = -np.linalg.lstsq(slopes[others].T, slopes[k], rcond=None)[0]
        found[place] = _strength(
            sample, directions, mixture @ slopes, mixture @ first.residuals, df
        )
    return found


def _strength(
    sample: Sample, directions: Floats, slopes: Floats, residuals: Floats, df: int
) -> Strength:
    """The Wald test of these slopes, with the usual corrections for small samples (HC1, CR1)."""
    reduced, clusters = sample.reduced_form.fit, sample.dependence.fields.get("n_clusters")
    nobs, variance = reduced.nobs, dot(residuals, residuals) / reduced.df_resid
    plain = float(slopes @ slopes) / df / variance if variance else math.inf
    kind, df_resid, correction = "robust", reduced.df_resid, nobs / reduced.df_resid
    if clusters is not None:
        kind, df_resid = "clustered", clusters - 1
        correction = clusters / (clusters - 1) * (nobs - 1) / (nobs - reduced.rank)
    wald = _quadratic_form(slopes, sample.dependence.score_covariance(directions, residuals))
    if wald is None:
        kind, df_resid = NOT_ROBUST, reduced.df_resid
    statistic = plain if wald is None else wald / correction / df
    pvalue = float(special.fdtrc(df, df_resid, statistic)) if statistic < math.inf else 0.0
    return Strength(Significance(statistic, pvalue, (df, df_resid)), kind, plain)


def overidentification(sample: Sample) -> tuple[Significance, str]:
    """Hansen's J, which for 2SLS is also Wooldridge's robust score test."""
    fit, directions = sample.fit, sample.reduced_form.fit.basis @ instrument_axes(sample)
    added = add_variables(fit, np.ascontiguousarray(directions.T))
    covariance = sample.dependence.score_covariance(added.directions, fit.unit_residuals)
    clusters = sample.dependence.fields.get("n_clusters")
    statistic = _quadratic_form(added.scores, covariance)
    if statistic is None or (clusters is not None and added.df >= clusters):
        raise NotApplicable(
            f"Too few {'rows' if clusters is None else 'clusters'} carry information on the "
            f"{added.df:,} overidentifying restrictions to estimate their covariance."
        )
    note = (
        f"Hansen's J, {'robust' if clusters is None else 'clustered'}. Sargan's statistic, for "
        f"independent errors of equal variance, is {fit.nobs * added.explained:.4g}."
    )
    return chi_square(statistic, added.df), note


def _quadratic_form(scores: Floats, covariance: Floats) -> float | None:
    """s'V^-1 s, for the scores s and their covariance V; None if V is singular."""
    values, vectors = np.linalg.eigh(covariance)
    if not len(values) or values[0] <= LEAST_EIGENVALUE_RATIO * values[-1]:
        return None
    return float(np.sum((scores @ vectors) ** 2 / values))
