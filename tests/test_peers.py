"""The peers of the benchmarks price what they claim to, on two curves, and their optimiser finds a known model."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import ql_levy_fp as lfp
from benchmarks import cap_fits, common, joint_fits
from benchmarks.peer_gaussian import G2, HullWhite, QuantLibG2, QuantLibHullWhite, growth_variance
from benchmarks.peer_sabr import Sabr, SmoothSabr
from benchmarks.peers import fit_peer, rmse
from ql_levy_fp.calibration.quotes import Quotes
from ql_levy_fp.model import frame_of

TWO_FACTORS = np.array([0.04, np.log(0.011), 0.6, np.log(0.014), -0.8])
STRIKES = (-0.01, 0.0, 0.01, 0.02, 0.035, 0.06)


@pytest.fixture
def curves():
    """A discount curve, and Euribor 6M and ESTR on it. The basis is wide, so that ignoring it would show."""
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 9, 2016)
    dates = [today + ql.Period(years, ql.Years) for years in (0, 5, 45)]
    discount, forward = (
        ql.YieldTermStructureHandle(ql.ZeroCurve(dates, zeros, ql.Actual365Fixed()))
        for zeros in ([0.002, 0.01, 0.02], [0.012, 0.019, 0.035])
    )
    return discount, ql.Euribor6M(forward), ql.Estr(discount)


def caps(index, discount, vols=None):
    terms = [(ql.Period(years, ql.Years), strike) for years in (1, 3, 10) for strike in STRIKES]
    vols = np.full(len(terms), 0.007) if vols is None else vols
    return [lfp.CapHelper(*term, vol, index, discount) for term, vol in zip(terms, vols, strict=True)]


def swaptions(index, discount):
    terms = [("1M", "1Y", 0.0), ("2Y", "10Y", 0.0), ("2Y", "10Y", 0.01), ("10Y", "20Y", 0.0), ("5Y", "2Y", -0.01)]
    return [lfp.SwaptionHelper(ql.Period(e), ql.Period(t), k, 0.007, index, discount) for e, t, k in terms]


def vol_gaps_bp(peer, x, engine):
    """The peer's normal vols less those of QuantLib's prices for the helpers' own instruments."""
    instruments = [helper.instrument() for helper in peer.quotes.helpers]
    for instrument in instruments:
        instrument.setPricingEngine(engine)
    time_value, _, vega = peer.values(x)
    return 1e4 * (time_value + peer.quotes.intrinsic - [instrument.NPV() for instrument in instruments]) / vega


def g2_model(curve):
    a, log_sigma, b, log_eta, rho = TWO_FACTORS
    return ql.G2(curve, a, np.exp(log_sigma), b, np.exp(log_eta), rho)


@pytest.mark.parametrize("speed", [-0.03, 0.08])
def test_hull_white_formulas_match_the_fourier_kernel(curves, speed):
    discount, euribor, estr = curves
    helpers = [helper for index in (euribor, estr) for make in (caps, swaptions) for helper in make(index, discount)]
    model = lfp.LevyForwardPriceModel(lfp.hull_white(speed, 0.009), discount, [euribor, estr], ql.Period("31Y"))
    quotes = Quotes(helpers)
    expected = quotes.values(model.dynamics, frame_of(model), 1e-10).vol
    assert HullWhite(quotes).values(np.array([speed, np.log(0.009)]))[1] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("own", "quantlib", "x"),
    [
        (HullWhite, QuantLibHullWhite, [0.05, np.log(0.006)]),
        (HullWhite, QuantLibHullWhite, [-0.03, np.log(0.006)]),
        (G2, QuantLibG2, TWO_FACTORS),
        (G2, QuantLibG2, TWO_FACTORS * [-1, 1, 1, 1, 1]),
    ],
)
def test_caplet_formulas_match_quantlibs_bond_options(curves, own, quantlib, x):
    discount, euribor, _ = curves
    # With no fixing lag, QuantLib's bond starts where the period does.
    terms = (ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing, False, ql.Actual360())
    index = ql.IborIndex("Prompt", ql.Period("6M"), 0, *terms, euribor.forwardingTermStructure())
    quotes = Quotes(caps(index, discount))
    assert own(quotes).values(np.array(x))[1] == pytest.approx(quantlib(quotes).values(np.array(x))[1], rel=1e-5)


