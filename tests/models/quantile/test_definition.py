"""The solver against a linear programme, and the densities and sandwich against known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.models.estimators.quantile import estimator
from yatchew_sm.models.estimators.quantile.density import densities
from yatchew_sm.models.estimators.quantile.solving import Intervals, solve

pytestmark = ignore_cautions
QUANTILES = pytest.mark.parametrize("quantile", [0.1, 0.5, 0.9])


def fitted(outcome, quantile, **regressors):
    design = sm.add_constant(pd.DataFrame(regressors))
    return sm.QuantReg(pd.Series(outcome, name="y"), design).fit(
        quantile, max_iter=5000, p_tol=1e-5
    )


@QUANTILES
@pytest.mark.parametrize(
    "law", [stats.norm, stats.cauchy, stats.lognorm(3)], ids=["normal", "Cauchy", "skewed"]
)
def test_the_solution_is_that_of_the_linear_programme(rng, quantile, law):
    basis = np.linalg.qr(np.column_stack([np.ones(200), rng.lognormal(size=(200, 3))]))[0]
    outcome = 30 * basis[:, 1] + law.rvs(size=200, random_state=rng)
    found = solve(basis, Intervals.exact(outcome), quantile)
    target = (1 - quantile) * basis.sum(axis=0)
    exact = optimize.linprog(-outcome, A_eq=basis.T, b_eq=target, bounds=(0, 1))
    assert found.above == pytest.approx(exact.x, abs=1e-4)
    assert found.fitted == pytest.approx(-basis @ exact.eqlin.marginals, abs=1e-6)
    assert found.passes_through.sum() == 4


@QUANTILES
def test_spread_ties_give_the_fit_of_every_way_to_break_them(rng, quantile):
    design = sm.add_constant(rng.normal(size=60))
    outcome = np.rint(design[:, 1] + rng.normal(size=60)).clip(-2, 2)
    found = solve(np.linalg.qr(design)[0], Intervals.around_ties(outcome), quantile)
    shifts = (np.arange(200) + 0.5) / 200 - 0.5
    copies = sm.QuantReg((outcome[:, None] + shifts).ravel(), design.repeat(200, axis=0))
    assert found.fitted == pytest.approx(design @ copies.fit(quantile).params, abs=0.005)


def test_only_tied_values_are_spread_and_only_halfway():
    found = Intervals.around_ties(np.array([0.0, 0, 2, 3, 3, 7]))
    assert found.widths.tolist() == [2, 2, 0, 2.5, 2.5, 0]
    assert found.centres.tolist() == [0, 0, 2, 3.75, 3.75, 7]


def test_engels_coefficients_are_rs():
    """quantreg 5.94 gives these, and a standard error of 0.0283 for the median's slope by "nid"."""
    engel = load("sm:engel")
    for quantile, slope in ((0.1, 0.4017658), (0.5, 0.5601806), (0.9, 0.6862995)):
        fit = fitted(engel.foodexp, quantile, income=engel.income)
        assert load_sample(fit, None).fit.solution.params[1] == pytest.approx(slope, rel=1e-6)
    check = ys.check_estimate(fitted(engel.foodexp, 0.5, income=engel.income), "income")
    assert check.to_frame().se["fitted"] == pytest.approx(0.0283, rel=0.25)


SPREADS = {
    "grows": lambda e, x: (e * np.exp(0.7 * x), np.exp(0.7 * x)),
    "U-shaped": lambda e, x: (e * (0.5 + np.abs(x)), 0.5 + np.abs(x)),
    # The absolute residuals then grow with x, though the lower tail does not.
    "one tail grows": lambda e, x: (
        np.where(e > -0.5, (e + 0.5) * np.exp(0.4 * x) - 0.5, e),
        1 + 0 * x,
    ),
}


@pytest.mark.parametrize("shape", SPREADS)
def test_the_densities_are_near_the_true_ones(rng, shape):
    x, draws = rng.normal(size=(2, 20_000))
    errors, spreads = SPREADS[shape](draws, x)
    errors -= SPREADS[shape](stats.norm.ppf(0.1), x)[0]
    found = load_sample(fitted(x + errors, 0.1, x=x), None).estimator.densities
    logs = np.log(found * spreads / stats.norm.pdf(stats.norm.ppf(0.1)))
    assert abs(logs.mean()) < 0.1
    assert logs.std() < 0.13


