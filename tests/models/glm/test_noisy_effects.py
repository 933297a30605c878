"""Poisson with fixed effects, on flows whose variance is far from Poisson's."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests import definitions
from tests.datasets import pyfixest
from yatchew_sm.inference.clustered import differencing as clustered
from yatchew_sm.models.estimators.glm import estimator

from .models import FAMILY, glm, quiet_libraries, working_problem

pytestmark = quiet_libraries


def flows(rng, units, bend=0.0):
    unit = np.repeat(np.arange(units), 4)
    x = rng.normal(size=len(unit))
    mean = np.exp(rng.normal(size=units)[unit] - x + bend * np.sin(3 * x))
    return pd.DataFrame({"y": mean * rng.gamma(0.5, 2, len(x)), "x": x, "unit": unit})


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["unit", None])
def test_dense_definition(rng, cluster, monkeypatch):
    monkeypatch.setattr(estimator, "MATERIAL_SHIFT", 0)
    table = flows(rng, 60)
    fit = smf.glm("y ~ x + C(unit)", table, family=FAMILY.Poisson()).fit(tol=1e-12)
    outcome, design, roots = working_problem(fit)
    scales = roots / np.exp(fit.params["x"] * table.x.to_numpy() / 2)
    labels = (table.unit if cluster else table.index).to_numpy()
    expected = definitions.clustered(
        outcome, design, table[["x"]].to_numpy(), labels, 9, scales=scales
    )
    options = {"het_robust": True, "diff_order": 9, "cluster": cluster or False}
    absorbed = pyfixest().fepois("y ~ x | unit", table, iwls_tol=1e-13)
    for model in (fit, absorbed):
        result = ys.linear_specification_yatchew(model, **options)
        assert (result.notes[-1], result.cluster) == (estimator.REWEIGHTED, cluster)
        assert_allclose(definitions.figures(result), expected, rtol=1e-5)

    monkeypatch.setattr(clustered, "EXACT_ROWS", 0)
    monkeypatch.setattr(clustered, "EXACT_CLUSTERS", 0)
    estimated = ys.linear_specification_yatchew(absorbed, **options)
    assert estimated.statistic == pytest.approx(expected[0], abs=0.15)


@pytest.mark.slow
def test_only_a_wrong_form_is_rejected(rng, monkeypatch):
    right, wrong = (pyfixest().fepois("y ~ x | unit", flows(rng, 3000, bend)) for bend in (0, 0.3))
    assert ys.linearity_scan(right).pvalue > 0.01
    assert ys.linearity_scan(wrong).pvalue < 1e-4
    monkeypatch.setattr(estimator, "MATERIAL_SHIFT", np.inf)
    assert ys.linearity_scan(right).pvalue < 1e-4


def test_few_effects_and_plain_logits_are_never_reweighted(table, monkeypatch):
    monkeypatch.setattr(estimator, "MATERIAL_SHIFT", 0)
    treated = glm("poisson", table.assign(treated=table.unit % 2), "x + treated + g")
    many = glm("logit", table.assign(part=table.unit // 2), "x + C(part) + C(period)")
    assert estimator.REWEIGHTED not in ys.linearity_scan(treated, cluster="unit").notes
    assert estimator.REWEIGHTED not in ys.linearity_scan(many).notes
    assert estimator.REWEIGHTED in ys.linearity_scan(many, cluster="unit").notes
