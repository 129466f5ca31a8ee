"""The products that are priced. A new one needs only its line in ``PRODUCTS``."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from ..errors import InputError
from .base import Needs, Product
from .bonds.product import CallableBondProduct
from .caps.product import CapProduct
from .cms.product import CmsProduct
from .swaptions.product import SwaptionProduct

Products = Sequence[type[Product[Any]]]

PRODUCTS: list[type[Product[Any]]] = [
    CmsProduct,
    CapProduct,
    SwaptionProduct,
    CallableBondProduct,
]
"""The first that takes an instrument has it, so a special case stands before the general one."""


def product_of(instrument: Any, products: Products = PRODUCTS) -> type[Product[Any]]:
    """The product of an instrument, or an error that lists what is priced."""
    for product in products:
        if product.takes(instrument):
            return product
    names = (name for product in products for name in product.names)
    raise InputError(f"the instrument must be a {_listed(names)}, not {type(instrument).__name__}")


def attacher_of(holder: Any, products: Products = PRODUCTS) -> type[Product[Any]]:
    """The product that attaches a model to ``holder``: its own, if it has one."""
    own = [product for product in products if product.takes(holder)]
    for product in (*own, *products):
        if product.attaches(holder):
            return product
    names = [name for product in products for name in product.names]
    names += [name for product in products for name in product.also_attaches]
    raise InputError(f"the instrument must be a {_listed(names)}, not {type(holder).__name__}")


def by_product(
    instruments: Iterable[Any], products: Products = PRODUCTS
) -> tuple[dict[type[Product[Any]], list[int]], dict[int, InputError]]:
    """The positions of each product's instruments, and by position the error of any that no product takes."""
    groups, unknown = dict[type[Product[Any]], list[int]](), dict[int, InputError]()
    for number, instrument in enumerate(instruments):
        try:
            groups.setdefault(product_of(instrument, products), []).append(number)
        except InputError as error:
            unknown[number] = error.with_traceback(None)
    return groups, unknown


def needs_of(instrument: Any) -> Needs | None:
    """What a fit must cover to price an instrument, or ``None`` if it has no option left."""
    return product_of(instrument).needs(instrument)


def strikes_of(instrument: Any) -> Collection[float]:
    """The rates in an instrument's contract; none if no product takes it."""
    return next((product.strikes(instrument) for product in PRODUCTS if product.takes(instrument)), ())


def _listed(names: Iterable[str]) -> str:
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} or {last}" if others else last
