"""Plots as images inside a page. Nothing here uses pyplot or a backend of the user's."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from .. import plot
from ..errors import InputError

_INCHES = (4.8, 3.6)
# Fixed margins line the plots up, and a layout engine would draw each twice.
_PLACE = (0.15, 0.13, 0.82, 0.79)
_PLACE_3D = (0.06, 0.06, 0.94, 0.86)
_STYLE = {"font.size": 9, "svg.hashsalt": "ql_levy_fp", "lines.linewidth": 1.4}


def page_style() -> AbstractContextManager[None]:
    """Matplotlib's defaults in place of the user's settings, which come back afterwards."""
    try:
        import matplotlib.style
    except ImportError:
        raise InputError("a report needs matplotlib: pip install 'ql-levy-fp[plot]'") from None
    return matplotlib.style.context(["default", _STYLE])


def image(draw: Callable[..., None], fit: Any, *arguments: Any) -> str:
    """An ``img`` element that holds a plot. As an image, its SVG can run nothing and fetch nothing."""
    from matplotlib.figure import Figure

    ax: Any
    if draw is plot.errors:  # its headings may be as long as two dates, so its margins must fit them
        ax = Figure(_INCHES, layout="constrained").add_subplot()
    elif draw is plot.surface:
        ax = Figure(_INCHES).add_axes(_PLACE_3D, projection="3d")
    else:
        ax = Figure(_INCHES).add_axes(_PLACE)
    draw(fit, ax, *arguments)
    buffer = io.BytesIO()
    ax.figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    title = ax.get_title("left").replace(r"\$", "$")
    return f'<img alt="{html.escape(title)}" src="{source}">'
