import io
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

import yatchew_sm as ys

from ..datasets import ols

NAMES = ["<b>", "a_b & 5%", r"$\nope{x$", "[é]^~#"]


@pytest.fixture
def results(frame):
    regressors = frame[["x", "z", "w", "d"]].set_axis(NAMES, axis=1).rename("${}^$".format)
    fit = ols(frame.y.rename("</title><i>").rename("${}^$".format), regressors)
    return [
        ys.linear_specification_yatchew(fit, NAMES[1:3]),
        ys.linearity_scan(fit),
        ys.diagnose(fit),
        ys.chow_test(fit, NAMES[3], exog_cols=NAMES[:3]),
        ys.collinearity(fit),
    ]


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_html(results):
    for markup in (results[2].to_html(), *(result._repr_html_() for result in results)):
        page = Page(markup)
        assert not page.tags & {"b", "i"}
        assert NAMES[1] in page.text
        assert NAMES[2] in page.text
        assert "tex2jax_ignore" in markup


def test_latex_is_escaped(results):
    for result in results:
        latex = result.summary().as_latex()
        assert r"a\_b \& 5\%" in latex
        assert r"\$\textbackslash{}nope\{x\$" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_no_packages(results, tmp_path):
    body = "\n\n".join(result.summary().as_latex() for result in results)
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "r.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "r.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_plots(results):
    for figure in (results[0].plot_path(), *(result.plot() for result in results[:3])):
        figure.savefig(io.BytesIO(), format="png")  # Typesetting these names would raise.
        labels = [text for ax in figure.axes for text in (ax.get_xlabel(), ax.get_ylabel())]
        assert any(NAMES[2] in text for text in labels)
