"""Calibration on the user's own QuantLib objects, against models whose prices are known."""

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.calibration.optimiser import Descent, Point
from ql_levy_fp.calibration.quotes import Quotes
from ql_levy_fp.model import frame_of

from ..support.grids import covering

pytestmark = pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")

TRUE = {
    "a": lfp.parametric("a", alpha=150, beta=40, delta=0.004, a=-0.1, a_d=0.1, a_l=0.02),
    "b": lfp.parametric("b", alpha=200, beta=30, delta=0.006, a=-0.08, a_d=0.15, a_l=150),
}
STRIKES = (-0.005, 0.005, 0.015, 0.03)


class Desk:
    def __init__(self):
        ql.Settings.instance().evaluationDate = ql.Date(15, 9, 2016)
        self.curve, six, three = (
            ql.YieldTermStructureHandle(ql.FlatForward(0, ql.TARGET(), rate, ql.Actual365Fixed()))
            for rate in (0.002, 0.005, 0.004)
        )
        self.index, self.index3 = ql.Euribor6M(six), ql.Euribor3M(three)

    def helper(self, maturity, strike, vol=0.005, kind=lfp.CapHelper, index=None, **options):
        return kind(ql.Period(maturity), strike, vol, index or self.index, self.curve, **options)

    def quotes(self, dynamics, maturities=("1Y", "2Y", "3Y", "5Y"), strikes=STRIKES, **options):
        model = lfp.LevyForwardPriceModel(dynamics, self.curve, [options.get("index", self.index)], "5Y", "6M")
        terms = [(maturity, strike) for maturity in maturities for strike in strikes]
        blank = Quotes([self.helper(*term, **options) for term in terms])  # priced together, which is quicker
        vols = blank.values(dynamics, frame_of(model), 1e-13).vol
        return [self.helper(*term, float(vol), **options) for term, vol in zip(terms, vols, strict=True)]


@pytest.fixture
def desk():
    return Desk()


@pytest.mark.parametrize("strike", [-0.01, 0.004, 0.03, "ATM"])
@pytest.mark.parametrize("kind", [lfp.CapHelper, lfp.CapletHelper])
def test_a_helper_agrees_with_quantlib(desk, strike, kind):
    vol = ql.SimpleQuote(0.004)
    helper = desk.helper("5Y", strike, ql.QuoteHandle(vol), kind)
    vol.setValue(0.006)
    cap = helper.instrument()
    cap.setPricingEngine(ql.BachelierCapFloorEngine(desk.curve, ql.QuoteHandle(vol)))
    assert helper.market_value() == pytest.approx(cap.NPV(), abs=1e-15)
    assert len(cap.floatingLeg()) == (9 if kind is lfp.CapHelper else 1)
    if strike == "ATM":
        assert helper.strike == pytest.approx(cap.atmRate(desk.curve.currentLink()), abs=1e-14)

    model = lfp.LevyForwardPriceModel(TRUE["a"], desk.curve, [desk.index], "5Y")
    value = lfp.LevyCapFloorEngine(model).npv(cap)
    assert helper.model_value(model) == pytest.approx(value, abs=1e-12)
    assert helper.error(model) == pytest.approx(helper.implied_vol(model) - 0.006)
    vol.setValue(helper.implied_vol(model))
    assert cap.NPV() == pytest.approx(value, abs=1e-12)


def test_a_shifted_lognormal_helper_agrees_with_quantlib(desk):
    helper = desk.helper("4Y", 0.001, 0.25, vol_type="lognormal", shift=0.02)
    cap = helper.instrument()
    cap.setPricingEngine(ql.BlackCapFloorEngine(desk.curve, ql.makeQuoteHandle(0.25), ql.Actual365Fixed(), 0.02))
    assert helper.market_value() == pytest.approx(cap.NPV(), abs=1e-15)
    assert desk.helper("4Y", 0.001, helper.normal_vol()).market_value() == pytest.approx(cap.NPV(), abs=1e-15)


