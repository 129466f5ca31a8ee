"""What a driver is."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from ..arrays import Floats
from ..errors import InputError

_BUMP = 1e-6

P = TypeVar("P", bound="Process")
D = TypeVar("D", bound="Driver")


class Piece(NamedTuple):
    """An elementary driver that acts from ``start`` to ``end``, and a pattern that makes its names unique."""

    driver: Driver
    start: float = 0.0
    end: float = math.inf
    naming: str = "{}"


class Process(ABC):
    """A process with independent increments, as a sum of elementary drivers that each act on a span of time."""

    @abstractmethod
    def _pieces(self) -> list[Piece]: ...

    @abstractmethod
    def _rebuilt(self, drivers: Iterator[Driver]) -> Self:
        """The same structure around other elementary drivers, taken in the order of the pieces."""

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter by name."""
        return {
            piece.naming.format(name): getattr(piece.driver, name)
            for piece in self._pieces()
            for name in field_names(piece.driver)
        }


class Driver(Process):
    """A Lévy process ``L``, given by its cumulant ``θ(z) = log E[exp(z L₁)]``.

    Subclass it as a frozen dataclass whose fields are the parameters. Pricing needs ``cumulant``, ``strip`` and
    ``drift``. Calibration also needs ``from_tails``. Everything else has a default.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Diffusion(lfp.Driver):
    ...     sigma: float
    ...     strip, drift = (-np.inf, np.inf), 0.0
    ...     def cumulant(self, z):
    ...         return (self.sigma * z) ** 2 / 2
    >>> print(f"{Diffusion(0.01).variance:.6f}")
    0.000100
    """

    shape: ClassVar[Mapping[str, tuple[float, float, float]]] = {}
    """The further arguments of ``from_tails``, each with (lowest, starting, highest) value. Each is an attribute."""

    _stacks: ClassVar[bool] = False
    """Whether the cumulant, its derivatives and the properties also work with arrays in the fields."""

    @abstractmethod
    def cumulant(self, z: Any) -> Any:
        """The cumulant ``θ(z) = log E[exp(z L₁)]`` of one year.

        Parameters
        ----------
        z : ndarray
            Of any shape. Real points lie inside the strip, and complex ones anywhere off the real axis.

        Returns
        -------
        ndarray
            Of the same shape.
        """

    @property
    @abstractmethod
    def strip(self) -> tuple[float, float]:
        """The open interval around zero of real ``z`` with ``θ(z)`` finite. Its ends may be infinite."""

    @property
    @abstractmethod
    def drift(self) -> float:
        """The coefficient of the linear term of ``θ`` far from the origin. It sets the side the contour bends to."""

    @property
    def cone(self) -> float:
        """How far from the vertical, in radians, a ray may lean while ``Re θ(z) − drift · Re z`` stays bounded above.

        The default suits a driver with a Brownian part, and any tamer one. At most ``π/2``; wider is faster. If the two
        sides differ, give the wider: the kernel measures the growth, and narrows its contour where it must.
        """
        return math.pi / 4

    @property
    def variance(self) -> float:
        """The variance of ``L₁``."""
        low, high = self.strip
        step = 1e-3 * min(-low, high, 100.0)
        return float(-2 * self.cumulant(np.array([1j * step])).real[0] / step**2)

    def sample(self, rng: np.random.Generator, time: float, size: int, tilt: float = 0.0) -> Floats | None:
        """Draw increments exactly, if the driver can.

        Parameters
        ----------
        rng : numpy.random.Generator
        time : float
            The length of the increment, in years.
        size : int
            The number of draws.
        tilt : float
            Inside the strip. The density is multiplied by ``exp(tilt · x − time · θ(tilt))``.

        Returns
        -------
        ndarray or None
            With ``None``, the default, the simulation inverts the distribution numerically.
        """
        return None

    def derivatives(self, z: Any) -> list[Any]:
        """The derivatives of the cumulant. The default takes central differences.

        Parameters
        ----------
        z : ndarray
            As for ``cumulant``.

        Returns
        -------
        list of ndarray
            ``∂θ/∂z``, and then ``∂θ/∂p`` for each field ``p``.
        """
        low, high = self.strip
        clearance = np.hypot(np.maximum(np.minimum(z.real - low, high - z.real), 0), z.imag)
        step = 1e-4j * np.minimum(clearance, abs(z) + self.variance**-0.5)
        result = [(self.cumulant(z + step) - self.cumulant(z - step)) / (2 * step)]
        for name in field_names(self):
            value = getattr(self, name)
            bump = _BUMP * np.where(value, abs(value), 1.0)
            above, below = (unchecked_copy(self, {name: value + side * bump}).cumulant(z) for side in (1, -1))
            result.append((above - below) / (2 * bump))
        return result

    def _with_derivatives(self, z: Any) -> list[Any]:
        return [self.cumulant(z), *self.derivatives(z)]

    @classmethod
    def from_tails(cls, variance: float, up: float, down: float, **shape: float) -> Self:
        """The driver with a given variance and tail rates, which are what calibration moves.

        Parameters
        ----------
        variance : float
            Of one year's increment.
        up, down : float
            The rates at which the tails decay, so that the strip is ``(−down, up)``. Brownian motion ignores them.
        **shape : float
            Any of the class's ``shape``. Those left out take their starting values.

        Returns
        -------
        Driver

        Raises
        ------
        InputError
            If a shape is unknown, no driver has these values, or the class does not define this method.

        Examples
        --------
        >>> lfp.CGMY.from_tails(0.006**2, up=70.0, down=120.0, Y=0.6).strip
        (-120.0, 70.0)
        """
        values = cls._shape_values(shape) if cls.shape else []
        return cls(*cls._tail_fields(variance, up, down, *values))

    @classmethod
    def _tail_fields(cls, variance: Any, up: Any, down: Any, *shape: Any) -> tuple[Any, ...]:
        """The fields of ``from_tails``, for numbers or arrays."""
        raise InputError(f"{cls.__name__} cannot be calibrated: it does not define from_tails")

    @classmethod
    def _shape_values(cls, given: Mapping[str, Any]) -> list[Any]:
        """The values of ``shape``, in order. One that is not given takes its starting value."""
        if unknown := given.keys() - cls.shape.keys():
            raise InputError(f"{cls.__name__} has no shape {min(unknown)!r}; it has {', '.join(cls.shape) or 'none'}")
        return [given.get(name, start) for name, (_, start, _) in cls.shape.items()]

    def __add__(self, other: Driver) -> Driver:
        return DriverSum((self, other)) if isinstance(other, Driver) else NotImplemented

    def _pieces(self) -> list[Piece]:
        return [Piece(self)]

    def _rebuilt(self, drivers: Iterator[Driver]) -> Any:
        return next(drivers)

    def _require(self, holds: bool, rule: str) -> None:
        if not holds:
            raise InputError(f"{self!r} is not a valid driver: {rule}")

    def __post_init__(self) -> None:
        for name in field_names(self):
            value = getattr(self, name)
            if not isinstance(value, float | numbers.Real) or not math.isfinite(value):
                self._require(False, f"{name} must be a finite number")
            object.__setattr__(self, name, float(value))


