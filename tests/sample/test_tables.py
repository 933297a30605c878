"""Table libraries, dates, and formulas that do not run."""

import datetime
import re
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions, ignore_singular_fit
from yatchew_sm import linear_specification_yatchew as yatchew

pytestmark = [ignore_cautions, ignore_singular_fit]
LEVELS = ["c", "a", "b"]


@pytest.fixture
def dated(frame):
    hours = pd.date_range("2021-01-01", periods=240, freq="37h", tz="Asia/Tokyo")
    return frame.assign(
        t=hours,
        naive=hours.tz_localize(None),
        day=hours.date,
        period=pd.period_range("2001-01", periods=240, freq="M"),
        wait=hours - hours[0],
        g=pd.Categorical(frame.g, LEVELS, ordered=True),
    )


def as_polars(dated):
    return pl.DataFrame(
        {
            "y": dated.y.to_numpy(),
            "x": dated.x.to_numpy(),
            "g": pl.Series(list(dated.g), dtype=pl.Enum(LEVELS)),
            "t": pl.Series(dated.t.dt.tz_convert(None).to_numpy())
            .dt.replace_time_zone("UTC")
            .dt.convert_time_zone("Asia/Tokyo"),
            "unused": [{"a": 1, "b": [2]}] * 240,
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize("library", ["polars", "polars alone", "arrow", "arrow dtypes", "dict"])
def test_category_order_and_time_zone_are_kept(dated, monkeypatch, library):
    formula = "y ~ x + g + t.dt.hour"
    expected = smf.ols(formula, dated).fit().tvalues ** 2
    arrow = pa.Table.from_pandas(dated[["y", "x", "g", "t"]])
    data = {
        "polars": lambda: as_polars(dated),
        "polars alone": lambda: as_polars(dated),
        "arrow": lambda: arrow,
        "arrow dtypes": lambda: arrow.to_pandas(types_mapper=pd.ArrowDtype),
        "dict": lambda: {**as_polars(dated).to_dict(), "unused": np.eye(3)},
    }[library]()
    if library == "polars alone":

        def needs_pyarrow(*_):
            raise ModuleNotFoundError("pyarrow")

        monkeypatch.setattr(pl.Series, "to_pandas", needs_pyarrow)
    for name in ("g[T.a]", "t.dt.hour"):
        result = ys.wald_test_nonlinear(formula, lambda b, name=name: b[name], data=data)
        assert result.statistic == pytest.approx(expected[name])


def test_only_the_columns_in_use_are_converted(dated, monkeypatch):
    converted, to_pandas = set(), pl.Series.to_pandas

    def recording(column):
        converted.add(column.name)
        return to_pandas(column)

    monkeypatch.setattr(pl.Series, "to_pandas", recording)
    ys.diagnose("y ~ np.log(x)", data=as_polars(dated), time_order="t", cluster=False)
    assert converted == {"y", "x", "t"}


def test_a_polars_enum_orders_the_rows_by_its_levels(dated):
    expected = ys.diagnose("y ~ x", data=dated, variance_by="g").to_frame()
    data = as_polars(dated)
    for choice in ("g", data["g"]):
        found = ys.diagnose("y ~ x", data=data, variance_by=choice).to_frame()
        assert found.statistic["goldfeld_quandt"] == expected.statistic["goldfeld_quandt"]


def test_row_names_survive_arrow_and_a_dict_of_series(frame):
    frame.loc[17, "y"] = 99
    named = frame.rename("r{}".format)
    shuffled = {"y": named.y, "x": named.x.sample(frac=1, random_state=0)}
    expected = tuple(yatchew("y ~ x", data=frame))
    for data in (pa.Table.from_pandas(named), shuffled):
        assert ys.diagnose("y ~ x", data=data).influence.index[0] == "r17"
        assert tuple(yatchew("y ~ x", data=data)) == pytest.approx(expected)


def test_a_column_named_by_a_python_string(frame):
    chosen = "x"  # noqa: F841 - the formula reads it
    result = yatchew("y ~ Q(chosen)", "x", order=2, data=frame)
    assert tuple(result) == pytest.approx(tuple(yatchew("y ~ x", order=2, data=frame)))
    numbered = yatchew("y ~ Q(0)", "0", order=2, data=frame.rename(columns={"x": 0}))
    assert tuple(numbered) == tuple(result)


@pytest.mark.parametrize("column", ["t", "naive", "period"])
def test_parts_of_a_date(dated, column):
    stored = dated.assign(month=dated[column].dt.month, year=dated[column].dt.year)
    result = ys.linearity_scan(f"y ~ x + {column}.dt.month + {column}.dt.year", data=dated)
    expected = ys.linearity_scan("y ~ x + month + year", data=stored)
    assert tuple(result) == pytest.approx(tuple(expected))


@pytest.mark.slow
@pytest.mark.parametrize("column", ["t", "naive", "day", "period"])
@pytest.mark.parametrize("term", ["C({})", "{}"])
def test_repeated_dates_are_a_factor(dated, engine, column, term):
    panel = dated.assign(code=np.arange(240) % 6)
    panel[column] = dated[column].iloc[panel.code].set_axis(panel.index)
    result = yatchew(f"y ~ x + {term.format(column)}", data=panel)
    assert tuple(result) == pytest.approx(tuple(yatchew("y ~ x + C(code)", data=panel)))
    assert any("convert the date" in note for note in result.notes) == (term == "{}")
    if term == "{}":
        with pytest.raises(ValueError, match="convert the date"):
            yatchew(f"y ~ {column}", data=panel)


@pytest.mark.parametrize(
    ("column", "trend"),
    [
        ("t", "(t - t.min()).dt.days"),
        ("naive", "(naive - naive.min()).dt.days"),
        ("day", "day.map(datetime.date.toordinal)"),
        ("period", "period.astype('int64')"),
        ("wait", "wait.dt.total_seconds()"),
    ],
)
def test_a_date_as_a_regressor_is_refused_until_it_is_a_number(dated, engine, column, trend):
    with pytest.raises(ValueError, match=f"{column} holds dates.*convert the date"):
        ys.linearity_scan(f"y ~ x + {column}", data=dated)
    assert len(ys.linearity_scan(f"y ~ x + I({trend})", data=dated).exog_cols) == 2


def test_many_nearly_distinct_dates_are_refused_before_their_dummies_are_built(rng):
    seconds = rng.integers(0, 10**7, 10**6)
    table = {"y": rng.normal(size=10**6), "t": seconds.astype("datetime64[s]")}
    with pytest.raises(ValueError, match="convert the date"):
        yatchew("y ~ t", data=table)


def test_a_fit_with_a_dummy_for_every_date(dated):
    with pytest.raises(ValueError, match="convert the date"):
        ys.diagnose(smf.ols("y ~ x + naive", dated).fit())


@pytest.mark.slow
@pytest.mark.parametrize("column", ["t", "naive", "day", "period", "wait", "clock"])
def test_a_date_orders_the_rows(dated, column):
    clock = [datetime.time(k // 60, k % 60) for k in range(240)]
    table = dated.assign(step=np.arange(240), clock=clock).sample(frac=1, random_state=0)
    for order in (1,) if column == "day" else (1, 2):  # The days are unevenly spaced.
        result = yatchew("y ~ x", column, order=order, data=table)
        assert tuple(result) == pytest.approx(
            tuple(yatchew("y ~ x", "step", order=order, data=table))
        )
    table.loc[5, column] = None
    with pytest.raises(ValueError, match="1 missing values"):
        yatchew("y ~ x", column, data=table)


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ .", "List the terms with + between them"),
        ("y ~ my x", 'write Q("my x")'),
        ("y ~ x.1", 'write Q("x.1")'),
        ("y ~ Sepal.Length", 'write Q("Sepal.Length")'),
        ("y ~ x + class", 'write Q("class")'),
        ("y ~ no such", 'Q("my x") for a name with a space'),
        ("y ~ log(x)", "np.log(x)"),
        ("y ~ ln(x)", "np.log(x)"),
        ("y ~ factor(z)", "C(g) for a factor"),
        ("y ~ mine(x)", "Define or import it"),
        ("g ~ x", "not one column of numbers"),
        ("y + w ~ x", "not one column of numbers"),
        ("y ~ x | g", "absorb="),
        ("y ~ np.log(g)", "g has text such as"),
    ],
)
def test_errors_name_the_remedy(frame, formula, remedy):
    table = frame.assign(**dict.fromkeys(["my x", "x.1", "Sepal.Length", "class"], frame.w))
    with pytest.raises(ValueError, match=re.escape(remedy)):
        yatchew(formula, data=table)


def test_an_error_quotes_its_cause_whatever_the_words(frame, engine):
    def mine(values):
        raise RuntimeError("name 'x' is zero-size, says my own function")

    with pytest.raises(ValueError, match="says my own function") as caught:
        yatchew("y ~ mine(x)", data=frame)
    assert not re.search("Unknown|Too few rows", str(caught.value))


def test_only_the_first_unknown_name_is_reported(frame, engine):
    table = frame.assign(**{"x.1": frame.w})
    term = "x.1" if engine == "formulaic" else "Q('x.1')"
    with pytest.raises(ValueError, match="Unknown column 'first'") as caught:
        yatchew(f"y ~ {term} + first + second", data=table)
    assert "column 'second'" not in str(caught.value)


def test_numpy_must_be_imported(frame, monkeypatch):
    monkeypatch.delattr(sys.modules[__name__], "np")
    with pytest.raises(ValueError, match="import numpy as np"):
        yatchew("y ~ np.sin(x)", data=frame)


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ log(x)", "y ~ x.1", "y ~ poly(x, 2) + {z * 2}"])
def test_what_smf_ols_runs_runs_here(frame, engine, formula):
    table = frame.assign(**{"x.1": frame.x * frame.w})
    try:
        fit = smf.ols(formula, table).fit()
    except Exception:  # noqa: BLE001 - patsy raises several kinds
        with pytest.raises(ValueError, match=r"formula|name"):
            yatchew(formula, data=table)
    else:
        assert tuple(yatchew(formula, data=table)) == pytest.approx(tuple(yatchew(fit)))