def test_a_vol_is_implied_far_beyond_quantlibs_range(desk):
    model = lfp.LevyForwardPriceModel(lfp.hull_white(0.0, 0.003), desk.curve, [desk.index], "1Y")
    helper = desk.helper("1Y", 0.06)
    assert helper.model_value(model) < 1e-100
    # The growth 1 + τ L is lognormal, so the normal vol is its vol at the logarithmic mean of forward and strike.
    coupon = ql.as_floating_rate_coupon(helper.instrument().floatingLeg()[0])
    forward, strike = (1 + coupon.accrualPeriod() * rate for rate in (coupon.indexFixing(), 0.06))
    expected = 0.003 * 360 / 365 * (strike - forward) / np.log(strike / forward)
    assert helper.implied_vol(model) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("5Y", 0.01, 50.0), {}, "not a normal vol"),
        (("5Y", 0.01, float("nan")), {}, "finite"),
        (("5Y", 2.0), {}, "not a decimal"),
        (("5Y", "otm"), {}, "ATM"),
        (("6M", 0.01), {}, "no caplet"),
        (("5Y", 0.01), {"vol_type": "black"}, "vol_type"),
        (("5Y", -0.01, 0.3), {"vol_type": "lognormal", "source": "caps.csv:7"}, "caps.csv:7.*shift above 1.0"),
    ],
)
def test_a_bad_helper_is_named(desk, arguments, options, message):
    with pytest.raises(lfp.InputError, match=message):
        desk.helper(*arguments, **options).market_value()


@pytest.mark.parametrize(
    ("variant", "objective", "kind"), [("b", "flat-vol", lfp.CapHelper), ("a", "caplet-price", lfp.CapletHelper)]
)
def test_the_prices_of_a_known_model_are_recovered(desk, variant, objective, kind):
    fit = lfp.calibrate(desk.quotes(TRUE[variant], kind=kind), "parametric", variant, objective=objective, starts=3)
    assert fit.converged
    assert fit.max_error_bp < 1e-3
    unseen = desk.quotes(TRUE[variant], ["4Y"], [0.0, 0.04])
    assert [helper.error(fit.model) for helper in unseen] == pytest.approx([0, 0], abs=1e-6)
    assert fit.parameters["a"] == pytest.approx(TRUE[variant].parameters["a"], abs=1e-3)


@pytest.mark.parametrize("variant", "ab")
def test_a_known_piecewise_model_is_recovered(desk, variant):
    buckets = [lfp.NormalInverseGaussian(alpha, 20, delta) for alpha, delta in ((200, 0.003), (120, 0.005))]
    true = lfp.piecewise(variant, driver=lfp.PiecewiseDriver([1.5], buckets), knots=[0], loadings=[1], spread=0.1)
    fit = lfp.calibrate(desk.quotes(true), variant=variant, driver="nig", knots=[1.5], smoothness=0.01)
    assert fit.converged
    assert fit.max_error_bp < 0.02


@pytest.mark.parametrize(
    "driver", ["brownian", "nig", "vg", "cgmy", "kobol", "kou", "gh", "nig+brownian", "vg+vg", "piecewise"]
)
def test_every_driver_recovers_its_own_prices_and_is_saved(desk, driver, tmp_path):
    options = {"driver": "nig", "knots": [1.0]} if driver == "piecewise" else {"driver": driver}
    options |= {"family": "parametric", "starts": 1, "spread_share": 0.2}
    first = lfp.calibrate(desk.quotes(TRUE["a"], ["1Y", "5Y"]), max_evaluations=4, **options)
    helpers = desk.quotes(first.model.dynamics, ["1Y", "5Y"])
    fit = lfp.calibrate(helpers, max_evaluations=40, **options)
    assert fit.max_error_bp < 0.02
    lfp.save_model(fit.model, tmp_path / "model.json")
    again = lfp.load_model(tmp_path / "model.json", discount_curve=desk.curve, indexes=[desk.index])
    assert again.dynamics == fit.model.dynamics


@pytest.mark.parametrize(
    "hold", [{"a": -0.1}, {"a_d": 0.1}, {"alpha": 150.0}, {"a_l": 0.02, "a_d": 0.1}, {"beta": 40.0, "delta": 0.004}]
)
def test_parameters_held_at_their_true_values_stay_there_and_cost_nothing(desk, hold):
    fit = lfp.calibrate(desk.quotes(TRUE["a"]), "parametric", hold=hold, starts=1)
    assert {name: fit.parameters[name] for name in hold} == hold
    assert fit.converged
    assert fit.max_error_bp < 0.01


