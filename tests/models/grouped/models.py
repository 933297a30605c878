"""Grouped fits of the `table` fixture, and the pooled clustered fits that they should equal."""

import numpy as np  # noqa: F401 - for the formulas
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import yatchew_sm as ys

FAMILY = sm.families
# A mixed model on a small sample often ends at a boundary, and says so.
quiet_libraries = pytest.mark.filterwarnings(
    "ignore:::statsmodels",
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning",
    "ignore::DeprecationWarning:formulaic",
)


def mixed(formula, table, **options):
    return smf.mixedlm(formula, table, **{"groups": "unit"} | options).fit()


def gee(formula, table, family=None, **options):
    options = {"family": family, "cov_struct": sm.cov_struct.Exchangeable()} | options
    return smf.gee(formula, "unit", table, **options).fit()


def pooled_glm(formula, table, family, **options):
    return smf.glm(formula, table, family=family, **options).fit(tol=1e-12)


def assert_same_tests(fit, pooled, **options):
    """`options` are for the pooled fit."""
    for order in (1, 2):
        ours = ys.linear_specification_yatchew(fit, "x", order=order, diff_order=5)
        theirs = ys.linear_specification_yatchew(pooled, "x", order=order, diff_order=5, **options)
        assert tuple(ours) == pytest.approx(tuple(theirs), rel=1e-6)
        assert ours.n_clusters == theirs.n_clusters
    ours, theirs = ys.linearity_scan(fit), ys.linearity_scan(pooled, **options)
    pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame(), rtol=1e-5)
