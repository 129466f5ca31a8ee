"""Add your own driver: the bilateral gamma process of Küchler and Tappe, priced and then calibrated."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp


@dataclass(frozen=True)
class BilateralGamma(lfp.Driver):
    """The difference of two gamma processes, each with its own intensity and tail rate, less its mean."""

    gains: float
    losses: float
    up: float
    down: float

    # Pricing needs these three. Each logarithm has its cut on the real axis, outside the strip, as it must.
    def cumulant(self, z):
        return self.drift * z - self.gains * np.log(1 - z / self.up) - self.losses * np.log(1 + z / self.down)

    @property
    def strip(self):
        return -self.down, self.up

    @property
    def drift(self):
        return self.losses / self.down - self.gains / self.up

    # Calibration moves a variance, the two tail rates, and whatever is in `shape`: (lowest, starting, highest).
    shape: ClassVar = {"up_share": (0.01, 0.5, 0.99)}

    @property
    def up_share(self):
        """The part of the variance that comes from upward jumps."""
        return self.gains / self.up**2 / (self.gains / self.up**2 + self.losses / self.down**2)

    @classmethod
    def from_tails(cls, variance, up, down, up_share=0.5):
        return cls(up_share * variance * up**2, (1 - up_share) * variance * down**2, up, down)


market = lfp.load_sample()
index = market.indexes["EURIBOR6M"]

driver = BilateralGamma.from_tails(variance=0.005**2, up=90.0, down=150.0)
dynamics = lfp.parametric(driver=driver, a=-0.05, a_d=0.05, a_l=0.01)
model = lfp.LevyForwardPriceModel(dynamics, market.discount_curve, [index], horizon=ql.Period("10Y"))
helper = lfp.CapHelper(ql.Period("5Y"), 0.01, 0.0050, index, market.discount_curve)
print(driver)
print(f"5Y cap at 1%: model {helper.model_value(model):.6f}, market {helper.market_value():.6f}")

helpers = [
    quote for quote in market.cap_helpers if quote.index.name() == index.name() and quote.maturity <= ql.Period("5Y")
]
fit = lfp.calibrate(helpers, family="parametric", driver=BilateralGamma, spread_share=0.1, starts=1)
print(f"Fitted to {len(helpers)} synthetic quotes with an RMSE of {fit.rmse_bp:.2f} bp:")
print(fit.model.dynamics.driver)
