"""Synthetic markets whose true model is known, with choices of quotes to fit and trades to price."""

import math

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.calibration.quotes import Quotes
from ql_levy_fp.market.conventions import cap_leg, swaption_swap
from ql_levy_fp.model import frame_of

END = 10  # years: of the Bermudans and of the longest quote
WINGS = (-0.01, -0.005, 0.0, 0.005, 0.01)


def bermudan(index, strike, first, end, payer=True):
    """On unit notional, exercisable two days before each yearly period from year ``first`` to ``end``."""
    swap = swaption_swap(index, ql.Period(first, ql.Years), ql.Period(end - first, ql.Years), strike, payer)[1]
    dates = [index.fixingCalendar().advance(date, -2, ql.Days) for date in list(swap.fixedSchedule())[:-1]]
    return ql.Swaption(swap, ql.BermudanExercise(dates))


class Truth:
    """A flat EUR market in a given model. Making one sets the evaluation date."""

    def __init__(self, dynamics, rate=0.03):
        today = ql.Settings.instance().evaluationDate = ql.Date(1, 3, 2024)
        self.rate, self.curve = rate, ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
        self.index = ql.Euribor6M(self.curve)
        self.model = lfp.LevyForwardPriceModel(dynamics, self.curve, [self.index], ql.Period(END + 1, ql.Years))

    @classmethod
    def drawn(cls, seed, smile):
        """A reversion from -3% to 15%, a vol from 50 to 130 bp that may slope, and with ``smile``, NIG or Kou jumps."""
        rng = np.random.default_rng(seed)
        reversion, vol, slope = rng.uniform(-0.03, 0.15), rng.uniform(0.005, 0.013), rng.uniform(-0.15, 0.15)
        up, down = 1 / (vol * rng.uniform(0.3, 1.5, 2))
        kind = rng.choice([lfp.NormalInverseGaussian, lfp.Kou]) if smile else lfp.Brownian
        buckets = [kind.from_tails((vol * math.exp(slope * step)) ** 2, up + END + 3, down) for step in (-1, 0, 1)]
        driver, spread = lfp.PiecewiseDriver([2.5, 6.0], buckets), rng.uniform(0, 0.2) * smile
        dynamics = lfp.piecewise(driver=driver, knots=[0], loadings=[1], spread=spread, mean_reversion=reversion)
        return cls(dynamics, rng.uniform(0.0, 0.05))

    def swaptions(self, terms, offsets=(0.0,)):
        """Helpers for pairs of expiry and tenor in years, at the true vols."""
        curves = (self.index, self.curve)
        return self._quoted(
            [lfp.SwaptionHelper(f"{e}Y", f"{t}Y", offset, 0.01, *curves) for e, t in terms for offset in offsets]
        )

    def caps(self, maturities=(1, 2, 3, 5, 7, 10), strikes=("ATM",)):
        """Helpers at the true vols."""
        curves = (self.index, self.curve)
        return self._quoted([lfp.CapHelper(f"{m}Y", strike, 0.01, *curves) for m in maturities for strike in strikes])

    def _quoted(self, helpers):
        vols = Quotes(helpers).values(self.model.dynamics, frame_of(self.model), 1e-9).vol
        for helper, vol in zip(helpers, vols, strict=True):
            helper.quote.setValue(vol)
        return helpers

    def trades(self):
        """Bermudans at, in and out of the money, a European and a cap."""
        index, rate = self.index, self.rate
        exercise, swap = swaption_swap(index, ql.Period("3Y"), ql.Period("4Y"), rate + 0.005)
        return {
            "Bermudan": bermudan(index, rate, 1, END),
            "Bermudan, in": bermudan(index, rate - 0.01, 1, END),
            "Bermudan, out": bermudan(index, rate - 0.01, 1, END, payer=False),
            "European": ql.Swaption(swap, ql.EuropeanExercise(exercise)),
            "cap": ql.Cap(cap_leg(index, ql.Period("6Y")), [rate + 0.01]),
        }


COTERMINALS = [(expiry, END - expiry) for expiry in range(1, END)]
TRIANGLE = [(expiry, tenor) for expiry in range(1, END) for tenor in range(1, END + 1 - expiry)]
QUOTES = {
    "ATM co-terminals": lambda truth: truth.swaptions(COTERMINALS),
    "ATM triangle": lambda truth: truth.swaptions(TRIANGLE),
    "ATM caps": lambda truth: truth.caps(),
    "caps at one strike": lambda truth: truth.caps(strikes=[truth.rate + 0.005]),
    "one expiry": lambda truth: truth.swaptions([(2, 2), (2, 5), (2, 8)]),
    "one quote": lambda truth: truth.swaptions([(5, 5)]),
    "cap smiles": lambda truth: truth.caps(strikes=[truth.rate + offset for offset in WINGS]),
    "one smile": lambda truth: truth.swaptions(TRIANGLE) + truth.swaptions([(5, 5)], [-0.01, 0.01]),
    "co-terminal smiles": lambda truth: truth.swaptions(COTERMINALS, WINGS) + truth.swaptions([(1, 1), (3, 2), (5, 1)]),
}


def range_rows(seed, smile, quotes):
    """For each trade of a drawn truth, its row of ``price_range`` with the ``true`` price added."""
    truth = Truth.drawn(seed, smile)
    book = lfp.Book(truth.trades())
    fit = lfp.calibrate(QUOTES[quotes](truth), horizon=truth.model.horizon)
    pairs = zip(lfp.price_range(book, fit), book.price(truth.model).trades["npv"], strict=True)
    return [row | {"true": true} for row, true in pairs]
