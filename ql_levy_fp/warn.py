"""Give a warning at the user's own line, however deep in the package it arises."""

import inspect
import warnings

from .errors import LevyWarning, ModelWarning


def warn(message: str, category: type[LevyWarning] = ModelWarning) -> None:
    """Warn at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
