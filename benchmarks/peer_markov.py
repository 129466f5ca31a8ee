"""QuantLib's Markov-functional and Hull-White models, calibrated by QuantLib to co-terminal swaptions.

``MarkovFunctional`` has one curve and an Ibor index, and it takes each swap to start on its exercise date. ``OneCurve``
is a market in which all of that is true, so that it and our model can be given the same quotes and the same trades.
"""

import math

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp

SHIFT = 0.10  # of the lognormal vols that Kahale's smiles need; rates stay above minus this
_GRID = (64, 7.0)  # points on either side, and standard deviations: QuantLib's defaults
_YEAR = ql.Period(1, ql.Years)


class OneCurve:
    """Swaps with a yearly fixed leg, no spot lag and no holidays, forecast and discounted on ``curve``."""

    def __init__(self, curve, floating_tenor, fixed_day_counter):
        self.curve = curve
        dating = (0, ql.EURCurrency(), ql.NullCalendar())
        self.index = ql.IborIndex("Prompt", floating_tenor, *dating, ql.Unadjusted, False, ql.Actual360(), curve)
        self.swap_index = ql.SwapIndex("Prompt", _YEAR, *dating, _YEAR, ql.Unadjusted, fixed_day_counter, self.index)

    def helper(self, expiry, tenor, offset, vol):
        """A quote in normal vol."""
        return lfp.SwaptionHelper(expiry, tenor, offset, vol, self.swap_index, self.curve)

    def bermudan(self, strike, first, end):
        """A payer on unit notional, exercisable at the start of each yearly period from year ``first`` to ``end``."""
        european = lfp.SwaptionHelper(
            f"{first}Y", f"{end - first}Y", None, 0.01, self.swap_index, self.curve, strike=strike
        )
        swap = european.instrument().underlying()
        return ql.Swaption(swap, ql.BermudanExercise(list(swap.fixedSchedule())[:-1]))

    def hull_white(self, helpers, reversion):
        """The engine of a ``Gsr`` model whose vol steps at each expiry, bootstrapped from one quote for each."""
        legs = (self.index, _YEAR, self.swap_index.dayCounter(), self.index.dayCounter(), self.curve)
        error = ql.BlackCalibrationHelper.RelativePriceError
        basket = [
            ql.SwaptionHelper(h.expiry, h.tenor, ql.makeQuoteHandle(h.vol), *legs, error, h.strike, 1.0, ql.Normal)
            for h in helpers
        ]
        steps = [swaption.swaptionExpiryDate() for swaption in basket[:-1]]
        end = self.curve.timeFromReference(max(swaption.swaptionMaturityDate() for swaption in basket))
        vols = [ql.makeQuoteHandle(0.01) for _ in basket]
        model = ql.Gsr(self.curve, steps, vols, [ql.makeQuoteHandle(reversion)], end)
        engine = ql.Gaussian1dSwaptionEngine(model, *_GRID)
        for swaption in basket:
            swaption.setPricingEngine(engine)
        model.calibrateVolatilitiesIterative(basket, ql.LevenbergMarquardt(), ql.EndCriteria(200, 10, 1e-8, 1e-8, 1e-8))
        return engine

    def markov_functional(self, smiles, reversion):
        """The engine of a ``MarkovFunctional`` model. ``smiles`` has a row of helpers for each co-terminal.

        The rows share their rising strike offsets, of which one is zero. Kahale's method makes each smile free of
        arbitrage, and extends it beyond the quotes.
        """
        offsets = [helper.strike_offset for helper in smiles[0]]
        money = [smile[offsets.index(0.0)] for smile in smiles]
        expiries, tenors = [helper.expiry for helper in money], [helper.tenor for helper in money]
        vols = np.array([[_lognormal_vol(helper) for helper in smile] for smile in smiles])
        atm = vols[:, [offsets.index(0.0)]]

        # The model reads one tenor at each expiry, so the cube repeats that smile at both ends of its tenors.
        ends = [min(tenors), max(tenors)]
        matrix = ql.SwaptionVolatilityMatrix(
            ql.NullCalendar(),
            ql.Unadjusted,
            expiries,
            ends,
            ql.Matrix(np.tile(atm, 2).tolist()),
            ql.Actual365Fixed(),
            True,
            ql.ShiftedLognormal,
            ql.Matrix(len(expiries), 2, SHIFT),
        )
        spreads = [list(map(ql.makeQuoteHandle, row)) for row in np.repeat(vols - atm, 2, axis=0)]
        handle, indexes = ql.SwaptionVolatilityStructureHandle, (self.swap_index, self.swap_index)
        cube = ql.InterpolatedSwaptionVolatilityCube(handle(matrix), expiries, ends, offsets, spreads, *indexes, False)

        # Kahale's nodes are ratios of shifted strike to shifted forward, the same for every smile.
        nodes = 1 + np.array(offsets) / (np.mean([helper.strike for helper in money]) + SHIFT)
        kind = ql.MarkovFunctionalSettings
        settings = kind(*_GRID, 32, 1e-5, 1e-7, 0.0, 2.0, kind.KahaleSmile | kind.KahaleInterpolation, nodes.tolist())
        dates = [cube.optionDateFromTenor(expiry) for expiry in expiries]
        model = ql.MarkovFunctional(
            self.curve, reversion, [], [1.0], handle(cube), dates, tenors, self.swap_index, settings
        )
        return ql.Gaussian1dSwaptionEngine(model, *_GRID)


def price(swaption, engine):
    swaption.setPricingEngine(engine)
    return swaption.NPV()


def error_bp(helper, engine):
    """The normal vol of the engine's price less the quoted one, read from the option that is out of the money."""
    payer, offset, strike = helper.instrument(), helper.strike_offset, helper.strike
    swap, side = payer.underlying(), ql.Option.Call if offset >= 0 else ql.Option.Put
    fixed = (swap.fixedSchedule(), strike, swap.fixedDayCount())
    floating = (swap.floatingSchedule(), helper.index, 0.0, swap.floatingDayCount())
    option = ql.VanillaSwap(ql.Swap.Payer if offset >= 0 else ql.Swap.Receiver, 1.0, *fixed, *floating)
    annuity = 1e4 * ql.CashFlows.bps(option.fixedLeg(), helper.discount_curve, False)
    value = price(ql.Swaption(option, payer.exercise()), engine) / annuity
    vol = ql.bachelierBlackFormulaImpliedVol(side, strike, strike - offset, _years(payer), value)
    return 1e4 * (vol - helper.vol)


def _years(swaption):
    return ql.Actual365Fixed().yearFraction(ql.Settings.instance().evaluationDate, swaption.exercise().dates()[0])


def _lognormal_vol(helper):
    """The shifted lognormal vol with the price of a normal quote."""
    strike, root = helper.strike, math.sqrt(_years(helper.instrument()))
    terms = (ql.Option.Call, strike, strike - helper.strike_offset)
    value = ql.bachelierBlackFormula(*terms, helper.vol * root)
    return ql.blackFormulaImpliedStdDev(*terms, value, 1.0, SHIFT, ql.nullDouble(), 1e-12) / root
