import re
from functools import partial

import pytest
from tqdm import tqdm

import yatchew_sm as ys

BARS = {
    "stute": (partial(ys.linear_specification_stute, exog_col="x", rng=0), {"Bootstrap": 999}),
    "white": (partial(ys.het_white_bootstrap, rng=0), {"Bootstrap": 1000}),
    "scan": (ys.linearity_scan, {"Scan": 5}),
    "suggestion": (ys.suggest_form, {"Scan": 5}),
    "report": (ys.diagnose, {"Scan": 5, "Other checks": 8}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BARS)
def test_bars_fill_only_on_request(fit, name, capsys):
    call, totals = BARS[name]
    quiet = str(call(fit))
    assert capsys.readouterr() == ("", "")
    assert str(call(fit, progress=True)) == quiet
    printed, drawn = capsys.readouterr()
    assert (printed, "100%" in drawn, drawn[-1]) == ("", True, "\n")
    for label, total in totals.items():
        assert re.search(rf"\r{label}[^\r]* {total}/{total}", drawn)


def test_a_quiet_call_does_not_start_tqdms_monitor_thread(fit, monkeypatch):
    monkeypatch.setattr(tqdm, "monitor", None)
    ys.linearity_scan(fit)
    assert tqdm.monitor is None


@pytest.mark.parametrize("name", BARS)
def test_progress_must_be_a_flag(fit, name):
    with pytest.raises(TypeError, match="progress"):
        BARS[name][0](fit, progress="yes")
