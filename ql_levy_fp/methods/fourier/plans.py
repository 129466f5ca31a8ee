"""What the Fourier kernel remembers between evaluations of like claims."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any


class Plans:
    """A store of contours, which a caller keeps across optimiser steps, bumps and strikes.

    The kernel checks a stored contour each time that it uses one, so a stale store costs time and never accuracy.
    A store is not for two threads at once. It is pickled and copied as an empty one.
    """

    def __init__(self) -> None:
        self._parts: dict[Hashable, Plans] = {}
        self.last: Any = None  # the kernel's own record of its last plan

    def at(self, key: Hashable) -> Plans:
        """The store for one of the caller's batches of claims, which ``key`` names. It is made on first use."""
        if key not in self._parts:
            self._parts[key] = Plans()
        return self._parts[key]

    def __reduce__(self) -> tuple[type[Plans], tuple[()]]:
        return Plans, ()
