"""`to_dict`, and the report as JSON."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load
from tests.test_interface import one_of_each
from yatchew_sm.output.findings.kinds import Finding

pytestmark = ignore_cautions
TESTS = Path(__file__).parents[1]


@pytest.fixture
def fit(rng):
    table = pd.DataFrame({"x": rng.normal(size=300), "d": rng.integers(2, size=300)})
    table["y"] = table.d + table.x**2 + np.exp(table.x / 2) * rng.normal(size=300)
    return smf.ols("y ~ d + x", table).fit()


def strictly(values):
    """Through JSON as other languages read it, which has no NaN."""
    return json.loads(json.dumps(values, allow_nan=False))


@pytest.mark.slow
def test_every_result_is_plain_values_and_keeps_them_when_stored(fit):
    for result in one_of_each(fit):
        values = result.to_dict()
        assert strictly(values) == values == pickle.loads(pickle.dumps(result)).to_dict()
        assert values["result"] == type(result).__name__
        assert values.get("pvalue") == getattr(result, "pvalue", None)
        assert len(values["table"]) == len(result.to_frame())
        assert not {"path", "resid"} & values.keys()
        warned = [one["text"] for one in values["findings"] if one["is_warning"]]
        assert warned == list(result.warnings)


def test_the_reports_file(fit, tmp_path):
    report = ys.diagnose(fit, focus="d")
    report.save(tmp_path / "report.json")
    values = json.loads((tmp_path / "report.json").read_text(encoding="utf-8"))
    assert [(one["kind"], one["variables"]) for one in values["findings"]] == [
        ("estimate_holds", ["d"]),
        ("wrong_form", ["x"]),
        ("variance_not_constant", []),
    ]
    assert [one["text"] for one in values["findings"]] == list(report.findings)
    assert values["scan"]["pvalue"] == report.scan.pvalue
    assert values["suggestion"]["changes"][0]["term"] == report.suggestion.changes.term[0]
    first = values["table"][0]
    assert (first["index"], first["df"]) == ({"test": "yatchew"}, None)
    assert first["pvalue"] == report.to_frame().pvalue.iloc[0]


def test_labels_of_any_type_and_name(rng):
    days = pd.date_range("2020-01-01", periods=2)
    table = pd.DataFrame({"se": rng.normal(size=200), "día": days[rng.integers(2, size=200)]})
    table["y"] = table.se + rng.normal(size=200)
    curve = ys.estimate_curve("y ~ se", "se", data=table, by="día", at=[0.5])
    row = strictly(curve.to_dict())["table"][0]
    assert row["index"]["se"] == 0.5
    assert row["index"]["día"].startswith("2020-01-01")
    assert row["se"] == curve.to_frame().se.iloc[0]


def test_a_warning_names_its_column():
    report = ys.diagnose("inv ~ value + capital", data=load("R:plm/Grunfeld"))
    first = report.to_dict()["findings"][0]
    assert [first[key] for key in ("kind", "variables", "is_warning")] == [
        "shared_errors",
        ["firm"],
        True,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((TESTS / "data").glob("results-*.pickle")), ids=str)
def test_results_of_earlier_versions_have_their_findings_in_words(path):
    for result, *_ in pickle.loads(path.read_bytes()):
        printed = " ".join(str(result.summary(full=True)).split())
        for finding in strictly(result.to_dict())["findings"]:
            assert " ".join(finding["text"].split()) in printed


def kinds_under(family):
    for kind in family.__subclasses__():
        has_words = kind.__str__ is not Finding.__str__
        if has_words and kind.kind() != "related_errors":  # That is only a family.
            yield kind.kind()
        yield from kinds_under(kind)


def test_the_kinds_are_those_that_the_manual_promises():
    page = TESTS.parent / "docs/reference/json.md"
    if not page.exists():
        pytest.skip("The manual is not here.")
    listed = page.read_text(encoding="utf-8").partition("## The kinds")[2].partition("| ---")[2]
    assert sorted(re.findall(r"`(\w+)`", listed)) == sorted(set(kinds_under(Finding)))