def checked_drivers(drivers: Sequence[Driver], owner: str) -> tuple[Driver, ...]:
    """The drivers as a tuple, or an error that names their ``owner``."""
    if not drivers or not all(isinstance(driver, Driver) for driver in drivers):
        raise InputError(f"{owner} takes one or more time-homogeneous drivers, not {drivers!r}")
    return tuple(drivers)


@dataclass(frozen=True)
class DriverSum(Driver):
    """The sum of independent drivers, also written ``first + second``.

    A parameter name that several terms share gets the term's number: ``sigma_1``, ``sigma_2``.
    """

    terms: Sequence[Driver]

    def __post_init__(self) -> None:
        flat = tuple(piece.driver for term in checked_drivers(self.terms, "a sum") for piece in pieces_of(term))
        object.__setattr__(self, "terms", flat)

    def cumulant(self, z: Any) -> Any:
        return sum(term.cumulant(z) for term in self.terms)

    def derivatives(self, z: Any) -> list[Any]:
        parts = [term.derivatives(z) for term in self.terms]
        return [sum(part[0] for part in parts), *(column for part in parts for column in part[1:])]

    @property
    def strip(self) -> tuple[float, float]:
        return max(term.strip[0] for term in self.terms), min(term.strip[1] for term in self.terms)

    @property
    def drift(self) -> float:
        return sum(term.drift for term in self.terms)

    @property
    def cone(self) -> float:
        return min(term.cone for term in self.terms)

    @property
    def variance(self) -> float:
        return sum(term.variance for term in self.terms)

    def sample(self, rng: np.random.Generator, time: float, size: int, tilt: float = 0.0) -> Floats | None:
        draws = [term.sample(rng, time, size, tilt) for term in self.terms]
        return None if any(draw is None for draw in draws) else np.sum(np.array(draws), axis=0)

    def _pieces(self) -> list[Piece]:
        uses = Counter(name for term in self.terms for name in field_names(term))
        return [
            Piece(term, naming=f"{{}}_{number}" if any(uses[name] > 1 for name in field_names(term)) else "{}")
            for number, term in enumerate(self.terms, 1)
        ]

    def _rebuilt(self, drivers: Iterator[Driver]) -> DriverSum:
        return DriverSum([next(drivers) for _ in self.terms])


