"""What all dynamics are: a list of independent factors with named parameters, and a spread variant."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Self

from ..checks import checked_choice
from ..errors import InputError
from .frame import Frame
from .loadings import FactorLoadings

_KEPT = 4  # a model of two factors, each of its parts, and one more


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

    def _parts(self) -> list[Dynamics]:
        return [self]


def parts_of(dynamics: Dynamics) -> list[Dynamics]:
    """Each factor as dynamics of its own. Their parameters, end to end, are those of the whole."""
    return dynamics._parts()


def factors_of(dynamics: Dynamics, frame: Frame) -> list[FactorLoadings]:
    """The factors of any dynamics. A frame keeps the latest few, and with them what they have worked out."""
    kept: deque[tuple[Dynamics, list[FactorLoadings]]] = frame.memo.setdefault("factors", deque(maxlen=_KEPT))
    for owner, factors in kept:
        if owner is dynamics:
            return factors
    factors = dynamics._factors_on(frame)
    kept.append((dynamics, factors))
    return factors


def checked_variant(variant: str) -> str:
    """The name of a spread variant, or an error."""
    return checked_choice("variant", variant, ("a", "b"))
