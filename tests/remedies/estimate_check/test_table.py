import re

import numpy as np
import pytest
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions

pytestmark = ignore_cautions


@pytest.fixture
def fits(confounded):
    groups = {"groups": confounded.unit}
    return {
        "short": smf.ols("y ~ d + x", confounded).fit(),
        "long": smf.ols("y ~ d + x + z * g", confounded).fit(cov_type="cluster", cov_kwds=groups),
    }


def test_each_figure_is_that_of_the_single_call(fits):
    frame = ys.specification_table(fits, "d").to_frame()
    assert list(frame) == ["short", "long"]
    for title, fit in fits.items():
        column, check = frame[title], ys.check_estimate(fit, "d")
        estimates = check.to_frame()[["estimate", "se"]].to_numpy().ravel().tolist()
        estimates[1] = pytest.approx(fit.bse["d"])
        assert column[["fitted", "fitted_se", "flexible", "flexible_se"]].tolist() == estimates
        assert column.shift_pvalue == check.pvalue
        yatchew = ys.linear_specification_yatchew(fit, het_robust=True)
        assert column.yatchew_pvalue == pytest.approx(yatchew.pvalue)
        assert column.scan_pvalue == ys.linearity_scan(fit).pvalue
        assert (column.suspect, column.nobs) == ("x", 900)
    assert np.isnan(frame.short.n_clusters)
    assert frame.long.n_clusters == 90


def test_latex_is_a_bare_booktabs_tabular(fits):
    first, *lines, last = ys.specification_table(fits, "d").to_latex().splitlines()
    assert (first, last) == (r"\begin{tabular}{lrr}", r"\end{tabular}")
    assert (lines[0], lines[-1]) == (r"\toprule", r"\bottomrule")
    assert all(re.fullmatch(r"\\\w+rule|[^&]*&[^&]*&[^&]*\\\\", line) for line in lines)


def test_labels(fits):
    models = list(fits.values())
    assert list(ys.specification_table(models).to_frame()) == ["(1)", "(2)"]
    assert list(ys.specification_table(models, labels=["A", "B"]).to_frame()) == ["A", "B"]
    renamed = ys.specification_table(fits, "d", labels={"d": "Treated", "x": "Age"})
    cells = renamed.to_frame(formatted=True)
    assert cells.index[0] == "Treated, as fitted"
    assert cells.loc["Main suspect"].tolist() == ["Age", "Age"]


def test_without_a_focus_there_are_only_the_tests(fits):
    assert ys.specification_table(fits).to_frame().index[0] == "yatchew_pvalue"


def test_a_test_that_does_not_apply_is_blank_with_a_note(confounded):
    table = ys.specification_table(["y ~ d", "y ~ d + w"], "d", data=confounded)
    assert table.to_frame().loc["scan_pvalue"].isna().tolist() == [True, False]
    assert table.notes[0].startswith("In column (1): The scan does not apply.")


@pytest.mark.slow
def test_the_table_says_which_columns_are_not_coefficients(confounded, fits):
    logit = smf.logit("event ~ d + x", confounded).fit(disp=False)
    latex = ys.specification_table([fits["short"], logit], "d").to_latex()
    assert "What is shown & estimate & average effect" in latex


def test_bad_arguments(fits):
    with pytest.raises(ValueError, match="In column short: The focus must be a regressor"):
        ys.specification_table(fits, "z")
    with pytest.raises(ValueError, match="1 headings for 2 fits"):
        ys.specification_table(fits, labels=["A"])
    with pytest.raises(ValueError, match="empty"):
        ys.specification_table([])
    with pytest.raises(TypeError, match="a list or a dict"):
        ys.specification_table(fits["short"])
