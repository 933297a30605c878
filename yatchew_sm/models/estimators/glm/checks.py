"""The report's checks for a GLM: dispersion, excess zeros and calibration."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special
from statsmodels.stats.diagnostic_gen import test_chisquare_binning

from yatchew_sm.algebra.blocks import dot
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.significance import Significance
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.models.estimators.weights import varies
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.standard_errors import ExcessZeros, Miscalibrated, WrongDispersion
from yatchew_sm.output.words import number
from yatchew_sm.sample.checks import Check, CheckResults, LinkPlots, OwnChecks
from yatchew_sm.sample.sample import Sample

from .counts import Counts, counts_of, ends_at_the_event, law_of
from .distributions import negative_binomial_information
from .state import Glm

RISK_GROUPS = 10
# Below this expected count, the normal and chi-square laws are too rough.
FEW_EXPECTED = 5


@dataclass(frozen=True)
class GlmChecks(OwnChecks):
    sample: Sample
    glm: Glm

    powers_row = "link"

    @property
    def dispersion(self) -> float | None:
        glm = self.glm
        if glm.dispersion is not None or glm.is_binary or ends_at_the_event(glm):
            return glm.dispersion or 1.0
        # As in PPML, the family may only choose the weights, and say nothing of the scale.
        return None if law_of(glm) is None else 1.0

    def tests(self) -> dict[str, Check]:
        fit, glm = self.sample.fit, self.glm
        dispersion = partial(_dispersion_test, fit, glm)
        if glm.is_binary:
            return {"calibration": partial(_calibration, self.sample, glm)}
        if glm.family.is_for_counts:
            zeros = partial(_excess_zeros, fit, glm)
            return {"dispersion": dispersion, "excess_zeros": zeros}
        return {"dispersion": dispersion} if glm.family.is_binomial else {}

    def findings(
        self, checked: CheckResults, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        glm, ratio = self.glm, self.sample.fit.mean_square
        yield from map(Miscalibrated, checked.rejecting(["calibration"]).values())
        if "dispersion" not in checked or ends_at_the_event(glm):
            return
        is_tested, rejects = not checked.none_ran(["dispersion"]), checked["dispersion"].rejects
        assumes_it = glm.dispersion is None and glm.alpha_form is None
        if robust_option and assumes_it and (rejects or not is_tested):
            yield WrongDispersion(ratio, robust_option, is_tested)
        # Overdispersion alone gives too many zeros.
        if checked.rejecting(["excess_zeros"]) and not (rejects and ratio > 1):
            yield ExcessZeros()

    def plotted(self) -> tuple[Floats, LinkPlots]:
        law, glm = law_of(self.glm), self.glm
        has_exposure = glm.family.is_for_counts and varies(glm.log_exposure)
        plots = LinkPlots(
            scale=glm.family.scale,
            is_share=glm.family.is_binomial,
            predictor=glm.predictor - glm.offset,
            observed=np.array(glm.observed),
            weights=np.array(glm.prior) if np.ndim(glm.prior) and np.ptp(glm.prior) else None,
            quantile_residuals=None if law is None else law.quantile_residuals(),
            exposure=np.exp(glm.offset) if has_exposure else None,
        )
        return glm.working.mean, plots


def _dispersion_test(fit: Fit, glm: Glm) -> tuple[Significance, str]:
    """Dean's score test for a random effect in each row, allowing for the fit's leverages."""
    ratio = f"Pearson's chi-square is {number(fit.mean_square)} times its df."
    if glm.alpha_form is not None:
        raise NotApplicable("The model estimates its own dispersion, alpha.")
    try:
        counts = counts_of(glm)
    except NotApplicable as reason:
        raise reason if ends_at_the_event(glm) else NotApplicable(f"{reason} {ratio}") from None
    # The variance function's curvature sets the spread of a squared residual.
    alpha = counts.alpha if counts.trials is None else -1 / counts.trials
    weights = counts.means / (1 + alpha * counts.means) if counts.trials is None else counts.trials
    gaps = counts.values - counts.means
    variances = counts.means * (1 + alpha * counts.means)
    excess = gaps * (gaps - 1 - 2 * alpha * counts.means) - variances
    excess /= np.maximum(variances, 1e-9 * counts.means)  # A chance may have rounded to 1.
    spread = 2 * dot(weights**2 * (1 + alpha), 1 - fit.leverage)
    if spread <= 1e-9 * dot(weights, weights):
        raise NotApplicable("The rows with several trials are fitted exactly.")
    statistic = dot(weights, excess + fit.leverage * (1 + alpha)) / math.sqrt(spread)
    outcome = Significance(statistic, float(2 * special.ndtr(-abs(statistic))))
    return outcome, f"Dean's score test, two-sided. {ratio}"


def _excess_zeros(fit: Fit, glm: Glm) -> tuple[Significance, str]:
    """Test whether there are more zeros than the model expects, allowing for its estimates."""
    counts = counts_of(glm)
    chances = counts.law.distribution.pmf(0)
    observed, expected = np.count_nonzero(counts.values == 0), float(chances.sum())
    note = f"One-sided. The outcome has {observed:,} zeros, and the model expects {expected:,.1f}."
    if observed == 0:
        raise NotApplicable("The outcome has no zeros.")
    if glm.alpha_form is None:
        covariances = chances * np.sqrt(counts.means / (1 + counts.alpha * counts.means))
        left = fit.residualise(covariances[None])[0]
        explained = dot(covariances, covariances) - dot(left, left)
    else:
        explained = _explained_with_alpha(fit, counts, glm.alpha_form)
    variance = dot(chances, 1 - chances) - explained
    statistic = (observed - expected) / math.sqrt(max(variance, 1e-12))
    pvalue = float(special.ndtr(-statistic))
    if expected < FEW_EXPECTED:
        pvalue = max(pvalue, float(special.pdtrc(observed - 1, expected)))
    return Significance(statistic, pvalue), note


def _explained_with_alpha(fit: Fit, counts: Counts, form: str) -> float:
    """The part of the zeros' variance that the scores of the coefficients and alpha account for."""
    power = -1 if form == "nb1" else 0
    alpha = float(np.mean(counts.alpha / counts.means**power))
    zero_slopes, information = negative_binomial_information(counts.means, alpha, power)
    design = fit.basis / fit.whiten(np.ones(fit.nobs))[:, None]
    mixed = information[1] @ design
    total = np.block(
        [[(design.T * information[0]) @ design, mixed[:, None]], [mixed, information[2].sum()]]
    )
    slopes = np.append(zero_slopes[0] @ design, zero_slopes[1].sum())
    return float(slopes @ np.linalg.lstsq(total, slopes, rcond=None)[0])


