"""The report as a self-contained web page."""

import base64
import html
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

from .document import Block, Heading, Paragraph, html_fragment
from .figures import INSTALL_HINT, Drawing, as_png, has_matplotlib, page_style, row_lengths

# The width and height of a row of panels, in inches, for each value of `Gallery.across`.
ROW_SIZES = {2: (8.8, 3.7), 3: (10.2, 3.1)}
LONE_SHARE = 0.72  # A panel that is alone in its row takes this share of the page's width.


@dataclass(frozen=True)
class Gallery:
    """Panels with a caption. Each is its own image, so that a narrow screen can stack them."""

    drawings: Sequence[Drawing]
    caption: str
    across: int  # the most panels in a row

    def as_html(self) -> str:
        if not has_matplotlib():
            return Paragraph(INSTALL_HINT).as_html()
        waiting = iter(self.drawings)
        rows = [
            '<div class="panels" style="display:flex;justify-content:center;align-items:start">'
            f"{''.join(_image(next(waiting), length, self.across) for _ in range(length))}</div>"
            for length in row_lengths(len(self.drawings), self.across)
        ]
        return "\n".join([*rows, f'<p class="caption">{html.escape(self.caption)}</p>'])


def _image(drawing: Drawing, row_length: int, across: int) -> str:
    width, height = ROW_SIZES[across]
    share = min(1 / row_length, LONE_SHARE)
    with page_style():
        image = as_png(drawing, (share * width, height))
    source = "data:image/png;base64," + base64.b64encode(image).decode("ascii")
    description = html.escape(drawing.description)
    return f'<img style="width:{share:.1%}" alt="{description}" src="{source}">'


@dataclass(frozen=True)
class Section:
    """A titled part of the report. Only the HTML page shows its gallery."""

    title: str
    blocks: Sequence[Block] = ()
    gallery: Gallery | None = None
    style: str = "plain"  # a class in page.css
    is_folded: bool = False  # If so, the page hides it until it is clicked, and print() omits it.

    def without_pictures(self) -> list[Block]:
        return [Heading(self.title), *self.blocks] if self.blocks else []

    def as_html(self) -> str:
        galleries = [self.gallery] if self.gallery and self.gallery.drawings else []
        parts = [part.as_html() for part in (*self.blocks, *galleries)]
        if not parts:
            return ""
        if self.is_folded:
            title = f"<summary>{html.escape(self.title)}</summary>"
            return "\n".join([f'<details class="{self.style}">', title, *parts, "</details>"])
        title = Heading(self.title).as_html()
        return "\n".join([f'<section class="{self.style}">', title, *parts, "</section>"])


def report_body(sections: Sequence[Section]) -> str:
    return html_fragment("\n".join(filter(None, (section.as_html() for section in sections))))


def standalone_page(title: str, body: str) -> str:
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{html.escape(title)}</title>\n<style>\n{style}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>"
    )
