"""What the exported volatility structures share: the vols at their nodes, and the error between the nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..methods import bachelier
from ..methods.valuation import Valuation

_RESOLVED = 1e3  # a time value implies a vol if it is this many times its error
_MATERIAL = 1e-6  # the least time value, on unit notional, at which the error in vol is measured


class Smiles(NamedTuple):
    """Options on unit notional. Each row is one rate, and its columns have rising strikes."""

    annuity: Floats  # by row
    expiry: Floats  # by row
    moneyness: Floats
    time_value: Floats
    vol: Floats

    @classmethod
    def of(cls, prices: Valuation, annuity: Floats, expiry: Floats, moneyness: Floats) -> Smiles:
        """From prices that run row by row. Where a time value implies no vol, the nearest strikes give one."""
        shape = moneyness.shape
        by_option = np.repeat(annuity, shape[1]), moneyness.ravel(), np.repeat(expiry, shape[1])
        vols = bachelier.option_vols(prices.time_value, *by_option).reshape(shape)
        resolved = (prices.time_value > _RESOLVED * prices.error).reshape(shape)
        for row, strikes, known in zip(vols, -moneyness, resolved, strict=True):
            row[:] = np.interp(strikes, strikes[known], row[known]) if known.any() else 0.0
        return cls(annuity, expiry, moneyness, prices.time_value.reshape(shape), vols)


class Measured:
    """An exported structure, with the largest errors that were found on a grid twice as fine as its nodes."""

    price_error_bp: float
    """In the price of one option, in basis points of notional."""
    vol_error_bp: float
    """In its normal vol, among options with a time value of at least 0.01 bp of notional."""

    def _errors(self) -> str:
        return f"interpolation error {self.price_error_bp:.2g} bp of notional, {self.vol_error_bp:.2g} bp of vol"


def measure(structure: Measured, smiles: Smiles, interpolated: Floats) -> None:
    """Record how far the structure's ``interpolated`` vols are from the model's ``smiles``."""
    deviation = np.maximum(interpolated, 1e-100) * np.sqrt(smiles.expiry)[:, None]
    implied = smiles.annuity[:, None] * bachelier.time_value(smiles.moneyness, deviation)
    structure.price_error_bp = 1e4 * float(abs(implied - smiles.time_value).max())
    structure.vol_error_bp = 1e4 * float(abs(interpolated - smiles.vol)[smiles.time_value >= _MATERIAL].max(initial=0))


def with_midpoints(nodes: Floats) -> Floats:
    """The nodes, and the point halfway between each two."""
    return np.interp(np.arange(2 * len(nodes) - 1) / 2, np.arange(len(nodes)), nodes)