def _calibration(sample: Sample, glm: Glm) -> tuple[Significance, str]:
    """Hosmer and Lemeshow's test.

    We form the groups ourselves, since statsmodels would split tied rows by their order in the
    file.
    """
    events, chances = counts_of(glm).values, glm.working.mean
    risks = _ranks(sample.centred_fitted if np.ndim(glm.offset) == 0 else glm.predictor)
    if risks.max() < sample.fit.parameters:
        raise NotApplicable("There is nothing to test: the model fits each of its cells exactly.")
    groups = _risk_groups(risks, chances)
    count = int(groups.max()) + 1
    if count < 3:
        raise NotApplicable(
            f"Too few events: the test needs 3 groups that each expect {FEW_EXPECTED} of both "
            "outcomes."
        )
    observed, expected = (
        np.column_stack([np.bincount(groups, ones), np.bincount(groups, 1 - ones)])
        for ones in (events, chances)
    )
    expected *= observed.sum() / expected.sum()
    result = test_chisquare_binning(observed, expected, bins=count)
    note = f"Hosmer-Lemeshow, in {count} groups by fitted probability."
    return Significance(float(result.statistic), float(result.pvalue), count - 2), note


def _ranks(values: Floats) -> Ints:
    """Rank the values from 0. Those that differ by rounding alone are tied."""
    distinct, places = np.unique(values, return_inverse=True)
    is_new = np.diff(distinct) > 1e-12 * np.abs(distinct[1:])
    return np.asarray(np.append(0, np.cumsum(is_new))[places])


def _risk_groups(risks: Ints, chances: Floats) -> Ints:
    """Group the rows into tenths of risk, and merge any that expect too few of either outcome.

    Tied rows stay together.
    """
    sizes = np.bincount(risks)
    tenths = ((np.cumsum(sizes) - sizes) * RISK_GROUPS // len(risks))[risks]
    expected = np.column_stack([np.bincount(tenths, ones) for ones in (chances, 1 - chances)])
    homes, full, waiting = [], 0, np.zeros(2)
    for pair in expected:
        homes.append(full)
        waiting += pair
        if waiting.min() >= FEW_EXPECTED:
            full, waiting = full + 1, np.zeros(2)
    return np.asarray(np.minimum(homes, max(full - 1, 0))[tenths])
