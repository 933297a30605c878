"""Runs each page's Python blocks in order. A text block right after one is its exact output."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import yatchew_sm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def lines(text):
    return [line.rstrip() for line in text.strip("\n").splitlines()]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * ("import pyfixest" in text))
        for page in PAGES
        if "```python" in (text := page.read_text(encoding="utf-8"))
    ],
    ids=lambda page: page.name,
)
def test_examples_print_what_the_page_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for code, output in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        exec(code, names)
        assert lines(capsys.readouterr().out) == lines(output)


def test_api_page_covers_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in yatchew_sm.__all__ if f"`{name}" not in page] == []


@pytest.mark.slow
def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "docs" / "examples" / "demo.py"))
    assert "Yatchew test" in capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {
        "residuals.png",
        "path.png",
        "report.html",
    }
