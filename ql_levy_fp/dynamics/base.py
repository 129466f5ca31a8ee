"""What all dynamics are: a list of independent factors with named parameters, and a spread variant."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Self

from ..checks import checked_choice
from ..errors import InputError
from .frame import Frame
from .loadings import FactorLoadings


class Dynamics(ABC):
    """The random part of a model: drivers, volatilities and the spread variant. It is immutable and holds no market."""

    variant: str

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """Every parameter by name: factor by factor, the driver's and then the volatility's."""

    def with_parameters(self, changes: Mapping[str, float]) -> Self:
        """A copy with some of the ``parameters`` changed.

        Parameters
        ----------
        changes : mapping of str to float
            New values, by the names in ``parameters``.

        Returns
        -------
        Dynamics
            Of the same kind. The moment condition is checked when a model takes them.

        Raises
        ------
        InputError
            If a name is unknown, or a value is not valid.

        Examples
        --------
        >>> lfp.hull_white(0.03, 0.01).with_parameters({"sigma": 0.008}).parameters
        {'sigma': 0.008, 'mean_reversion': 0.03}
        """
        known = self.parameters
        if unknown := [name for name in changes if name not in known]:
            raise InputError(f"no parameter {unknown[0]!r}; the parameters are {', '.join(known)}")
        return self._with_values(iter({**known, **changes}.values()))

    @abstractmethod
    def _with_values(self, values: Iterator[float]) -> Self: ...

    @abstractmethod
    def _factors_on(self, frame: Frame) -> list[FactorLoadings]: ...


def factors_of(dynamics: Dynamics, frame: Frame) -> list[FactorLoadings]:
    """The factors of any dynamics. A frame keeps the latest, and with them what they have worked out."""
    latest = frame.memo.get("factors")
    if latest is None or latest[0] is not dynamics:
        latest = frame.memo["factors"] = (dynamics, dynamics._factors_on(frame))
    return latest[1]


def checked_variant(variant: str) -> str:
    """The name of a spread variant, or an error."""
    return checked_choice("variant", variant, ("a", "b"))