def pieces_of(process: Process) -> list[Piece]:
    """The elementary drivers of a process, each with its span of time, in the order of its ``parameters``."""
    return process._pieces()


def with_drivers(process: P, drivers: Iterable[Driver]) -> P:
    """The structure of ``process`` around other elementary drivers, one for each of its pieces."""
    return process._rebuilt(iter(drivers))


def with_values(process: P, values: Iterator[float]) -> P:
    """A copy that takes its parameters from ``values``, in order, and leaves the rest of them unread."""

    def refilled(driver: Any) -> Any:
        fields = {name: next(values) for name in field_names(driver)}
        return dataclasses.replace(driver, **fields) if fields else driver

    return with_drivers(process, [refilled(piece.driver) for piece in pieces_of(process)])


def field_names(driver: Driver | type[Driver]) -> tuple[str, ...]:
    """The names of an elementary driver's parameters."""
    kind: type = driver if isinstance(driver, type) else type(driver)
    return _field_names(kind)


@functools.cache
def _field_names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind)) if dataclasses.is_dataclass(kind) else ()


def unchecked_copy(driver: D, fields: Mapping[str, Any]) -> D:
    """A copy with some fields replaced and no validation, so that they may be arrays."""
    copy = object.__new__(type(driver))
    copy.__dict__.update({name: getattr(driver, name) for name in field_names(driver)}, **fields)
    return copy


def cumulant_with_derivatives(driver: Driver, z: Any) -> list[Any]:
    """The ``cumulant`` and then the ``derivatives``, in one pass where they share their work."""
    shares_work = "_with_derivatives" in vars(type(driver))  # not inherited: a subclass may have changed either
    return driver._with_derivatives(z) if shares_work else Driver._with_derivatives(driver, z)


def takes_arrays(driver: Driver) -> bool:
    """Whether the cumulant, its derivatives, the drift and the variance also work with arrays in the fields."""
    return driver._stacks


class DriverArray:
    """Drivers of one kind that take no arrays, presented as one driver with arrays in its fields."""

    def __init__(self, drivers: list[Driver], shape: tuple[int, ...]) -> None:
        self._drivers, self._shape = drivers, shape
        for name in field_names(drivers[0]):
            setattr(self, name, np.reshape([getattr(driver, name) for driver in drivers], shape))

    def cumulant(self, z: Any) -> Any:
        """Each driver's cumulant at its own points. The last axes of ``z`` are those of the fields."""
        points = z.reshape(-1, len(self._drivers)).T
        values = [driver.cumulant(own) for driver, own in zip(self._drivers, points, strict=True)]
        return np.transpose(values).reshape(z.shape)


def from_tails_array(
    kind: Driver | type[Driver], variance: Floats, up: Floats, down: Floats, shape: Mapping[str, Floats]
) -> Driver | DriverArray:
    """``from_tails`` for arrays of one shape, unchecked. The result has arrays in its fields, and a ``cumulant``."""
    owner = kind if isinstance(kind, type) else type(kind)
    if "_tail_fields" in vars(owner):  # not inherited: a user's subclass may have changed ``from_tails``
        drivers = object.__new__(owner)
        fields = owner._tail_fields(variance, up, down, *owner._shape_values(shape))
        vars(drivers).update(zip(field_names(owner), np.broadcast_arrays(*fields), strict=True))
        return drivers
    points = np.reshape([variance, up, down, *shape.values()], (3 + len(shape), -1)).T.tolist()
    each = [owner.from_tails(*point[:3], **dict(zip(shape, point[3:], strict=True))) for point in points]
    return DriverArray(each, np.shape(variance))
