"""data/survival.R made the values, with survival 3.5-3."""

import json

import numpy as np
import pytest

import yatchew_sm as ys
from tests.datasets import DATA, ignore_cautions
from yatchew_sm.models.adapters import load_sample

from .models import cox_fitter, phreg, real

pytestmark = ignore_cautions
VALUES = json.loads((DATA / "survival.json").read_text())
LUNG = "age + ph_karno + sex"
CELLS = 'C(celltype, levels=["squamous", "smallcell", "adeno", "large"])'
# The table, the terms, and the options as lifelines names them.
CASES = {
    "pbc": ("pbc", "age + np.log(bili) + albumin", {}),
    "efron": ("cancer", LUNG, {"time": "months"}),
    "breslow": ("cancer", LUNG, {"time": "months", "ties": "breslow"}),
    "offset": ("cancer", "age + sex", {"offset": "half_ecog"}),
    "factor": ("veteran", f"{CELLS} + karno + age", {}),
    "strata": ("veteran", "karno + age", {"strata": "celltype"}),
    "entry": ("heart", "age + year + surgery", {"entry_col": "entry"}),
    "weights": ("cancer", LUNG, {"time": "months", "weights_col": "weight", "robust": True}),
    "clusters": ("retinopathy", "trt + age + risk", {"cluster_col": "id"}),
    "recurrent": (
        "cgd",
        "age + height",
        {"entry_col": "entry", "strata": "hos_cat", "cluster_col": "id"},
    ),
}
ROBUST = {"weights", "clusters", "recurrent"}
FITS = [(case, "statsmodels") for case in CASES if case != "weights"] + [
    pytest.param(case, "lifelines", marks=pytest.mark.slow)
    for case in CASES
    if case not in ("breslow", "offset")
]


def fitted(case, library):
    name, terms, options = CASES[case]
    table, options = real(name), dict(options)
    if library == "lifelines":
        return cox_fitter(table, terms, **options), table
    if "offset" in options:
        table = table.assign(half_ecog=table.ph_ecog / 2)
    if options.pop("entry_col", None):  # PHReg would have a row at risk at its time of entry.
        options["entry"] = table.entry + 1e-6
    groups = table.id if options.pop("cluster_col", None) else None
    return phreg(table, terms, groups=groups, **options), None


@pytest.mark.slow
@pytest.mark.parametrize(("case", "library"), FITS)
def test_estimates_errors_and_residuals_are_rs(case, library):
    sample, expected = load_sample(*fitted(case, library)), VALUES[case]
    own = sample.own_fit()
    assert own.params[:-1] == pytest.approx(expected["params"], rel=1e-6)
    assert np.sqrt(np.diag(own.covariance))[:-1] == pytest.approx(expected["errors"], rel=1e-6)
    residuals = sample.traits.residuals_at(own.predictor)
    assert [residuals @ residuals] == pytest.approx(expected["martingale_squares"], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "library"), FITS)
def test_proportional_hazards_are_tested_as_by_cox_zph(case, library):
    fit, table = fitted(case, library)
    # R ignores clusters there, and takes weights to count rows.
    frame = ys.diagnose(fit, data=table, cluster=False).to_frame()
    *by_term, overall = VALUES[case]["changing"]
    found = frame.statistic.filter(like="proportional_hazards").tolist()
    assert (found == pytest.approx([overall, *by_term], rel=1e-5)) == (case != "weights")


@pytest.mark.slow
@pytest.mark.parametrize("case", ["pbc", "efron", "strata", "entry", "clusters", "recurrent"])
def test_both_libraries_give_the_same_results(case):
    (first, _), (second, table) = fitted(case, "statsmodels"), fitted(case, "lifelines")
    calls = [
        lambda fit, data: ys.diagnose(fit, data=data).to_frame()[["statistic", "pvalue"]],
        lambda fit, data: ys.linearity_scan(fit, data=data).to_frame()[["pvalue", "share"]],
        lambda fit, data: ys.check_estimate(fit, "age", data=data).to_frame(),
        lambda fit, data: ys.estimate_curve(fit, "age", data=data).to_frame(),
    ]
    for call in calls:
        expected = call(first, None).to_numpy()
        assert call(second, table).to_numpy() == pytest.approx(
            expected, rel=1e-4, abs=1e-6, nan_ok=True
        )
