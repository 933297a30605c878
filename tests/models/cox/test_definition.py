"""The running sums against risk sets that are written out, and against PHReg's own derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

import yatchew_sm as ys
from tests.datasets import ignore_cautions
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.models.estimators.cox import fitting
from yatchew_sm.models.estimators.cox.likelihood import PartialLikelihood
from yatchew_sm.models.estimators.cox.risk_sets import FollowUp, RiskSets
from yatchew_sm.remedies.curve import problems
from yatchew_sm.remedies.curve.fitting import meats
from yatchew_sm.remedies.curve.problems import net_columns
from yatchew_sm.sample.dependence import with_dependence

from .models import generated, phreg

pytestmark = ignore_cautions


def written_out(follow_up, strata, columns, predictor, multiplier=lambda time: 1.0):
    """The log-likelihood, the information and each row's scores, event by event."""
    times, events, weights = follow_up.times, follow_up.events, follow_up.weights
    value, information, scores = 0, 0, np.zeros(columns.shape)
    for stratum, time in {(s, t) for s, t in zip(strata[events], times[events], strict=True)}:
        has_entered = (
            follow_up.entries <= time if follow_up.includes_entry else follow_up.entries < time
        )
        at_risk = (strata == stratum) & (times >= time) & has_entered
        tied = at_risk & events & (times == time)
        value += weights[tied] @ predictor[tied]
        for k in range(tied.sum()):
            risks = (
                weights * np.exp(predictor) * (at_risk - tied * k / tied.sum() * follow_up.is_efron)
            )
            shares, weight = risks / risks.sum(), weights[tied].mean()
            gaps = (columns - shares @ columns) * multiplier(time)
            value -= weight * np.log(risks.sum())
            information += weight * (gaps.T * shares) @ gaps
            scores += gaps * (weights * tied / tied.sum() - weight * shares)[:, None]
    return value, information, scores


@pytest.mark.parametrize("is_efron", [False, True])
@pytest.mark.parametrize("includes_entry", [False, True])
@pytest.mark.parametrize("count", [1, 12])
def test_the_likelihood_is_that_of_the_risk_sets(rng, is_efron, includes_entry, count):
    entries, strata = rng.integers(0, 5, 80) * 1.0, rng.permutation(80) % count
    follow_up = FollowUp(
        times=entries + rng.integers(1, 5, 80),
        events=(rng.random(80) < 0.6) & (strata != 3),
        entries=entries,
        weights=rng.uniform(0.5, 3, 80),
        is_efron=is_efron,
        includes_entry=includes_entry,
    )
    columns, predictor = rng.normal(size=(80, 2)), rng.normal(size=80) + 5 * strata
    likelihood = PartialLikelihood(RiskSets(follow_up, strata), predictor)
    value, information, scores = written_out(follow_up, strata, columns, predictor)
    assert likelihood.value == pytest.approx(value)
    assert likelihood.row_scores(columns) == pytest.approx(scores)
    assert likelihood.residuals @ columns == pytest.approx(scores.sum(axis=0))
    totals = [np.bincount(strata, likelihood.expected * one) for one in (*columns.T, 1)]
    centred = columns - (np.array(totals[:2]) / np.maximum(totals[2], 1e-9)).T[strata]
    assert likelihood.information(centred) == pytest.approx(information)
    changing = written_out(follow_up, strata, columns, predictor, np.log)[2]
    logs = np.log(follow_up.times[likelihood.sets.event_rows])
    assert likelihood.row_scores(columns, logs) == pytest.approx(changing)


def test_a_stratum_of_tiny_hazards_inherits_no_rounding_from_another(rng):
    follow_up = FollowUp(times=np.tile(np.arange(1.0, 21), 2), events=np.ones(40, bool))
    predictor = np.append(-3.0 * np.arange(20), rng.normal(size=20))
    both = PartialLikelihood(RiskSets(follow_up, np.arange(40) // 20), predictor)
    first = FollowUp(times=follow_up.times[:20], events=follow_up.events[:20])
    alone = PartialLikelihood(RiskSets(first, np.zeros(20, int)), predictor[:20])
    assert both.expected[:20] == pytest.approx(alone.expected)


def test_a_total_that_is_lost_in_the_rounding_of_late_entrants_has_no_likelihood():
    follow_up = FollowUp(
        times=np.arange(1.0, 5), events=np.ones(4, bool), entries=np.array([0, 0, 2.5, 2.5])
    )
    sets = RiskSets(follow_up, np.zeros(4, int))
    near, far = (PartialLikelihood(sets, np.array([0, 0, gap, gap])).value for gap in (10.0, 33.0))
    assert near == pytest.approx(2 * np.log(0.5))
    assert far == -np.inf


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"strata": "g"}])
def test_a_curves_equations_are_those_of_the_partial_likelihood(rng, options):
    table = generated(rng, 1500, late=True)
    table = table.assign(a=np.maximum(table.x, 0), b=np.maximum(table.z, 0.5) - 0.5)
    options = options | {"entry": "entry"}
    fit = phreg(table, **options)
    sample = with_dependence(load_sample(fit, None), False)
    net = net_columns(sample, sparse.csr_array(table[["a", "b"]].to_numpy()), None)
    wider, at = phreg(table, "x + z + a + b", **options).model, np.append(fit.params, [0, 0])
    inverse = np.linalg.inv(-wider.hessian(at))
    step, solution = inverse @ wider.score(at), sample.fit.solution
    assert solution.from_unit_scale(np.linalg.solve(net.gram, net.scores)) == pytest.approx(
        step[2:]
    )
    assert np.linalg.inv(net.gram) / sample.weights.max() == pytest.approx(inverse[2:, 2:])

    # With no correction for the curve's leverage, the sandwich is Lin and Wei's.
    influences = net.influences(np.linalg.inv(net.gram), np.empty((sample.fit.rank, 0)))
    (meat,) = meats(sample, sample.fit, influences, 0, sample.fit.unit_residuals)
    columns, sets = table[["x", "z", "a", "b"]].to_numpy(), sample.traits.baseline.sets
    follow_up = replace(sets.follow_up, weights=sets.weights)
    moves = written_out(follow_up, sets.strata, columns, columns @ at)[2] @ inverse[:, 2:]
    errors = solution.from_unit_scale(np.sqrt(np.diag(meat)))
    assert errors == pytest.approx(np.linalg.norm(moves, axis=0), rel=0.015)


