import csv
import io
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary2 import summary_col

import yatchew_sm as ys
from tests.datasets import ols, pyfixest
from yatchew_sm.output.display.document import (
    Bullets,
    Code,
    Document,
    Heading,
    Paragraph,
    TextTable,
)
from yatchew_sm.output.words import printable

NAMES = ["<b>", "a_b & 5%", r"$\nope{x$", "[é]^~#"]
# Every ASCII and Latin-1 control, Unicode's line breaks, a zero-width space, a mark that reverses
# the direction of writing, a byte-order mark, and what Python makes of a byte that is not UTF-8.
CONTROLS = (
    "".join(map(chr, [*range(32), *range(127, 160)])) + "\u2028\u2029\u200b\u202e\ufeff\udce9"
)
HAS_BOOKTABS = (
    shutil.which("pdflatex")
    and subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).returncode == 0
)


@pytest.fixture
def results(frame):
    regressors = frame[["x", "z", "w", "d"]].set_axis(NAMES, axis=1).rename("${}^$".format)
    frame["y"] += frame.z**2 / 5 + 20 * (frame.w - 1) ** 2
    fit = ols(frame.y.rename("</title><i>").rename("${}^$".format), regressors)
    return [
        ys.linear_specification_yatchew(fit, NAMES[1:3]),
        ys.linearity_scan(fit),
        ys.diagnose(fit),
        ys.suggest_form(fit),
        ys.chow_test(fit, NAMES[3], exog_cols=NAMES[:3]),
        ys.collinearity(fit),
        ys.check_estimate(fit, NAMES[0]),
        ys.estimate_curve(
            fit,
            NAMES[2],
            by=frame.g.rename("${}^$".format)
            .map(dict(zip("abc", NAMES, strict=False)))
            .rename(NAMES[1]),
            reference=1,
        ),
        ys.specification_table({NAMES[2]: fit, NAMES[3]: fit}, NAMES[1]),
    ]