@pytest.mark.parametrize("options", [{"hold": {"a_l": 0.0}}, {"spread_share": 0.0}])
def test_the_spread_can_be_switched_off(desk, options):
    fit = lfp.calibrate(desk.quotes(TRUE["a"]), "parametric", starts=1, **options)
    assert fit.parameters["a_l"] == 0
    assert fit.spread_share == {"EURIBOR6M": 0}
    assert fit.converged


def test_the_scale_and_the_split_are_as_documented(desk):
    fit = lfp.calibrate(desk.quotes(TRUE["a"]), "parametric", spread_share=0.25, starts=1)
    assert fit.spread_share["EURIBOR6M"] == pytest.approx(0.25)
    assert np.sqrt([fit.parameters["a_d"], fit.parameters["a_l"]]) == pytest.approx([0.5 * 0.75, 0.5 * 0.25])
    assert (fit.model.horizon, fit.model.basic_tenor) == (ql.Period("5Y"), ql.Period("6M"))


def test_two_indexes_are_fitted_at_once(desk):
    true = lfp.parametric(alpha=150, beta=40, delta=0.004, a=-0.1, a_d=0.1, a_l={"EURIBOR3M": 0.001, "EURIBOR6M": 0.02})
    helpers = desk.quotes(true) + desk.quotes(true, ["1Y", "2Y"], index=desk.index3)
    fit = lfp.calibrate(helpers, "parametric", basic_tenor=ql.Period("6M"), starts=1)
    assert fit.max_error_bp < 1e-3
    assert lfp.calibrate(helpers, "parametric", starts=1, max_evaluations=1).model.basic_tenor == ql.Period("3M")


def test_weights_multiply_squared_errors(desk):
    helpers = [desk.helper("2Y", 0.005, vol) for vol in (0.004, 0.005, 0.009)]
    fit = lfp.calibrate(helpers, "parametric", driver="brownian", weights=[3, 1, 0], starts=1)
    assert fit.errors["model_vol_bp"] == pytest.approx([42.5] * 3, abs=1e-3)
    assert fit.rmse_bp == pytest.approx(np.sqrt(np.mean(np.square([2.5, 7.5, 47.5]))), abs=1e-3)
    assert fit.max_error_bp == pytest.approx(47.5, abs=1e-3)


def test_the_papers_objective_minimises_relative_errors_of_stripped_caplets(desk):
    caps = desk.quotes(TRUE["a"], ["1Y", "2Y", "3Y"], STRIKES[::2])
    options = {"family": "parametric", "driver": "brownian", "spread_share": 0.1, "starts": 1}
    fit = lfp.calibrate(caps, objective="caplet-price", **options)
    rows = lfp.market.stripping.strip_caplets(caps)
    caplets = [desk.helper(row["maturity"], row["strike"], row["vol"], lfp.CapletHelper) for row in rows]

    def cost(changes):
        model = lfp.LevyForwardPriceModel(fit.model.dynamics.with_parameters(changes), desk.curve, [desk.index], "5Y")
        return sum(((c.model_value(model) - c.market_value()) / max(c.market_value(), 1e-5)) ** 2 for c in caplets)

    assert len(fit.errors) == len(caps)
    for name in ("sigma", "a"):
        assert min(cost({name: fit.parameters[name] * factor}) for factor in (0.99, 1.01)) > cost({})


def test_a_seed_repeats_and_a_warm_start_is_cheap(desk):
    helpers = desk.quotes(TRUE["b"], ["1Y", "5Y"])
    first, second = (lfp.calibrate(helpers, "parametric", "b", starts=2, seed=5) for _ in range(2))
    assert first.parameters == second.parameters
    warm = lfp.calibrate(helpers, start=first.model)
    assert warm.model is not first.model
    assert warm.evaluations <= 3
    assert warm.parameters == pytest.approx(first.parameters, rel=1e-3)


@covering(family=["parametric", "piecewise"], start=[TRUE["a"], TRUE["b"], lfp.hull_white(0.05, 0.005)])
def test_any_model_serves_as_a_start(desk, family, start):
    model = lfp.LevyForwardPriceModel(start, desk.curve, [desk.index], "5Y")
    fit = lfp.calibrate(desk.quotes(TRUE["a"]), family, "a", start=model, driver="nig")
    assert fit.rmse_bp < 0.5


