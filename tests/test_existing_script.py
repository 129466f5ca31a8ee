"""A Hull-White script's own helpers and parameters give Hull-White's prices."""

import pytest
import QuantLib as ql

import ql_levy_fp as lfp

P = ql.Period
TODAY = ql.Date(1, 3, 2024)
REVERSION, SIGMA = 0.03, 0.01


def coterminals(curve, vols):
    legs = (ql.Euribor6M(curve), P("1Y"), ql.Thirty360(ql.Thirty360.BondBasis), ql.Actual360(), curve)
    return [
        ql.SwaptionHelper(P(n, ql.Years), P(6 - n, ql.Years), ql.QuoteHandle(vol), *legs)
        for n, vol in enumerate(vols, 1)
    ]


def flat(day_counter, reference=TODAY):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(reference, 0.04, day_counter))


def test_helpers_quoted_by_hull_white_give_its_bermudan():
    curve, vols = flat(ql.Actual365Fixed()), [ql.SimpleQuote(0.2) for _ in range(5)]
    helpers, model = coterminals(curve, vols), ql.HullWhite(curve, REVERSION, SIGMA)
    for helper, vol in zip(helpers, vols, strict=True):
        helper.setPricingEngine(ql.JamshidianSwaptionEngine(model))
        vol.setValue(helper.impliedVolatility(helper.modelValue(), 1e-12, 100, 0.01, 1.0))
    index = ql.Euribor6M(curve)
    swap = ql.MakeVanillaSwap(P("5Y"), index, 0.045, P("1Y"))
    bermudan = ql.Swaption(swap, ql.BermudanExercise(list(map(index.fixingDate, swap.fixedSchedule().dates()[:-1]))))
    bermudan.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, 400, 400))
    fit = lfp.calibrate(helpers, discount_curve=curve, mean_reversion=REVERSION)
    assert lfp.LevySwaptionEngine(fit.model).npv(bermudan) == pytest.approx(bermudan.NPV(), rel=2e-5)


def test_helpers_on_a_curve_that_starts_at_settlement_are_repriced():
    curve = flat(ql.Actual360(), TODAY + 4)
    helpers = coterminals(curve, [ql.SimpleQuote(0.25 - 0.01 * n) for n in range(5)])
    engine = lfp.LevySwaptionEngine(lfp.calibrate(helpers, discount_curve=curve, mean_reversion=REVERSION).model)
    assert [engine.npv(h.swaption()) for h in helpers] == pytest.approx([h.marketValue() for h in helpers], rel=5e-6)


def test_hull_whites_parameters_convert_from_act_360():
    curve, k = flat(ql.Actual360()), 365 / 360
    helper = coterminals(curve, [ql.SimpleQuote(0.2)])[0]
    helper.setPricingEngine(ql.JamshidianSwaptionEngine(ql.HullWhite(curve, REVERSION, SIGMA)))
    dynamics = lfp.hull_white(k * REVERSION, k**1.5 * SIGMA)
    model = lfp.LevyForwardPriceModel(dynamics, curve, [ql.Euribor6M(curve)], P("7Y"))
    assert lfp.LevySwaptionEngine(model).npv(helper.swaption()) == pytest.approx(helper.modelValue(), rel=1e-6)
