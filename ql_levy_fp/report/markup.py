"""What the pages share: the frame and the style of a file that runs no script and fetches nothing, and its parts."""

from __future__ import annotations

import html
import os
from collections.abc import Iterable

from ..io.atomic import write_text
from ..table import Table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 1320px; margin: 0 auto;
  padding: 8px 16px 48px; overflow-wrap: anywhere }
h1 { font-size: 1.5em; margin-bottom: .2em }
h2 { font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #d5dae1 }
h3 { font-size: 1em; margin-bottom: .3em }
p { max-width: 60em; color: #48525f }
dl { display: flex; flex-wrap: wrap; gap: 10px }
dl div { background: #f1f4f8; border-radius: 6px; padding: 8px 16px }
dl .bad { background: #fde3df }
dt { font-size: .85em; color: #48525f }
dd { margin: 0; font-size: 1.35em; font-weight: 600 }
.warnings { background: #fff6e0; border-left: 4px solid #e0a100; padding: 8px 12px 8px 28px }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 390px), 1fr)); gap: 12px }
img { width: 100% }
.table { overflow: auto; max-height: 34em; margin: .5em 0 }
table { border-collapse: collapse; font-size: .88em; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: 2px 10px; border-bottom: 1px solid #e6e9ee }
th { position: sticky; top: 0; background: #f1f4f8 }
summary { cursor: pointer; margin-top: .5em }
@media print { .table { max-height: none } img { break-inside: avoid } }
"""


def write_page(path: str | os.PathLike[str], title: str, body: Iterable[str], style: str = "") -> None:
    """Write a page whole or not at all. ``body`` is markup, and ``style`` adds to the common style sheet."""
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">{tag("title", title)}'
        f"<style>{_CSS}{style}</style>"
    )
    lines = ["<!DOCTYPE html>", f'<html lang="en"><head>{head}</head><body>', tag("h1", title), *body]
    page = "\n".join([*lines, "</body></html>\n"])
    write_text(path, page.encode(errors="replace").decode())  # a file's name may hold bytes that are not UTF-8


def tag(name: str, text: str) -> str:
    """An element that holds plain text."""
    return f"<{name}>{html.escape(text)}</{name}>"


def scrolled(table: Table) -> str:
    """A table that scrolls if it is long or wide."""
    return f'<div class="table">{table._repr_html_()}</div>'


def folded(title: str, table: Table) -> str:
    """A table that opens on a click."""
    return f"<details>{tag('summary', title)}{scrolled(table)}</details>"


def tiles(figures: Iterable[tuple[str, str, bool]]) -> str:
    """Headline figures, each with its name, its value, and whether it is bad news."""
    each = (f"<div{' class=bad' * bad}>{tag('dt', name)}{tag('dd', value)}</div>" for name, value, bad in figures)
    return f"<dl>{''.join(each)}</dl>"


def warning_list(warnings: Iterable[str]) -> str:
    """Lines that stand out."""
    return f'<ul class="warnings">{"".join(tag("li", warning) for warning in warnings)}</ul>'