def test_what_needs_a_look_is_warned_of(desk):
    with pytest.warns(lfp.CalibrationWarning, match="did not converge"):
        assert not lfp.calibrate(desk.quotes(TRUE["a"]), max_evaluations=2).converged
    with pytest.warns(lfp.CalibrationWarning, match="not identified.*beta"):
        lfp.calibrate([desk.helper("2Y", "ATM"), desk.helper("5Y", "ATM")], "parametric", starts=1)
    frown = [desk.helper("5Y", strike, vol) for strike, vol in ((-0.005, 0.004), (0.005, 0.005), (0.015, 0.004))]
    with pytest.warns(lfp.CalibrationWarning, match="a poor fit: the caps .* 5Y 0.5% cap by -10"):
        fit = lfp.calibrate(frown, "parametric", starts=1, hold={"a": 0.0})
    assert "tail rate at its highest" in fit.details[0]
    clean = lfp.calibrate(desk.quotes(TRUE["a"]), "parametric", spread_share=0.3, starts=1)
    assert clean.warnings == ()


def test_arbitrage_is_reported(desk):
    vols = {("1Y", 0.0): 0.004, ("1Y", 0.005): 0.012, ("1Y", 0.01): 0.004, ("2Y", 0.005): 0.002}
    helpers = [desk.helper(*term, vol) for term, vol in vols.items()]
    found = {row["kind"]: row for row in lfp.calibrate(helpers, max_evaluations=1).arbitrage}
    prices = [helper.market_value() for helper in helpers]
    assert found["butterfly"]["size_bp"] == pytest.approx(1e4 * (prices[1] - (prices[0] + prices[2]) / 2))
    assert found["calendar"]["quotes"] == "EURIBOR6M 1Y 0.5% cap, EURIBOR6M 2Y 0.5% cap"
    assert not lfp.calibrate(desk.quotes(TRUE["a"]), max_evaluations=1).arbitrage


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "sabr"}, "family"),
        ({"variant": "c"}, "variant"),
        ({"driver": "heston"}, "no driver 'heston'"),
        ({"objective": "price"}, "objective"),
        ({"weights": [1]}, "2 helpers but 1 weights"),
        ({"weights": [1, -1]}, "negative"),
        ({"hold": {"rho": 0}}, "cannot hold 'rho'"),
        ({"family": "parametric", "hold": {"delta": -1}}, "delta must be positive"),
        ({"spread_share": 1}, "spread_share"),
        ({"smoothness": -1}, "smoothness"),
        ({"inertia": 1}, "needs start"),
        ({"start": "model.json"}, "start must be a model"),
        ({"starts": 0}, "starts"),
        ({"knots": [2, 1]}, "increasing"),
        ({"horizon": ql.Period("3Y")}, "horizon of 3Y is short"),
    ],
)
def test_a_bad_option_is_named(desk, options, message):
    with pytest.raises(lfp.InputError, match=message):
        lfp.calibrate([desk.helper("2Y", 0.0), desk.helper("5Y", 0.0)], **options)


def test_helpers_must_share_one_market(desk):
    other = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.TARGET(), 0.03, ql.Actual365Fixed()))
    for stray in (
        lfp.CapHelper("2Y", 0.0, 0.005, desk.index, other),
        desk.helper("2Y", 0.0, index=ql.Euribor6M(other)),
    ):
        with pytest.raises(lfp.InputError, match="curve differs"):
            lfp.calibrate([desk.helper("5Y", 0.0), stray])
    with pytest.raises(lfp.InputError, match="no quotes"):
        lfp.calibrate([])


@pytest.mark.parametrize("seed", range(8))
def test_the_optimiser_agrees_with_scipy(seed):
    from scipy.optimize import least_squares

    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(12, 5)) / 2, rng.uniform(0.5, 2, 12)
    low, high = -rng.uniform(0.05, 1, 5), rng.uniform(0.05, 1, 5)

    def point(x):
        return Point(x, np.exp(matrix @ x) - target, np.exp(matrix @ x)[:, None] * matrix)

    ours = Descent(point, point(np.zeros(5)), low, high).run(100)
    theirs = least_squares(lambda x: point(x).residuals, np.zeros(5), bounds=(low, high), ftol=1e-14, xtol=1e-14)
    assert ours.converged
    assert ours.point.x == pytest.approx(theirs.x, abs=1e-3)
