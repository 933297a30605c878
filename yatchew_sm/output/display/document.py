"""A few kinds of block, rendered as text, HTML, LaTeX or CSV. Their strings are plain text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from yatchew_sm.output.words import printable

TEXT_WIDTH = 78
# Matches a cell that a spreadsheet would run as a formula. A signed number is not one.
LIVE_CELL = re.compile(r"(?![-+][\d,.]+(e[-+]?\d+)?\Z)(\s*[-+=@]|[\t\r])")

LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
        # After a line break or \item, these would be read as options.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


def latex_escape(text: str) -> str:
    return printable(text).translate(LATEX_ESCAPES).replace("--", "-{}-")


def latex_escape_for_good(text: str) -> str:
    r"""Escape text for LaTeX in a way that survives being escaped again by another library.

    It avoids the characters that others look for: `_` becomes `\textunderscore{}`, not `\_`.
    """
    spelt = {"_": r"\textunderscore{}", "$": r"\textdollar{}"}
    return re.sub(
        r"\\([&%$#_])",
        lambda found: spelt.get(found[1], rf"\symbol{{{ord(found[1])}}}"),
        latex_escape(text),
    )


def _latex_line(cells: Sequence[str]) -> str:
    return " & ".join(map(latex_escape, cells)) + r" \\"


def csv_text(rows: Sequence[Sequence[str]]) -> str:
    """Write rows as CSV, padded to one width.

    A cell that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    width, lines = max(map(len, rows), default=0), []
    for row in rows:
        cells = [f"'{cell}" if LIVE_CELL.match(cell) else cell for cell in row]
        line = io.StringIO()
        csv.writer(line).writerow([*cells, *[""] * (width - len(cells))])
        lines.append(line.getvalue().removesuffix("\r\n"))
    return "\n".join(lines)


def _wrap(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        printable(text),
        TEXT_WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


@dataclass(frozen=True)
class Heading:
    text: str

    def as_text(self) -> str:
        text = printable(self.text)
        return f"{text}\n{'=' * min(len(text), TEXT_WIDTH)}"

    def as_html(self) -> str:
        return f"<h3>{html.escape(self.text)}</h3>"

    def as_latex(self) -> str:
        return rf"\subsection*{{{latex_escape(self.text)}}}"


@dataclass(frozen=True)
class Paragraph:
    text: str

    def as_text(self) -> str:
        return _wrap(self.text)

    def as_html(self) -> str:
        return f"<p>{html.escape(self.text)}</p>"

    def as_latex(self) -> str:
        return rf"\noindent {latex_escape(self.text)}\par"


@dataclass(frozen=True)
class Code:
    """Code for the reader to copy. In plain text it stays on one line, however long."""

    text: str

    def as_text(self) -> str:
        return f"    {printable(self.text)}"

    def as_html(self) -> str:
        return f'<pre style="white-space:pre-wrap">{html.escape(self.text)}</pre>'

    def as_latex(self) -> str:
        return rf"\begin{{flushleft}}\ttfamily {latex_escape(self.text)}\end{{flushleft}}"


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]

    def as_text(self) -> str:
        return "\n".join(_wrap(item, "- ", "  ") for item in self.items)

    def as_html(self) -> str:
        return f"<ul>{''.join(f'<li>{html.escape(item)}</li>' for item in self.items)}</ul>"

    def as_latex(self) -> str:
        items = [rf"\item {latex_escape(item)}" for item in self.items]
        return "\n".join([r"\begin{itemize}", *items, r"\end{itemize}"])


class TextTable(SimpleTable):
    """A statsmodels SimpleTable that escapes its cells in every format.

    `align` has an l or an r for each column. In HTML, cells equal to `marked` stand out.
    """

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        align: str,
        header: Sequence[str] | None = None,
        marked: str | None = None,
    ) -> None:
        self.marked = marked
        self.body, self.align, self.header = [list(row) for row in rows], align, header
        super().__init__(
            [list(map(printable, row)) for row in rows],
            headers=header and list(map(printable, header)),
            txt_fmt={"data_aligns": align, "colsep": "  "},
        )
        if header:  # SimpleTable would give every header the same alignment.
            for place, cell in enumerate(self[0]):
                cell.datatype = place

    def as_html(self, **_: object) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            sides = ("left" if side == "l" else "right" for side in self.align)
            parts = (
                f'<{tag} style="text-align:{side}"'
                + (' class="marked"' if cell == self.marked else "")
                + f">{html.escape(cell)}</{tag}>"
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>\n"

        head = f"<thead>{line(self.header, 'th')}</thead>" if self.header else ""
        body = "".join(line(row, "td") for row in self.body)
        return f'<table class="simpletable">{head}<tbody>\n{body}</tbody></table>'

    def as_latex(self) -> str:
        head = [_latex_line(self.header), r"\hline"] if self.header else []
        opening = [r"\begin{center}", rf"\begin{{tabular}}{{{self.align}}}", r"\hline"]
        closing = [r"\hline", r"\end{tabular}", r"\end{center}"]
        return "\n".join([*opening, *head, *map(_latex_line, self.body), *closing])

    def as_booktabs(self, group_sizes: Sequence[int]) -> str:
        """Write a LaTeX tabular in booktabs style, with a rule above each group of rows."""
        rows = map(_latex_line, self.body)
        lines = [rf"\begin{{tabular}}{{{self.align}}}", r"\toprule", _latex_line(self.header or ())]
        for size in group_sizes:
            lines += [r"\midrule", *islice(rows, size)]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])

    def as_latex_tabular(self, *_: object, **__: object) -> str:
        return self.as_latex()

    def lines(self) -> list[Sequence[str]]:
        return [self.header, *self.body] if self.header else [*self.body]

    def as_csv(self, **_: object) -> str:
        return csv_text(self.lines())


Block = Heading | Paragraph | Code | Bullets | TextTable


def bullets(items: Sequence[str]) -> list[Block]:
    """Return a block with a bulleted list, or no block if there are no items."""
    return [Bullets(items)] if items else []


def html_fragment(inner: str) -> str:
    """Wrap HTML in a div whose classes stop MathJax from typesetting a name such as $x$."""
    return f'<div class="yatchew-sm tex2jax_ignore mathjax_ignore">\n{inner}\n</div>'


class Document(Summary):
    """A statsmodels Summary made of blocks. Unlike its base class, it escapes users' text."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        super().__init__()
        self.blocks = list(blocks)
        self.tables = [block for block in blocks if isinstance(block, TextTable)]

    def _all_blocks(self) -> list[Block]:
        return [*self.blocks, *map(Paragraph, (self.extra_txt or "").splitlines())]

    def as_text(self) -> str:
        text = "\n\n".join(block.as_text() for block in self._all_blocks())
        return "\n".join(line.rstrip() for line in text.splitlines())

    def as_html(self) -> str:
        return html_fragment("\n".join(block.as_html() for block in self._all_blocks()))

    def as_latex(self) -> str:
        return "\n\n".join(block.as_latex() for block in self._all_blocks())

    def as_csv(self) -> str:
        """The tables, with an empty row between them."""
        parts = [table.lines() for table in self.tables]
        if self.extra_txt:
            parts.append([[line] for line in self.extra_txt.splitlines()])
        return csv_text([row for part in parts for row in ([], *part)][1:])

    def __repr__(self) -> str:
        return self.as_text()