def compiles(source, folder):
    (folder / "r.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "r.tex"]
    return subprocess.run(command, cwd=folder, capture_output=True).returncode == 0


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_html(results):
    for markup in (results[2].to_html(), *(result._repr_html_() for result in results)):
        page = Page(markup)
        assert not page.tags & {"b", "i"}
        assert NAMES[1] in page.text
        assert NAMES[2] in page.text
        assert "tex2jax_ignore" in markup


@pytest.mark.slow
def test_latex_is_escaped(results):
    for result in results:
        latex = result.summary().as_latex()
        assert r"a\_b \& 5\%" in latex
        assert r"\$\textbackslash{}nope\{x\$" in latex


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_no_packages(results, tmp_path):
    body = "\n\n".join(result.summary().as_latex() for result in results)
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    assert compiles(source, tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(not HAS_BOOKTABS, reason="needs pdflatex and booktabs")
def test_the_table_compiles_with_booktabs(results, tmp_path):
    preamble = r"\documentclass{article}\usepackage{booktabs}"
    source = rf"{preamble}\begin{{document}}{results[-1].to_latex()}\end{{document}}"
    assert compiles(source, tmp_path)


@pytest.fixture
def with_controls():
    """A document with those characters in every kind of block."""
    text = f"a\r\n\r\n{CONTROLS}b"
    table = TextTable([[text, "1"], ["c", "2"]], "lr", [text, "n"])
    return Document([Heading(text), Paragraph(text), Code(text), Bullets([text]), table])


def test_control_characters_do_not_reach_text_or_latex(with_controls):
    for output in (with_controls.as_text(), with_controls.as_latex()):
        assert output.replace("\n", "").isprintable()
    table = with_controls.tables[0].as_text().splitlines()
    assert (len(table), len(set(map(len, table)))) == (6, 1)  # three rules and three even rows


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_with_control_characters_compiles(with_controls, tmp_path):
    body = with_controls.as_latex()
    assert compiles(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", tmp_path)


def test_control_characters_in_a_level_or_a_title_are_shown(frame, fit):
    name = "a\r\n\r\nb\x1b"
    curve = ys.estimate_curve(fit, "x", by=np.where(frame.g == "a", name, "c"))
    table = ys.specification_table({name: fit})
    for summary in (curve.summary(full=True), table.summary()):
        assert r"a    b\x1b" in summary.as_text()
        assert r"a    b\textbackslash{}x1b" in summary.as_latex()
    assert r"a    b\textbackslash{}x1b" in table.to_latex()
    assert list(table.to_frame()) == [name]


@pytest.mark.parametrize("name", ["доход", "所得\u3000額", "a\xa0b", "می\u200cشود"])
def test_the_spelling_of_other_scripts_is_kept(name):
    assert printable(name) == name


@pytest.mark.slow
def test_plots(results):
    for figure in (
        results[0].plot_path(),
        *(result.plot() for result in (*results[:4], *results[6:8])),
    ):
        figure.savefig(io.BytesIO(), format="png")  # Typesetting these names would raise.
        labels = [text for ax in figure.axes for text in (ax.get_xlabel(), ax.get_ylabel())]
        labels += [tick.get_text() for ax in figure.axes for tick in ax.get_yticklabels()]
        assert any(NAMES[2] in text for text in labels)


def test_csv(rng):
    names = ["=1+1", "a, b", 'say "x"', "@sum", "-x", " +1+x", "two\rlines"]
    fit = ols(rng.normal(size=1200), pd.DataFrame(rng.normal(size=(1200, 7)), columns=names))
    for result in (ys.collinearity(fit), ys.linearity_scan(fit), ys.diagnose(fit)):
        summary = result.summary()
        for text in (summary.as_csv(), *(table.as_csv() for table in summary.tables)):
            assert len(set(map(len, csv.reader(io.StringIO(text, newline=""))))) == 1
        cells = {
            cell for row in csv.reader(io.StringIO(summary.as_csv(), newline="")) for cell in row
        }
        assert {"'=1+1", "a, b", 'say "x"', "'@sum", "'-x", "' +1+x", "two\rlines"} <= cells
        assert "=1+1" not in cells
    result = ys.wald_test_nonlinear(fit, lambda b: b[1])
    rows = dict(csv.reader(io.StringIO(result.summary().as_csv())))
    assert rows["Observations"] == "1,200"
    studentized = [row[3] for row in csv.reader(io.StringIO(summary.tables[-1].as_csv()))][1:]
    assert min(map(float, studentized)) < 0


@pytest.mark.slow
@pytest.mark.skipif(not HAS_BOOKTABS, reason="needs pdflatex and booktabs")
@pytest.mark.parametrize(
    "library", ["statsmodels", pytest.param("pyfixest", marks=pytest.mark.slow)]
)
def test_rows_compile_in_another_librarys_table(results, fit, frame, tmp_path, library):
    rows = results[-1].to_frame(latex=True).iloc[:, :1]
    if library == "statsmodels":  # It escapes some characters itself.
        cells = {name: lambda _, text=text: text for name, (text,) in rows.iterrows()}
        body = summary_col([fit], info_dict=cells).as_latex()
    else:
        models = [pyfixest().feols("y ~ x", frame)]
        body = pyfixest().etable(models, type="tex", custom_model_stats=rows.T.to_dict("list"))
    assert r"a\textunderscore{}b \symbol{38} 5\symbol{37}, as fitted" in body
    assert r"\textless{}0.001" in body
    # These stand in for two packages that a small TeX installation lacks.
    preamble = (
        r"\documentclass{article}\usepackage{booktabs,tabularx}\newenvironment{threeparttable}{}{}"
        r"\newcommand\cellalign{}\newcommand\makecell[1]{\begin{tabular}{c}#1\end{tabular}}"
    )
    assert compiles(rf"{preamble}\begin{{document}}{body}\end{{document}}", tmp_path)