def test_a_spread_that_follows_the_fitted_value_is_found(rng):
    x, z, draws = rng.normal(size=(3, 5000))
    spreads = 0.3 + np.abs(x + z)
    found = load_sample(fitted(x + z + draws * spreads, 0.5, x=x, z=z), None).estimator.densities
    assert np.log(found * spreads).std() < np.log(spreads).std() / 3


def test_a_constant_density_in_a_tail_is_neither_overstated_nor_made_to_vary(rng):
    levels, patterns, truth = [], [], stats.norm.pdf(stats.norm.ppf(0.05))
    for _ in range(150):
        *variables, draws = rng.normal(size=(4, 400))
        residuals = draws - np.quantile(draws, 0.05)
        found = densities(residuals, np.zeros(400), np.ones(400, bool), variables, 0.05)
        levels.append(found.mean() / truth)
        patterns.append(np.log(found).std())
    assert 0.85 < np.mean(levels) < 1
    assert np.mean(patterns) < 0.05


def with_a_peaked_group(rng, share, nobs=4000):
    """Normal errors, but one group's have a sharp peak and long tails, at the same log spread."""
    group = 1.0 * (np.arange(nobs) < share * nobs)
    scales = np.where(group == 1, np.resize([1 / 30, 30], nobs), 1)
    return (rng.normal(size=nobs) * scales, np.zeros(nobs), np.ones(nobs, bool)), group


def test_a_small_group_with_a_high_density_does_not_lower_the_others(rng):
    """Without the limit on each correction, the other rows get about half of their density."""
    rows, group = with_a_peaked_group(rng, 0.05)
    found = densities(*rows, [group], 0.5)
    assert found[group == 0].mean() == pytest.approx(stats.norm.pdf(0), rel=0.25)


def test_corrections_move_density_between_rows_and_keep_its_mean(rng):
    rows, group = with_a_peaked_group(rng, 0.5)
    found, constant = (densities(*rows, variables, 0.5) for variables in ([group], []))
    assert found[group == 1].mean() > 3 * found[group == 0].mean()
    assert found.mean() == pytest.approx(constant.mean(), rel=0.1)


def test_a_few_far_rows_cannot_reject_by_lying_on_the_rare_side():
    """Two rows that are both below a 0.1 quantile have a chance of 1%. A normal law gives 2e-05."""
    term, above = np.zeros(1000), np.full(1000, 0.9)
    term[:2], above[:2] = 1, 0
    fit = load_sample(sm.OLS(np.arange(1000.0) % 7, np.ones(1000)).fit(), None).fit
    assert estimator._added_term_pvalue(above, 0.1, fit, term) == pytest.approx(
        stats.chi2.sf(-2 * np.log(0.01), 1), rel=1e-3
    )


@pytest.mark.parametrize("digits", [0, 9])
def test_results_depend_on_no_order_unit_or_direction(rng, digits):
    x, z, errors = rng.normal(size=(3, 300))
    outcome, rows = (
        np.round(x + 0.3 * x**2 + z + errors * np.exp(x / 3), digits),
        rng.permutation(300),
    )
    first = fitted(outcome, 0.25, x=x, z=z)
    second = fitted(50 - 1e3 * outcome[rows], 0.75, z=z[rows], x=7 * x[rows] + 3)
    frames = [ys.linearity_scan(fit).to_frame().pvalue.sort_index() for fit in (first, second)]
    assert frames[1].to_numpy() == pytest.approx(frames[0].to_numpy(), rel=1e-3)


def test_an_outcome_can_move_without_crossing_the_fit(rng):
    x, errors = rng.normal(size=(2, 300))
    outcome = x + errors
    wild = np.where(outcome == outcome.max(), 1e6, outcome)
    first, second = (ys.linear_specification_yatchew(fitted(y, 0.5, x=x)) for y in (outcome, wild))
    assert second.pvalue == pytest.approx(first.pvalue, rel=0.3)


@pytest.mark.slow
@QUANTILES
def test_size_needs_the_densities(rng, monkeypatch, quantile):
    def rate():
        draws = (rng.normal(size=(2, 400)) for _ in range(150))
        fits = (
            fitted(x + (e - stats.norm.ppf(quantile)) * np.exp(1.5 * x), quantile, x=x)
            for x, e in draws
        )
        return np.mean([ys.linearity_scan(fit).pvalue < 0.05 for fit in fits])

    assert rate() <= 0.1
    monkeypatch.setattr(estimator, "densities", lambda residuals, *_: np.ones(len(residuals)))
    assert rate() > 0.12
