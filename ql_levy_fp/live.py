"""A base for objects that hold QuantLib's curves or quotes, none of which can be pickled."""

from __future__ import annotations

from typing import NoReturn, Self

from .errors import InputError


class NotPicklableError(InputError, TypeError):
    """It is a ``TypeError`` too, as pickle's own refusals are."""


class Live:
    """Pickling it gives an error with the remedy. A shallow copy shares its QuantLib objects."""

    def __reduce__(self) -> NoReturn:
        raise NotPicklableError(
            f"a {type(self).__name__} holds QuantLib objects, which cannot be pickled. Write the model with save_model "
            "and read it with load_model, or send plain data, such as model.dynamics, fit.parameters or fit.errors"
        )

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin
