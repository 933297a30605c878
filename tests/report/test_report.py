import re
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.datasets import ignore_cautions, ignore_singular_fit, ols
from yatchew_sm import diagnose
from yatchew_sm.models.estimators import variance_tests

pytestmark = ignore_cautions


def test_findings_say_what_to_do(frame, rng):
    frame["y"] += 2 * np.sin(6 * frame.x) + frame.z * rng.normal(size=240) / 3
    form, spread, *_ = diagnose("y ~ z + x", data=frame).findings
    assert "wrong in x " in form
    assert 'cov_type="HC3"' in spread
    robust = smf.ols("y ~ z + x", frame).fit(cov_type="HC1")
    assert "variance does not" not in " ".join(diagnose(robust).findings)


def test_a_non_rejection_is_not_called_proof(fit):
    report = diagnose(fit, alpha=1e-6)
    assert set(report.to_frame().verdict) == {"no evidence"}
    (finding,) = report.findings
    assert finding.startswith("The scan finds no evidence against the functional form")
    assert "reject" in set(diagnose(fit, alpha=0.999).to_frame().verdict)


def test_an_influential_row_is_named(frame):
    frame.loc[17, ["x", "y"]] = 30, -40
    assert any(text.startswith("Row 17 ") for text in diagnose("y ~ x", data=frame).findings)


@pytest.mark.slow
@ignore_singular_fit
@pytest.mark.parametrize(
    ("formula", "rows", "skipped"),
    [
        ("y ~ d", 240, {"yatchew", "linearity_scan", "reset"}),
        ("y ~ g", 240, {"yatchew", "linearity_scan", "reset"}),
        ("y ~ x + z + w", 7, {"white", "goldfeld_quandt"}),
        ("y ~ x + I(x == x[0])", 240, set()),
        (
            "y ~ 1",
            240,
            {"yatchew", "linearity_scan", "reset", "breusch_pagan", "white", "white_fitted"}
            | {"goldfeld_quandt"},
        ),
    ],
)
def test_tests_that_do_not_apply_give_their_reason(frame, formula, rows, skipped):
    report = diagnose(formula, data=frame[:rows])
    table = report.to_frame()
    assert set(table.index[table.verdict == "not applicable"]) == skipped
    assert set(table.index[table.pvalue.isna()]) == skipped
    assert table.note.str.len().min() > 20
    assert not re.search(r"\bnan\b", str(report))
    assert "<img" in report.to_html()


@pytest.mark.slow
def test_fifty_regressors(rng):
    report = diagnose(ols(rng.normal(size=600), rng.normal(size=(600, 50))))
    table = report.to_frame()
    assert "1,326 terms" in table.note["white"]
    assert table.pvalue.drop("white").notna().all()
    assert len(report.plot().axes) == 16


def test_a_bug_is_not_reported_as_a_reason(fit, monkeypatch):
    def broken(*_):
        raise ValueError("a bug")

    monkeypatch.setattr(variance_tests, "white", broken)
    with pytest.raises(ValueError, match="a bug"):
        diagnose(fit)


def test_page_is_self_contained(fit):
    import matplotlib.pyplot as plt

    page = diagnose(fit).to_html()
    assert page.startswith("<!DOCTYPE html>")
    assert set(re.findall(r'(?:src|href)="(.{14})', page)) == {"data:image/png"}
    assert not plt.get_fignums()


def test_without_matplotlib(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    report = diagnose(fit)
    assert "pip install matplotlib" in report.to_html()
    assert "<table" in report.to_html()
    with pytest.raises(ImportError, match="pip install matplotlib"):
        report.plot()


@pytest.mark.slow
def test_save_chooses_the_format(fit, tmp_path):
    report = diagnose(fit)
    for name, text in (
        ("r.html", report.to_html()),
        ("r.tex", report.to_latex()),
        ("r.TXT", str(report)),
    ):
        report.save(str(tmp_path / name))
        assert (tmp_path / name).read_text(encoding="utf-8") == text + "\n"
    report.save(tmp_path / "r.csv")
    assert list(pd.read_csv(tmp_path / "r.csv").pvalue) == pytest.approx(
        list(report.to_frame().pvalue)
    )
    with pytest.raises(ValueError, match=r"End it in \.html"):
        report.save(tmp_path / "r.docx")


@pytest.mark.parametrize("alpha", [0, 1, 5, np.nan, "0.05"])
def test_bad_alpha(fit, alpha):
    with pytest.raises((TypeError, ValueError), match="alpha must"):
        diagnose(fit, alpha=alpha)
