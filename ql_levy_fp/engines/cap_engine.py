"""``LevyEngine`` for caps, floors and collars alone, with their digitals."""

from __future__ import annotations

import QuantLib as ql

from ..checks import finite
from ..products.caps.product import CapProduct
from ..products.caps.results import CapFloorResults, digital_results
from .engine import LevyEngine


class LevyCapFloorEngine(LevyEngine):
    """Prices caps, floors and collars on Ibor and overnight legs, with one Fourier integral for each caplet.

    It has the methods of ``LevyEngine``, and ``digital``.

    Parameters
    ----------
    model : LevyForwardPriceModel
        Such as ``fit.model``.
    """

    _products = (CapProduct,)

    def digital(self, instrument: ql.CapFloor, cash_rate: float = 1.0) -> CapFloorResults:
        """The instrument with each option made cash-or-nothing.

        Parameters
        ----------
        instrument : ql.Cap, ql.Floor or ql.Collar
            A caplet pays if its coupon's rate is above the strike, and a floorlet if it is below.
        cash_rate : float
            What an option pays, as a decimal rate on its notional and accrual.

        Returns
        -------
        results
            As from ``results``. The column ``probability`` is the chance of payment, under the forward measure of its
            date; it is empty for a collar.

        Raises
        ------
        InputError, PricingError
            As for ``npv``.
        """
        product, terms = self._resolved(instrument)
        return digital_results(terms, self._price(product), finite("cash_rate", cash_rate))
