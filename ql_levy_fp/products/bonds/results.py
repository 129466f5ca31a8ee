"""What an engine reports for a callable bond."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field

from ...checks import finite
from ...errors import InputError, PricingError
from ...methods.spreads import SpreadPricer, Spreads
from ...table import Table
from ..contract import checked_spread
from ..results import Results

BUMP = 2e-4
"""The default move in rates for a duration or a convexity. It is QuantLib's."""


@dataclass(frozen=True, repr=False)
class CallableBondResults(Results):
    """The prices of a callable bond. Its methods use the curve and the model as they were when it was priced.

    Prices are per 100 of notional, and are paid on ``settlement_date``. Spreads are over the model's discount curve,
    continuously compounded on Act/365F.

    Attributes
    ----------
    npv, error_estimate : float
        Today's value of what a buyer gets, in the currency of the notional, and an estimate of its numerical error.
    clean_price, dirty_price, accrued : float
        The dirty price is the clean price plus the accrued interest. All are zero once the bond is redeemed.
    straight_price : float
        The clean price without the calls and puts, at the same spread.
    option_value : float
        ``clean_price − straight_price``: what the calls and puts are worth to the holder. A call makes it negative.
    credit_spread : float
        That of the bond's ``Contract``, or zero.
    settlement_date : datetime.date
    exercises : Table
        A row for each call and put that is left. ``dirty_price`` is what it pays. ``probability`` is the chance that
        it ends the bond, under the forward measure of the redemption date. Of more than 400 on nearly consecutive
        days a sample is priced and listed, and each stands for those since the one before.
    """

    clean_price: float
    dirty_price: float
    accrued: float
    straight_price: float
    option_value: float
    credit_spread: float
    settlement_date: datetime.date
    exercises: Table
    _pricer: SpreadPricer | None = field(compare=False)  # None once the bond is redeemed

    def clean_price_at(self, spread: float) -> float:
        """The clean price at another spread.

        Parameters
        ----------
        spread : float
            It takes the place of ``credit_spread``. 0.01 is 100 bp.

        Returns
        -------
        float
            Per 100 of notional.

        Raises
        ------
        PricingError
            If the bond is redeemed by the settlement date.
        """
        return pricer_of(self).price(checked_spread("spread", spread)).dirty - self.accrued

    def oas(self, clean_price: float) -> float:
        """The option-adjusted spread: the credit spread at which the model gives a price.

        Parameters
        ----------
        clean_price : float
            Per 100 of notional.

        Returns
        -------
        float
            The whole spread, and not its excess over ``credit_spread``. 0.01 is 100 bp.

        Raises
        ------
        PricingError
            If no spread gives the price, or the bond is redeemed by the settlement date.
        """
        if (dirty_price := finite("clean_price", clean_price) + self.accrued) <= 0:
            raise InputError(f"clean_price is {clean_price}, but with accrued interest it must be positive")
        return pricer_of(self).implied_spread(dirty_price, self.credit_spread, 1e-10)

    def effective_duration(self, spread: float | None = None, bump: float = BUMP) -> float:
        """The relative fall in the dirty price for a parallel rise in zero rates, with the model's parameters held.

        Parameters
        ----------
        spread : float, optional
            At which to measure it, such as the OAS. The default is ``credit_spread``.
        bump : float
            The move, up and down, in continuously compounded rates.

        Returns
        -------
        float
            In years.

        Raises
        ------
        PricingError
            If the bond is redeemed by the settlement date.
        """
        return pricer_of(self).duration(self._around(spread, bump), bump)

    def effective_convexity(self, spread: float | None = None, bump: float = BUMP) -> float:
        """The second derivative of the dirty price in a parallel move of zero rates, over that price.

        Parameters
        ----------
        spread, bump
            As for ``effective_duration``.

        Returns
        -------
        float
            In years squared, and not divided by 100.

        Raises
        ------
        PricingError
            If the bond is redeemed by the settlement date.
        """
        return pricer_of(self).convexity(self._around(spread, bump), bump)

    def _around(self, spread: float | None, bump: float) -> Spreads:
        middle = self.credit_spread if spread is None else checked_spread("spread", spread)
        return middle - checked_bump(bump), middle, middle + bump

    def _table(self) -> Table:
        return self.exercises

    def _title(self) -> str:
        return (
            f"{super()._title()}\nClean {self.clean_price:.4f} and dirty {self.dirty_price:.4f} for settlement on "
            f"{self.settlement_date}, at a spread of {self.credit_spread * 1e4:.4g} bp; option {self.option_value:.4f}"
        )


def pricer_of(results: CallableBondResults) -> SpreadPricer:
    """What prices the bond at other spreads, or an error if nothing is left of it."""
    if results._pricer is None:
        raise PricingError(f"the bond is redeemed by its settlement date, {results.settlement_date}")
    return results._pricer


def checked_bump(bump: float) -> float:
    """A move in rates that is large enough for a second difference of prices."""
    if not 1e-5 <= finite("bump", bump) <= 0.05:
        raise InputError(f"bump must lie between 0.00001 (0.1 bp) and 0.05, not {bump}")
    return bump
