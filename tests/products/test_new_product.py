"""A product is one small class and a line in the registry. Engines, books, risk and ranges need nothing more."""

from typing import NamedTuple

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.market.dates import model_time
from ql_levy_fp.model import require_within_horizon
from ql_levy_fp.payoffs.payments import Payments
from ql_levy_fp.payoffs.swaps import Swaps, Swaptions
from ql_levy_fp.payoffs.terms import Flows
from ql_levy_fp.products import registry
from ql_levy_fp.products.base import Needs, Product
from ql_levy_fp.products.holdings import Holding

from ..support.engine_cases import at_the_money

REVERSION, SIGMA, FACE = 0.05, 0.008, 1e6


class Terms(NamedTuple):
    expiry: ql.Date
    maturity: ql.Date
    price: float


class PuttableZero(ql.Stock):
    """A zero-coupon bond that its holder may sell back on one date. Any ``ql.Instrument`` serves as its base."""

    def __init__(self, expiry, maturity, price):
        super().__init__(ql.QuoteHandle())
        self.contract = Terms(expiry, maturity, price)


class PuttableZeros(Product):
    instrument_type, names = ql.Instrument, ("puttable zero",)

    def __init__(self, instruments, model, curves_move=False):
        self.contracts = {}
        super().__init__(instruments, model)

    @classmethod
    def takes(cls, instrument):
        return isinstance(instrument, PuttableZero)

    @staticmethod
    def terms(instrument):
        return instrument.contract

    def resolve(self, owner, terms):
        require_within_horizon(self.model, model_time(terms.maturity))
        self.contracts[owner] = terms

    def read(self):
        if not self.contracts:
            return []
        expiries, maturities, price = zip(*self.contracts.values(), strict=True)
        expiry, maturity = (np.array(list(map(model_time, dates))) for dates in (expiries, maturities))
        cash, bond = (np.array(list(map(self.model.discount_curve.discount, d))) for d in (expiries, maturities))
        each, owner = np.arange(len(bond)), np.array(list(self.contracts))
        sale = Flows(
            np.tile(each, 2), np.append(expiry, maturity), np.append(cash * price, -bond), np.zeros(2 * len(bond))
        )
        puts = Swaptions(Swaps.of_flows(expiry, sale), each, np.zeros(len(bond)))
        return [Holding(payoff, owner, np.full(len(bond), FACE)) for payoff in (Payments(maturity, bond), puts)]

    def exercise_gains(self, values):
        return np.zeros(self.count)  # these tests stay before the expiry

    @classmethod
    def needs(cls, instrument):
        expiry, maturity, _ = instrument.contract
        return Needs([], maturity, [], [model_time(expiry)], [model_time(maturity) - model_time(expiry)])


@pytest.fixture(autouse=True)
def _registered():
    registry.PRODUCTS.append(PuttableZeros)
    yield
    registry.PRODUCTS.remove(PuttableZeros)


@pytest.fixture
def market():
    return lfp.load_sample()


@pytest.fixture
def model(market):
    dynamics = lfp.hull_white(REVERSION, SIGMA)
    return lfp.LevyForwardPriceModel(dynamics, market.discount_curve, market.indexes, ql.Period("8Y"))


@pytest.fixture
def bond(market):
    return PuttableZero(market.date + 730, market.date + 1825, 1.0)


def closed_form(market, bond, sigma=SIGMA):
    """Jamshidian's price of the put, as QuantLib has it, plus the bond."""
    expiry, maturity, price = bond.contract
    dates = [ql.Settings.instance().evaluationDate, expiry, maturity]
    factors = [1.0, market.discount_curve.discount(expiry), market.discount_curve.discount(maturity)]
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.Actual365Fixed()))
    short_rate = ql.HullWhite(curve, REVERSION, sigma)
    return FACE * (factors[2] + short_rate.discountBondOption(ql.Option.Put, price, *map(model_time, dates[1:])))


def test_the_engine_and_a_mixed_book(market, model, bond):
    engine, expected = lfp.LevyEngine(model), closed_form(market, bond)
    assert engine.npv(bond) == pytest.approx(expected, abs=1e-6)
    assert engine.results(bond).parts["payoff"] == ["Payments", "Swaptions"]
    assert sum(engine.results(bond).parts["npv"]) == pytest.approx(expected, abs=1e-6)

    cap = ql.MakeCapFloor(ql.CapFloor.Cap, ql.Period("3Y"), market.indexes["EURIBOR6M"], 0.0)
    late = PuttableZero(market.date + 730, market.date + 9000, 1.0)
    trades = lfp.Book([late, cap, bond, "swap"], [1, 1, -2, 1]).price(model).trades
    assert trades["npv"] == [None, engine.npv(cap), pytest.approx(-2 * expected, abs=1e-6), None]
    assert "beyond the model's horizon" in trades["error"][0]
    assert all(name in trades["error"][3] for name in ("ql.Cap", "ql.Swaption", "puttable zero", "not str"))


def test_attach_is_live(market, model, bond):
    lfp.LevyEngine(model).attach(bond)
    before = bond.NPV()
    assert before == pytest.approx(closed_form(market, bond), abs=1e-6)
    market.quotes["EONIA ois 5Y"].setValue(0.001)
    model.update(lfp.hull_white(REVERSION, 0.01))
    assert bond.NPV() == pytest.approx(closed_form(market, bond, 0.01), abs=1e-6) != before
    holder = ql.CompositeInstrument()
    holder.add(bond)
    with pytest.raises(RuntimeError):
        holder.NPV()


def test_risk(market, model, bond):
    quote = market.quotes["EONIA ois 5Y"]
    risk, level, values = lfp.Risk(bond, model, [quote]), quote.value(), []
    for step in 1e-6, -1e-6, 0.0:
        quote.setValue(level + step)
        values.append(closed_form(market, bond))
    assert risk.delta()["delta"] == pytest.approx([(values[0] - values[1]) * 50], abs=1e-4)
    slope = (closed_form(market, bond, SIGMA + 1e-6) - closed_form(market, bond, SIGMA - 1e-6)) / 2e-6
    assert {row["parameter"]: row["derivative"] for row in risk.parameters()}["sigma"] == pytest.approx(slope, rel=1e-7)
    (theta,) = risk.theta(market.date + 1)["theta"]
    ql.Settings.instance().evaluationDate = market.date + 1
    assert theta == pytest.approx(closed_form(market, bond) - values[2], abs=1e-4)


@pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")
def test_quotes_are_chosen_for_it_and_give_a_range(market, bond):
    helpers = market.helpers_for(bond)
    assert ql.Period("2Y") in [helper.expiry for helper in helpers if helper.kind == "swaption"]
    fit = lfp.calibrate(at_the_money(helpers))
    (row,) = lfp.price_range(bond, fit)
    assert row["low"] <= row["npv"] == lfp.LevyEngine(fit.model).npv(bond) <= row["high"]
    assert row["low"] < row["high"]
