"""What all plots share. Matplotlib is reached only through the axes that the caller gives."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..calibration.result import CalibrationResult, Snapshot, snapshot_of
from ..errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Item = TypeVar("Item")

BP, PERCENT = 1e4, 100.0
BASIC_COLOUR = "0.35"


def snapshot(fit: CalibrationResult) -> Snapshot:
    """The fit as it was made, or an error."""
    if not isinstance(fit, CalibrationResult):
        raise InputError(f"fit must be what calibrate returns, not {type(fit).__name__}")
    return snapshot_of(fit)


def check_axes(ax: Any, projection: str = "rectilinear") -> None:
    """Refuse anything but Matplotlib axes with this projection."""
    if getattr(ax, "name", None) != projection or not hasattr(ax, "plot"):
        argument = "projection='3d'" * (projection == "3d")
        raise InputError(f"ax must be Matplotlib axes from figure.add_subplot({argument}), not {type(ax).__name__}")


def literal(text: str) -> str:
    """Text that Matplotlib will neither read as mathtext nor leave out of a legend."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def choose(name: str, value: str | None, choices: Iterable[str]) -> str:
    """``value`` among the choices, whatever its letter case. ``None`` is the first."""
    known = list(choices)
    for choice in known:
        if value is None or choice.upper() == str(value).upper():
            return choice
    raise InputError(f"{name} must be one of {', '.join(map(repr, known))}, not {value!r}")


def thinned(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many items, evenly spaced, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def line(ax: Axes, x: Any, y: Any, label: str | None = None, **style: Any) -> None:
    """A line, with markers if it has too few points to be seen without."""
    ax.plot(x, y, marker="o" if len(x) < 4 else "", markersize=4, label=label and literal(label), **style)


def finish(ax: Axes, title: str, x_label: str, y_label: str, from_zero: bool = False) -> None:
    """Title, label and rule a plot, and add a legend if anything in it has a label."""
    ax.set_title(literal(title), loc="left", fontsize="medium", fontweight="bold")
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", useOffset=False)
    if from_zero:
        ax.set_ylim(0, 1.08 * ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1)
    if count := len(ax.get_legend_handles_labels()[1]):
        ax.legend(fontsize="small", ncols=1 + (count > 4), framealpha=0.7, edgecolor="none")
