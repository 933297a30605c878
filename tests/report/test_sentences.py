"""Each sentence is true of its fit, is said only where it applies, and gives advice that runs."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import yatchew_sm as ys
from tests.datasets import load, pyfixest, seeds, words
from tests.models.glm.models import quiet_libraries
from yatchew_sm.output.words import p_clause

pytestmark = quiet_libraries

# How a sentence names a row of the scan that is not one regressor's.
PHRASES = {
    r"\((p [=<] [^)]+)\), but no one regressor": ["(joint)"],
    r"combine \((p [=<] [^)]+)\)": ["(pairs)", "(groups)"],
    r"linear predictor \((p [=<] [^)]+)\)": ["(link)"],
}


def assert_pvalues_are_their_rows(scan):
    text, pvalues = words(scan).partition(" ===== ")[0], scan.to_frame().pvalue.dropna()
    phrases = PHRASES | {rf"\b{re.escape(x)} \((p [=<] [^)]+)\)": [x] for x in pvalues.index}
    phrases[r"against the functional form \((p [=<] [^)]+)\)"] = [pvalues.idxmin()]
    checked = 0
    for pattern, rows in phrases.items():
        for quoted in re.findall(pattern, text):
            assert quoted in [p_clause(pvalues[row]) for row in rows if row in pvalues]
            checked += 1
    assert checked == len(re.findall(r"\bp [=<] ", text)) > 0


def test_californian_schools():
    schools = load("R:AER/CASchools").eval("score = (read + math) / 2\nsize = students / teachers")
    scan = ys.linearity_scan("score ~ size + english + income", data=schools, cluster=False)
    assert "wrong in income (p = " in words(scan)
    assert_pvalues_are_their_rows(scan)


@pytest.mark.slow
@settings(max_examples=60)
@given(seeds, st.lists(st.sampled_from([0, 0.2, 0.6]), min_size=5, max_size=5), st.booleans())
def test_each_pvalue_in_a_sentence_is_that_of_its_row(seed, sizes, is_logit):
    rng = np.random.default_rng(seed)
    (x, z), d = rng.normal(size=(2, 500)), rng.integers(0, 2, 500)
    faults = np.array([x**2, np.abs(z), x * z, x * d, np.sin(3 * x) * np.sin(3 * z)])
    latent = x + z + d + sizes @ faults + rng.normal(size=500)
    table = pd.DataFrame({"x": x, "z": z, "d": d, "y": 1 * (latent > 1) if is_logit else latent})
    formula = "y ~ x + z + d"
    fit = smf.logit(formula, table).fit(disp=False) if is_logit else smf.ols(formula, table).fit()
    assert_pvalues_are_their_rows(ys.linearity_scan(fit, cluster=False))


def test_shares_with_frequency_weights_are_sent_to_var_weights(rng):
    x, trials = rng.normal(size=300), rng.integers(5, 30, 300)
    shares = rng.binomial(trials, special.expit(x)) / trials

    def fit(**weights):
        return sm.GLM(shares, sm.add_constant(x), sm.families.Binomial(), **weights).fit()

    with pytest.raises(ValueError, match="var_weights") as refusal:
        ys.linearity_scan(fit(freq_weights=trials))
    assert "repeat" not in str(refusal.value)
    assert ys.linearity_scan(fit(var_weights=trials)).pvalue > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_hump_in_the_only_regressor_is_not_blamed_on_the_link(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, 800)
    table = pd.DataFrame({"x": x, "y": rng.binomial(1, special.expit(1 - x**2))})
    fit = smf.logit("y ~ x", table).fit(disp=False)
    assert "wrong in x" in words(ys.linearity_scan(fit))
    assert "another link" not in words(ys.linearity_scan(fit)) + words(ys.diagnose(fit))


@pytest.mark.slow
@pytest.mark.parametrize("times", ["year", "date"])
def test_the_advice_on_serial_correlation_runs_in_pyfixest(rng, times):
    table = pd.DataFrame({"x": rng.normal(size=200), "year": np.arange(1800, 2000)})
    table["date"] = pd.date_range("2000", periods=200)
    table["y"] = table.x + np.convolve(rng.normal(size=207), np.ones(8), "valid")
    advice = words(ys.diagnose(pyfixest().feols("y ~ x", table), time_order=times))
    options = eval("dict({})".format(re.search(r'vcov="NW".*?}', advice)[0]))
    if "as a column named step" in advice:
        table["step"] = table[times].rank().astype(int)
    theirs = smf.ols("y ~ x", table).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert_allclose(pyfixest().feols("y ~ x", table, **options).se(), theirs.bse, rtol=0.02)


def test_a_code_with_its_own_dummy_does_not_weigh_heavily(frame):
    coded = frame.assign(x=frame.x.mask(frame.index < 12, 999), unknown=1 * (frame.index < 12))
    assert "weigh heavily" in words(ys.diagnose("y ~ x + z + d", data=coded))
    assert "weigh heavily" not in words(ys.diagnose("y ~ x + z + d + unknown", data=coded))


@pytest.fixture
def flows(frame, rng):
    return frame.assign(y=np.exp(6 + frame.x + rng.normal(size=len(frame))))


def test_ppml_influence_does_not_depend_on_the_outcomes_units(flows):
    def fit(unit, **options):
        table = flows.assign(y=flows.y * unit)
        return smf.glm("y ~ x + z", table, family=sm.families.Poisson()).fit(**options)

    quasi = fit(1, scale="X2").get_influence(observed=False).cooks_distance[0]
    for unit in (1e-6, 1, 1e3):
        assert_allclose(ys.diagnose(fit(unit)).influence.cooks_distance.max(), max(quasi), 1e-4)


def test_printed_distances_allow_for_overdispersion(flows):
    flows.loc[7, ["x", "y"]] = 3, 3 * flows.y.max()
    model = smf.glm("y ~ x + z", flows.assign(y=flows.y.round()), family=sm.families.Poisson())
    quasi = max(model.fit(scale="X2").get_influence(observed=False).cooks_distance[0])
    text = words(ys.diagnose(model.fit()), full=True)
    in_table = re.search(r"studentized -+ 7 (\S+)", text)[1]
    assert float(in_table) == pytest.approx(quasi, rel=1e-3)
    in_words = re.search(r"Cook's distance (\S+), allowing for overdispersion", text)[1]
    assert in_words == f"{quasi:.3g}"


def test_a_linear_probability_model_is_not_asked_to_be_normal(frame):
    report = ys.diagnose("d ~ x + z", data=frame)
    assert report.to_frame().verdict["jarque_bera"] == "not applicable"
    assert "normal" not in " ".join(report.findings)
    assert "Q-Q" not in report.to_html()


def test_dummies_share_one_note_and_have_no_blank_rows(frame, rng):
    names = [f"d{k}" for k in range(13)]
    table = frame.assign(**{name: rng.integers(0, 2, len(frame)) for name in names})
    scan = ys.linearity_scan(f"y ~ x + {' + '.join(names)}", ["x", *names], data=table)
    assert not [line for line in str(scan).splitlines() if line.strip() in names]
    assert words(scan).count(scan.to_frame().note["d0"]) == 1


def test_the_log_of_one_more_is_called_so():
    formula = "np.log(wage) ~ experience + education + gender"
    suggestion = ys.suggest_form(formula, data=load("R:AER/CPS1985"))
    assert "np.log1p(experience)" in suggestion.formula
    assert "the log of 1 + experience" in words(suggestion)
