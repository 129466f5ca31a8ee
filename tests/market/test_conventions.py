import pytest
import QuantLib as ql

from ql_levy_fp.errors import InputError
from ql_levy_fp.market.conventions import cap_leg, spot_date, swaption_swap


@pytest.fixture
def curve():
    ql.Settings.instance().evaluationDate = ql.Date(19, 3, 2024)
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.02, ql.Actual365Fixed()))


def periods(leg):
    return [(c.accrualStartDate(), c.accrualEndDate(), c.date(), c.nominal()) for c in map(ql.as_coupon, leg)]


@pytest.mark.parametrize("make", [ql.Euribor3M, ql.Euribor6M, lambda curve: ql.Tibor(ql.Period("3M"), curve)])
def test_an_ibor_cap_is_a_spot_swaps_floating_leg_without_its_first_coupon(curve, make):
    index, maturity = make(curve), ql.Period("10Y")
    swap = ql.MakeVanillaSwap(maturity, index, 0.0)
    assert periods(cap_leg(index, maturity)) == periods(swap.floatingLeg())[1:]


def test_shorter_caps_begin_longer_ones_at_a_month_end(curve):
    ql.Settings.instance().evaluationDate = ql.Date(29, 8, 2023)
    index = ql.Euribor6M(curve)
    assert spot_date(index) == ql.Date(31, 8, 2023)
    assert periods(cap_leg(index, ql.Period("18M"))) == periods(cap_leg(index, ql.Period("5Y")))[:2]


@pytest.mark.parametrize(("make", "day"), [(ql.Sofr, 21), (ql.Sonia, 19), (lambda c: ql.as_iborindex(ql.Estr(c)), 21)])
def test_an_overnight_cap_compounds_quarterly_from_spot(curve, make, day):
    leg = cap_leg(make(curve), ql.Period("1Y"))
    start, end = periods(leg)[0][:2]
    assert (len(leg), start) == (4, ql.Date(day, 3, 2024))
    assert leg[0].amount() == pytest.approx(curve.discount(start) / curve.discount(end) - 1, abs=1e-14)


@pytest.mark.parametrize(
    ("maturity", "cause"), [("6M", "has no caplet"), ("1M", "has no caplet"), ("15M", "whole number")]
)
def test_maturities_that_are_no_cap(curve, maturity, cause):
    with pytest.raises(InputError, match=cause):
        cap_leg(ql.Euribor6M(curve), ql.Period(maturity))


def test_a_swaptions_swap_is_that_of_quantlibs_swap_index(curve):
    exercise, swap = swaption_swap(ql.Euribor6M(curve), ql.Period("2Y"), ql.Period("5Y"), -0.01, payer=False)
    assert exercise == ql.Date(19, 3, 2026)
    assert (swap.type(), swap.fixedRate()) == (ql.Swap.Receiver, -0.01)
    assert swap.fairRate() == pytest.approx(ql.EuriborSwapIsdaFixA(ql.Period("5Y"), curve).fixing(exercise), abs=1e-14)


def test_an_overnight_swaption_is_on_an_annual_ois(curve):
    exercise, swap = swaption_swap(ql.Sofr(curve), ql.Period("1Y"), ql.Period("3Y"), 0.02)
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    expected = ql.MakeOIS(ql.Period("3Y"), ql.Sofr(curve), 0.02, effectiveDate=exercise + 2)
    assert swap.NPV() == pytest.approx(expected.NPV(), abs=1e-14)
