"""What pyfixest and linearmodels change on the way in: columns that they drop, and periods."""

import numpy as np
import pandas as pd
import pytest

import yatchew_sm as ys
from tests.datasets import ignore_cautions, panel, pyfixest

pytestmark = [
    pytest.mark.slow,
    ignore_cautions,
    pytest.mark.filterwarnings(r"ignore:\s*\d+ variables dropped"),
    pytest.mark.filterwarnings(r"ignore:\s*Variables have been fully absorbed"),
]


@pytest.fixture
def table(rng):
    return panel(rng, share=1)


@pytest.mark.parametrize("library", ["pyfixest", "linearmodels"])
def test_positions_are_those_of_the_fits_own_coefficients(table, library):
    if library == "pyfixest":
        fit = pyfixest().feols("y ~ fixed + x + z | unit", table)
        t_values = fit.tstat()
    else:
        units = table[["unit"]].astype("category")
        model = pytest.importorskip("linearmodels").AbsorbingLS
        fit = model(table.y, table[["fixed", "x", "z"]], absorb=units, drop_absorbed=True).fit()
        t_values = fit.tstats
    for position, name in enumerate(["x", "z"]):
        for key in (position, position - 2, name):
            result = ys.wald_test_nonlinear(fit, lambda b, key=key: b[key])
            assert result.statistic == pytest.approx(t_values[name] ** 2)
        assert ys.linear_specification_yatchew(fit, position).exog_cols == (name,)
        assert ys.check_estimate(fit, position).focus == name
        assert ys.estimate_curve(fit, position).variable == name
    with pytest.raises(ValueError, match="Use 0 to 1"):
        ys.check_estimate(fit, 2)
    with pytest.raises(ValueError, match="Use 0 to 1"):
        ys.wald_test_nonlinear(fit, lambda b: b[2])


@pytest.mark.parametrize("kind", ["DK", "NW"])
def test_wald_has_the_degrees_of_freedom_of_a_panel_hac_fit(table, kind):
    options = {"time_id": "period", "panel_id": "unit", "lag": 1}
    fit = pyfixest().feols("y ~ x + z | unit", table, vcov=kind, vcov_kwargs=options)
    result = ys.wald_test_nonlinear(fit, lambda b: b["z"])
    assert result.pvalue == pytest.approx(fit.pvalue()["z"], rel=1e-6)


def test_a_column_lost_to_its_scale(table):
    feols, tiny = pyfixest().feols, 1e-9 * table.z
    with pytest.raises(ValueError, match=r"dropped tiny as collinear.*standard deviation near 1"):
        ys.linearity_scan(feols("y ~ x + tiny", table.assign(tiny=tiny)))
    mended = feols("y ~ x + tiny", table.assign(tiny=(tiny - tiny.mean()) / tiny.std()))
    same = ys.linearity_scan("y ~ x + z", data=table)
    assert ys.linearity_scan(mended).pvalue == pytest.approx(same.pvalue)


@pytest.mark.skipif(pd.__version__.startswith("2.0."), reason="linearmodels then refuses periods")
def test_a_series_from_a_panel_with_periods(table):
    table["period"] = pd.PeriodIndex(
        [f"2020Q{1 + k % 4}" if k < 4 else f"2021Q{k - 3}" for k in table.period], freq="Q"
    )
    table = table.set_index(["unit", "period"])
    table.iloc[3, 0] = np.nan
    model = pytest.importorskip("linearmodels").PanelOLS
    fit = model.from_formula("y ~ x + EntityEffects", table.dropna()).fit()
    by_name = ys.chow_test(fit, "group", data=table)
    for series in (table.group, table.group.dropna().sample(frac=1, random_state=0)):
        assert ys.chow_test(fit, series).pvalue == by_name.pvalue
    clustered = ys.linearity_scan(fit, cluster=table.z // 1, data=table.reset_index())
    assert clustered.n_clusters == 8


@pytest.mark.parametrize(
    ("formula", "moved", "mean"),
    [
        ("y ~ a + b | x ~ z", ["a", "b"], 1e4),
        ("y ~ a + b | x ~ z", ["z"], 1e7),
        ("y ~ a + b + x", ["a", "b"], 1e7),
    ],
)
@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
def test_pyfixest_loses_digits_on_columns_far_from_zero(rng, formula, moved, mean):
    """It solves the normal equations, so how much it loses depends on the machine's rounding."""
    table = pd.DataFrame(3 * rng.normal(size=(600, 5)), columns=["a", "b", "z", "x", "y"])
    table["x"] += table.z
    table["y"] += table.x + table.a
    far = table.assign(**{name: table[name] + mean for name in moved})
    centred = far.assign(**{name: far[name] - far[name].mean() for name in moved})
    expected = tuple(ys.linearity_scan(pyfixest().feols(formula, table)))
    assert tuple(ys.linearity_scan(pyfixest().feols(formula, centred))) == pytest.approx(expected)

    fit = pyfixest().feols(formula, far)
    try:
        outcome = tuple(ys.linearity_scan(fit))
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert f"{' and '.join(moved)} lie far from zero" in outcome
        assert "Centre the variables" in outcome
    else:
        assert outcome == pytest.approx(expected, rel=1e-5)