def test_rounding_leaves_no_negative_eigenvalue_in_a_curves_information(monkeypatch):
    """With late entry, a risk set's total is a difference, so vast hazard ratios cost it digits.

    A negative eigenvalue could then outweigh the penalty, and fail the Cholesky factorisation.
    """
    spectra = []

    class Recorded(problems.ProfiledColumns):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            spectra.append(np.linalg.eigvalsh(self.gram))

    monkeypatch.setattr(problems, "ProfiledColumns", Recorded)
    table = generated(np.random.default_rng(6), 100, lambda x: 4 * x**2, late=True)
    ys.estimate_curve(phreg(table, entry="entry"), "x")
    assert min(values[0] / values[-1] for values in spectra) > -1e-13


@pytest.mark.slow
def test_a_curve_of_few_values_is_the_fit_with_their_dummies(rng):
    table = generated(rng, 1500, lambda x: 0.4 * np.rint(x).clip(-1, 1) ** 2, late=True)
    table["level"] = np.rint(table.x).clip(-1, 1)
    fit = phreg(table, "level + z", entry="entry")
    curve, dummies = (
        ys.estimate_curve(fit, "level"),
        phreg(table, "C(level, Treatment(0.0)) + z", entry="entry"),
    )
    frame = curve.to_frame().loc[[-1, 1]]
    assert curve.reference == 0
    assert [*frame.estimate, curve.params["z"]] == pytest.approx(dummies.params, abs=1e-3)
    assert [*frame.se, curve.bse["z"]] == pytest.approx(dummies.bse, rel=0.1)


def added_square(table, fit):
    sample = with_dependence(load_sample(fit, None), False)
    errors = sample.error_model(sample.fit, robust=True).with_known_variances()
    return errors.test_curves([table.x.to_numpy() ** 2], None)[0].pvalue


def test_an_added_curve_gets_the_likelihood_ratio_or_the_score_test(rng, monkeypatch):
    table = generated(rng, 300, lambda x: 0.2 * x**2, late=True)
    fit, wider = (phreg(table, terms, entry="entry") for terms in ("x + z", "x + z + I(x**2)"))
    share = 1 - 4 / table.event.sum()
    ratio = 2 * (wider.llf - fit.llf)
    assert added_square(table, fit) == pytest.approx(stats.chi2.sf(ratio * share, 1), rel=1e-4)
    monkeypatch.setattr(fitting, "EXACT_ROWS", 10)
    at = np.append(fit.params, 0)
    score = wider.model.score(at) @ np.linalg.solve(-wider.model.hessian(at), wider.model.score(at))
    assert added_square(table, fit) == pytest.approx(stats.chi2.sf(score * share, 1), rel=1e-6)


def test_the_clustered_test_of_proportional_hazards_counts_copies_once(rng):
    table = generated(rng, 200).assign(person=np.arange(200))
    once, thrice = (
        ys.diagnose(phreg(one, ties="breslow"), cluster="person")
        .to_frame()
        .statistic.filter(like="hazards")
        for one in (table, table.loc[table.index.repeat(3)].reset_index(drop=True))
    )
    assert thrice.to_numpy() == pytest.approx(once.to_numpy())


@pytest.mark.slow
def test_cooks_distances_are_near_those_of_fitting_again(rng):
    table = generated(rng)
    fit = phreg(table)
    for label, row in ys.diagnose(fit).influence.iterrows():
        move = phreg(table.drop(int(label))).params - fit.params
        exact = move @ np.linalg.solve(fit.cov_params(), move) / 2
        assert row.cooks_distance == pytest.approx(exact, rel=0.3)


@pytest.mark.slow
def test_results_depend_on_no_order_unit_or_scale_of_time(rng):
    table = generated(rng, bend=np.abs)
    other = table.assign(time=np.sqrt(table.time), x=1e3 * table.x + 1e4).sample(
        frac=1, random_state=0
    )
    fits = [phreg(one, strata="g") for one in (table, other)]
    first, second = (ys.diagnose(fit).to_frame().pvalue for fit in fits)
    assert second.to_numpy() == pytest.approx(first.to_numpy(), rel=1e-5)
    first, second = (ys.estimate_curve(fit, "x").to_frame() for fit in fits)
    assert second.to_numpy() == pytest.approx(first.to_numpy(), abs=1e-4)
