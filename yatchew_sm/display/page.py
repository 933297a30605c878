"""The report as a self-contained web page."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Callable, Sequence
from importlib import resources
from typing import TYPE_CHECKING

from .document import Block, Heading, Paragraph, html_fragment
from .figures import INSTALL_HINT, page_style

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def report_body(
    opening: Sequence[Block],
    draw: Callable[[], Figure] | None,
    caption: str,
    details: Sequence[Block],
) -> str:
    picture = Paragraph(INSTALL_HINT).as_html() if draw is None else _embed(draw, caption)
    parts = [
        *(block.as_html() for block in opening),
        f"<section>{Heading('Plots').as_html()}{picture}</section>",
        *(block.as_html() for block in details),
    ]
    return html_fragment("\n".join(parts))


def _embed(draw: Callable[[], Figure], caption: str) -> str:
    image = io.BytesIO()
    with page_style():
        draw().savefig(image, format="png", dpi=130, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode("ascii")
    tag = f'<img style="max-width:100%" alt="Diagnostic plots" src="{source}">'
    return tag + Paragraph(caption).as_html()


def standalone_page(title: str, body: str) -> str:
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{html.escape(title)}</title>\n<style>\n{style}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>"
    )