def test_g2_swaptions_match_quantlibs_integral_on_one_curve(curves):
    discount = curves[0]
    peer = G2(Quotes(swaptions(ql.Euribor6M(discount), discount)[1:3]))
    # QuantLib's engine starts the swap on the day of exercise, which is close for a distant expiry and a long swap.
    assert abs(vol_gaps_bp(peer, TWO_FACTORS, ql.G2SwaptionEngine(g2_model(discount), 6.0, 200))).max() < 0.01


def test_g2_swaptions_match_quantlibs_finite_differences_on_two_curves(curves):
    discount, euribor, _ = curves
    peer = G2(Quotes(swaptions(euribor, discount)[2::2]))
    assert abs(vol_gaps_bp(peer, TWO_FACTORS, ql.FdG2SwaptionEngine(g2_model(discount), 40, 70, 70))).max() < 0.1


def test_g2_overnight_variance_is_the_integral_of_the_bonds_vols(curves):
    discount, _, estr = curves
    periods = Quotes(caps(estr, discount)).baskets[0][1].periods.select([0, 7, 39])
    factors = G2.factors(TWO_FACTORS)

    def rate(time, start, end):
        loading = (
            np.exp(-factors.speed * max(start - time, 0)) - np.exp(-factors.speed * (end - time))
        ) / factors.speed
        return loading @ factors.covariance @ loading

    spans = zip(periods.start, periods.end, strict=True)
    expected = [quad(rate, 0, end, (start, end), points=[start], epsabs=0)[0] for start, end in spans]
    assert growth_variance(factors, periods) == pytest.approx(expected, rel=1e-9)


def test_sabr_is_hagans_normal_formula(curves):
    peer = Sabr(Quotes(caps(curves[1], curves[0])))
    alpha, nu, rho = 0.005, 0.4, 0.3
    basket = peer.quotes.baskets[0][1]
    z = nu / alpha * (basket.forward - basket.strike)
    smile = z / np.log((np.sqrt(1 - 2 * rho * z + z**2) + z - rho) / (1 - rho))
    expected = alpha * smile * (1 + (2 - 3 * rho**2) * nu**2 * basket.time / 24)
    assert peer.vols(np.tile([np.log(alpha), nu, rho], 3), 0) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "x"),
    [
        (HullWhite, [-0.02, np.log(0.007)]),
        (QuantLibHullWhite, [0.07, np.log(0.007)]),
        (G2, TWO_FACTORS),
        (Sabr, [-5.5, 0.7, 0.1, -5.2, 0.4, 0.3, -5.0, 0.2, -0.2]),
        (SmoothSabr, [-5.5, 0.7, 0.1, -5.2, 0.4, 0.3, -5.0, 0.2, -0.2]),
    ],
)
def test_a_peer_recovers_its_own_prices(curves, kind, x, monkeypatch):
    monkeypatch.setattr(kind, "starts", 2)
    discount, euribor, _ = curves
    vols = kind(Quotes(caps(euribor, discount))).values(np.array(x))[1]
    assert rmse(fit_peer(kind, caps(euribor, discount, vols)).errors) < 0.01


def test_underflow_favours_the_peer_and_is_counted(curves):
    discount, euribor, _ = curves
    near = [lfp.CapHelper(ql.Period(f"{years}Y"), "ATM", 0.001, euribor, discount) for years in range(1, 9)]
    far = lfp.CapHelper(ql.Period("1Y"), 0.2, 0.01, euribor, discount)
    fit = fit_peer(QuantLibHullWhite, [*near, far])
    exact = 1e4 * np.exp(fit.parameters[1]) * 1.1 - 100  # a Gaussian's vol at this strike is under 1.1 σ
    assert "1 underflow" in fit.notes
    assert exact < fit.errors[-1] < 0


@pytest.mark.parametrize("script", [cap_fits, joint_fits])
def test_an_absent_market_is_skipped_with_a_message(script, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(common, "MARKETS", tmp_path)
    script.main()
    assert "skipped eur-2025-02-10" in capsys.readouterr().err
