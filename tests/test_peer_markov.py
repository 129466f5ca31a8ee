"""QuantLib's models, as the benchmarks set them up, reprice the synthetic quotes that they are given."""

import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from benchmarks.peer_markov import OneCurve, error_bp, price

END = 6
OFFSETS = (-0.02, -0.015, -0.01, -0.005, 0.0, 0.005, 0.01, 0.015, 0.02)


@pytest.fixture
def market():
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 3, 2024)
    curve = ql.ZeroCurve([today, today + ql.Period("10Y")], [0.02, 0.03], ql.Actual365Fixed())
    return OneCurve(ql.YieldTermStructureHandle(curve), ql.Period("6M"), ql.Thirty360(ql.Thirty360.BondBasis))


def smiles(market, skew, curvature):
    """Co-terminals whose vol falls with expiry, and whose smile flattens."""

    def vol(expiry, offset):
        return 0.01 - 0.0003 * expiry + (skew * offset + curvature * offset**2) / expiry**0.5

    return [[market.helper(f"{e}Y", f"{END - e}Y", k, vol(e, k)) for k in OFFSETS] for e in range(1, END)]


@pytest.mark.parametrize(("skew", "reversion"), [(0.04, 0.0), (-0.03, 0.06)])
def test_the_markov_functional_reprices_its_smiles(market, skew, reversion):
    given = smiles(market, skew, 2.0)
    engine = market.markov_functional(given, reversion)
    assert max(abs(error_bp(helper, engine)) for smile in given for helper in smile) < 0.4


def test_hull_white_reprices_the_money_and_misses_the_wings(market):
    given = smiles(market, 0.04, 2.0)
    money = [smile[OFFSETS.index(0.0)] for smile in given]
    engine = market.hull_white(money, 0.03)
    assert max(abs(error_bp(helper, engine)) for helper in money) < 0.001
    assert error_bp(given[0][-1], engine) == pytest.approx(-16, abs=1.5)  # 0.04 × 2% + 2 × (2%)²


@pytest.mark.parametrize("reversion", [0.0, 0.08])
def test_both_peers_recover_the_bermudan_of_a_hull_white_market(market, reversion):
    """So ``reversion`` means the same in all three models."""
    model = lfp.LevyForwardPriceModel(lfp.hull_white(reversion, 0.01), market.curve, [market.index], ql.Period("7Y"))
    given = smiles(market, 0.0, 0.0)
    for helper in (helper for smile in given for helper in smile):
        helper.quote.setValue(helper.implied_vol(model))
    bermudan = market.bermudan(0.028, 1, END)
    true = lfp.LevySwaptionEngine(model).npv(bermudan)
    money = [smile[OFFSETS.index(0.0)] for smile in given]
    assert price(bermudan, market.hull_white(money, reversion)) == pytest.approx(true, rel=1e-3)
    # Beyond the quotes, Kahale's tails are not Gaussian. That costs 0.75% with no reversion.
    assert price(bermudan, market.markov_functional(given, reversion)) == pytest.approx(true, rel=1e-2)
