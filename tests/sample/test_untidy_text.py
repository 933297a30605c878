"""Labels and numbers as they come out of spreadsheets, CSV files and Stata."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions, pyfixest

pytestmark = ignore_cautions
TWINS = 'such as "TOWN 0" and "Town 0 ", and each of its 18 different values'


@pytest.fixture
def towns(frame):
    names = pd.Series([f"Town {k % 6}" for k in range(len(frame))])
    third = frame.index // 6 % 3
    messy = names.where(third != 1, names.str.upper()).where(third != 2, names + " ")
    return frame.assign(tidy=names, town=messy)


def about_text(result):
    return [one for one in result.warnings if "fit again." in one]


@pytest.mark.slow
@pytest.mark.parametrize(
    "run",
    [
        lambda t: ys.linearity_scan("y ~ x", data=t, cluster="town"),
        lambda t: ys.linearity_scan("y ~ x", data=t, cluster=t.town.to_numpy()),
        lambda t: ys.diagnose("y ~ x + z", data=t, absorb="town", cluster="town", focus="x"),
        lambda t: ys.suggest_form("y ~ x", data=t, absorb=[t.town.tolist()]),
        lambda t: ys.check_estimate(smf.ols("y ~ d + x + C(town)", t).fit(), "d"),
        lambda t: ys.collinearity("y ~ x + town", data=t.astype({"town": "category"})),
        lambda t: ys.linearity_scan(smf.gee("y ~ x", "town", t).fit()),
        lambda t: ys.chow_test("y ~ x", "town", data=t),
        lambda t: ys.estimate_curve("y ~ x", "x", data=pd.concat([t, t]), by="town"),
    ],
)
def test_labels_that_differ_by_case_or_spaces(towns, run):
    (warning,) = about_text(run(towns))
    assert TWINS in warning
    tidied = towns.town.astype("string").str.lower().str.split().str.join(" ")
    assert not about_text(run(towns.assign(town=tidied)))


@pytest.mark.slow
def test_labels_in_other_libraries(towns):
    pf, lm = pyfixest(), pytest.importorskip("linearmodels")
    panel = towns.assign(time=towns.index).set_index(["town", "time"])
    for fit in (
        pf.feols("y ~ x | town", towns, vcov="hetero"),
        pf.feols("y ~ x | town^d", towns, vcov="hetero"),
        pf.feols("y ~ x", towns, vcov={"CRV1": "town"}),
        lm.PanelOLS.from_formula("y ~ x + EntityEffects", panel).fit(),
        lm.AbsorbingLS(towns.y, towns[["x"]], absorb=towns[["town"]].astype("category")).fit(),
    ):
        (warning,) = about_text(ys.linearity_scan(fit))
        assert TWINS in warning


def test_a_number_and_its_text_are_one_label(frame):
    labels = pd.Series(np.arange(240) % 10, dtype=object)
    labels[:100] = labels[:100].map(str)
    (warning,) = ys.linear_specification_yatchew("y ~ x", data=frame, cluster=labels).warnings
    assert 'such as "0" and 0, and each of its 20 different values' in warning


def test_statas_blank_string(towns):
    saved = io.BytesIO()
    towns.assign(town=towns.tidy.mask(towns.index < 30)).to_stata(saved)
    saved.seek(0)
    with pytest.warns(ys.FitWarning, match='town has text such as "", .* drop their rows'):
        ys.linearity_scan("y ~ x", data=pd.read_stata(saved), cluster="town")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spell", "examples"),
    [
        (lambda k: f"{k / 2}".replace(".", ","), '"0,0"'),
        (lambda k: f"${k * 1000:,}", '"$0"'),
        (lambda k: f"{k + 1}.000,5", '"1.000,5"'),
        (lambda k: f"{k + 1},00,000", '"1,00,000"'),
        (lambda k: f"{k}%", '"0%"'),
        (lambda k: f"{k + 20}", '"20"'),
        (lambda k: f"{k}" if k else ".", '"1" and "."'),
        (lambda k: f"{k + 20}" if k else "refused", '"21" and "refused"'),
        (lambda k: f"{k / 2}" if k else "<0.5", '"0.5" and "<0.5"'),
        (lambda k: f"{k / 2}", '"0.0"'),
        (lambda k: f"{1.47 + k / 100:.2f} m", '"1.47 m"'),
        (lambda k: f"{60 + k}kg" if k else "", '"61kg" and ""'),
        (lambda k: f"{20.5 + k} kg/m2", '"20.5 kg/m2"'),
    ],
)
def test_numbers_read_as_text(frame, engine, spell, examples):
    frame["size"] = [spell(k % 20) for k in frame.index]
    result = ys.collinearity(smf.ols("y ~ x + size", frame).fit())
    assert result.warnings == (
        f"size has text such as {examples}, and each of its 20 different values counts as a level. "
        "Convert it to plain numbers, or write it in C() if you mean a factor. Then fit again.",
    )
    finding = result.to_dict()["findings"][0]
    assert (finding["kind"], finding["variables"]) == ("untidy_text", ["size"])
    assert not any("numbers" in one for one in ys.collinearity("y ~ C(size)", data=frame).warnings)


def test_a_missing_label_is_no_spelling(frame):
    frame.loc[0, "g"], frame.loc[1, "g"] = "A", np.nan
    (warning,) = ys.collinearity(smf.ols("y ~ x + g", frame).fit()).warnings
    assert 'g has text such as "A" and "a", and each of its 4 different values' in warning


def test_an_accent_that_is_encoded_in_two_ways(frame):
    frame["g"] = frame.g.map({"a": "Z\u00fcrich", "b": "Zu\u0308rich", "c": "Bern"})
    (warning,) = ys.collinearity("y ~ x + g", data=frame).warnings
    assert "give them one spelling" in warning


def test_the_cell_that_made_the_outcome_text_is_shown(frame):
    frame["y"] = frame.y.map(str).mask(frame.index == 7, "#VALUE!").mask(frame.index == 2)
    with pytest.raises(ValueError, match='y has text such as "#VALUE!"'):
        ys.linearity_scan("y ~ x", data=frame)


def test_whole_numbers_that_pandas_holds_as_objects(frame):
    frame["age"] = pd.Series(20 + frame.index % 40, dtype=object)
    with pytest.warns(ys.FitWarning, match="age has text such as 20, and each of its 40"):
        ys.linear_specification_yatchew("y ~ x + age", data=frame)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%d%b%Y"])
def test_dates_as_text_get_the_note_that_real_dates_do(frame, spelling):
    frame["day"] = pd.Timestamp("2021-01-01") + pd.to_timedelta(frame.index % 15, "D")
    frame["year"] = (2019 + frame.index % 2).astype(str)
    expected = ys.linear_specification_yatchew("y ~ x + day + year", data=frame).notes
    frame["day"] = frame.day.dt.strftime(spelling)
    assert ys.linear_specification_yatchew("y ~ x + day + year", data=frame).notes == expected
    assert [note.split()[0] for note in expected if "its own dummy" in note] == ["day"]


@pytest.mark.slow
@pytest.mark.parametrize("square", ["z^2", "z**2", "I(z^2)"])
def test_a_misread_power_in_a_linearmodels_formula(frame, square):
    lm, table = pytest.importorskip("linearmodels"), frame.astype({"z": int})
    table["v"] = table.x + table.w
    fit = lm.IV2SLS.from_formula(f"y ~ 1 + z + {square} + [v ~ x]", table).fit()
    with pytest.warns(ys.FitWarning, match="not a power"):
        ys.linear_specification_yatchew(fit)
    fit = lm.IV2SLS.from_formula("y ~ 1 + z + I(z**2) + [v ~ x]", table).fit()
    assert not ys.linear_specification_yatchew(fit).warnings


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [("y ~ x + i.g", "C(g)"), ("y ~ x#z", "x:z"), ("y/w ~ x", "I(y / n)"), ("y ~ ln(x)", "np.log")],
)
def test_a_formula_in_statas_habits_is_told_what_to_write(frame, formula, remedy):
    with pytest.raises(ValueError, match=re.escape(remedy)):
        ys.linearity_scan(formula, data=frame)


def test_day_first_dates_as_the_time_order(frame):
    real = pd.date_range("2021-01-01", periods=len(frame))
    frame["date"] = real.strftime("%d/%m/%Y")
    with pytest.raises(TypeError, match=r"no natural order.*dayfirst"):
        ys.linearity_scan("y ~ x", data=frame, time_order="date")
    frame["date"] = pd.to_datetime(frame.date, dayfirst=True)
    found, expected = (ys.linearity_scan("y ~ x", data=frame, time_order=t) for t in ("date", real))
    assert found.statistic == expected.statistic


@pytest.mark.parametrize(
    "levels",
    [
        ["2019", "2020", "2021"],
        ["0", "1", "2", "3+"],
        [*map(str, range(1, 13))],
        [f"{k:02}" for k in range(1, 20)],
        ["0-9", "10-19", "20+"],
        ["1", "2", "no", "yes"],
        ["AA", "Aa", "aa"],
        [*map(str, range(20)), "7a"],
        [f"Grade {k}" for k in range(1, 15)],
        ["1st", "2nd", "3rd"],
        [f"{k}th" for k in range(4, 21)],
        ["18-24", "25-34", "35-49", "50+"],
        ["02139", "10027", "60637", "94305", "unknown"],
        ["0.5 mg", "1 mg", "2.5 mg"],
        [f"{k} {name}" for k, name in enumerate("abcdefghijklmno")],
        [f"{day:02}.01.2021" for day in range(1, 20)],
    ],
)
def test_text_that_is_meant_as_a_factor(frame, rng, levels):
    frame["kind"] = rng.choice(levels, len(frame))
    assert not ys.collinearity("y ~ x + kind", data=frame).warnings


@pytest.mark.parametrize(
    "run",
    [
        lambda t: ys.diagnose("y ~ x + distinct", data=t),
        lambda t: ys.check_estimate("y ~ x + size", "size", data=t),
        lambda t: ys.linear_specification_yatchew("y ~ size", data=t),
        lambda t: ys.linearity_scan("y ~ np.log(size)", data=t),
    ],
)
def test_an_error_that_text_causes_says_so(frame, run):
    frame = frame.assign(distinct=frame.w.map(str), size=(frame.z + 0.5).map(str))
    with pytest.raises(ValueError, match=r"has text.*onvert it to plain numbers"):
        run(frame)


def test_a_negative_two_way_variance(rng):
    """Each cell's errors offset the others in its row and its column."""
    first, second = np.divmod(np.arange(144) % 36, 6)
    y = (-1.0) ** (first + second) + 0.1 * rng.normal(size=144)
    model = sm.OLS(y, sm.add_constant(rng.normal(size=144)))
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": np.column_stack([first, second])})
    with pytest.raises(ValueError, match=r"negative variance. Two-way.*that dimension alone"):
        ys.wald_test_nonlinear(fit, lambda b: b[0])
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": first})
    assert ys.wald_test_nonlinear(fit, lambda b: b[0]).pvalue == pytest.approx(fit.pvalues[0])
