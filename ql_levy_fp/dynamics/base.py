"""What a model needs from its dynamics."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Self

from ..checks import checked_choice
from ..errors import InputError
from .frame import Coupons, Frame, Periods


class Dynamics(ABC):
    """The random part of a model: drivers, volatilities and the spread variant. It is immutable and holds no market."""

    variant: str

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """Every parameter by name."""

    def with_parameters(self, changes: Mapping[str, float]) -> Self:
        """A copy with some of the ``parameters`` changed."""
        known = self.parameters
        if unknown := [name for name in changes if name not in known]:
            raise InputError(f"no parameter {unknown[0]!r}; the parameters are {', '.join(known)}")
        return self._with_values(iter({**known, **changes}.values()))

    @abstractmethod
    def _with_values(self, values: Iterator[float]) -> Self: ...

    @abstractmethod
    def _check(self, frame: Frame) -> None:
        """Raise an ``InputError`` unless the moment condition holds on this frame."""

    @abstractmethod
    def _coupons(self, frame: Frame, periods: Periods, tolerance: float, gradient: bool = False) -> Coupons:
        """Periods yet to fix, in the kernel's form; a ``PricingError`` if they are not one Fourier integral."""


def checked_variant(variant: str) -> str:
    """The name of a spread variant, or an error."""
    return checked_choice("variant", variant, ("a", "b"))
