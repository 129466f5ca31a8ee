"""``LevyEngine`` for swaptions alone."""

from __future__ import annotations

from collections.abc import Iterable

import QuantLib as ql

from ..model import require_states
from ..products.swaptions.product import SwaptionProduct
from ..table import Table
from .engine import LevyEngine


class LevySwaptionEngine(LevyEngine):
    """Prices a ``ql.Swaption`` or ``ql.NonstandardSwaption``: a European by Fourier integrals, any other by induction.

    It has the methods of ``LevyEngine``. Exercise delivers the coupons that start on or after its date. If the first of
    them fixes earlier, that rate is set on the exercise date, as in QuantLib's engines, and a ``ModelWarning`` says so.

    Parameters
    ----------
    model : LevyForwardPriceModel
        With one or two separable factors, such as ``fit.model``.
    """

    _products = (SwaptionProduct,)

    def price_book(self, instruments: Iterable[ql.Swaption]) -> Table:
        """Price many swaptions, the Europeans together.

        Parameters
        ----------
        instruments : iterable of ql.Swaption
            Europeans and Bermudans.

        Returns
        -------
        Table
            As from ``LevyEngine.price_book``.

        Raises
        ------
        PricingError
            If the model is not one or two separable factors, and so prices no swaption.
        """
        require_states(self.model)
        return super().price_book(instruments)
