"""What the plots draw, against QuantLib, closed forms and the fit's own table."""

import dataclasses
import warnings

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp import plot
from ql_levy_fp.report.figures import image, page_style

Figure = pytest.importorskip("matplotlib.figure").Figure


def fitted(helpers, family="parametric", variant="a", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lfp.LevyWarning)
        return lfp.calibrate(helpers, family, variant, starts=1, max_evaluations=3, **options)


def drawn(draw, fit, **options):
    ax = Figure().add_subplot(projection="3d" if draw is plot.surface else None)
    draw(fit, ax, **options)
    return ax


def lines(draw, fit, **options):
    return {line.get_label(): np.array(line.get_data()) for line in drawn(draw, fit, **options).lines}


def with_dynamics(fit, dynamics):
    return dataclasses.replace(fit, _snapshot=fit._snapshot._replace(dynamics=dynamics))


@pytest.fixture(scope="module")
def made():
    before = ql.Settings.instance().evaluationDate
    market = lfp.load_sample()
    fit = fitted([helper for helper in market.cap_helpers if helper.maturity <= ql.Period("5Y")][10:], "piecewise", "b")
    ql.Settings.instance().evaluationDate = before
    return market, fit


@pytest.fixture
def market(made):
    ql.Settings.instance().evaluationDate = made[0].date
    return made[0]


@pytest.fixture
def fit(made, market):
    return made[1]


def test_quote_plots_show_the_fits_table(fit):
    rows = [row for row in fit.errors if row["index"] == "EURIBOR6M"]
    five = np.transpose([(100 * r["strike"], r["model_vol_bp"], r["market_vol_bp"]) for r in rows[-10:]])
    model, market = (line.get_data() for line in drawn(plot.smiles, fit, maturities=["5y"]).lines[:2])
    assert np.array([*model, market[1]]) == pytest.approx(five)
    assert drawn(plot.surface, fit).lines[-1].get_data_3d()[2] == pytest.approx([r["model_vol_bp"] for r in rows])
    grid = fit.error_grids()["EURIBOR3M caps"]
    ax = drawn(plot.errors, fit, group="EURIBOR3M caps")
    assert ax.images[0].get_array().data == pytest.approx(np.array([row[1:] for row in grid.rows]))
    assert [label.get_text() for label in ax.get_xticklabels()] == list(grid.columns[1:])


def test_a_suspect_is_marked_and_does_not_set_the_colours(fit):
    errors = {h: abs(row["error_bp"]) for h, row in zip(fit.helpers, fit.errors, strict=True) if "6M" in row["index"]}
    worst, second = sorted(errors, key=errors.get, reverse=True)[:2]
    doubted = dataclasses.replace(fit, suspects=(worst,))
    assert drawn(plot.errors, doubted).images[0].get_clim()[1] == pytest.approx(errors[second])
    assert lines(plot.smiles, doubted)["suspect"].ravel() == pytest.approx([100 * worst.strike, 1e4 * worst.vol])


def test_curves_are_quantlibs(fit, market):
    coupons = list(map(ql.as_floating_rate_coupon, fit.helpers[-1].instrument().floatingLeg()))
    forwards = np.array([coupon.indexFixing() for coupon in coupons])
    spans = [(coupon.accrualStartDate(), coupon.accrualEndDate()) for coupon in coupons]
    basic = [market.discount_curve.forwardRate(*span, ql.Actual360(), ql.Simple).rate() for span in spans]
    assert lines(plot.forward_curves, fit)["EURIBOR6M"][1] == pytest.approx(100 * forwards)
    assert lines(plot.spreads, fit)["EURIBOR6M"][1] == pytest.approx(1e4 * (forwards - basic))
    ((times, factors),) = lines(plot.discount_curve, fit).values()
    assert factors == pytest.approx([market.discount_curve.discount(time) for time in times])
    assert (
        lines(plot.spreads, fit)["EURIBOR3M"][0, -1]
        < 2
        < 4.5
        < lines(plot.spreads, fit, market=market)["EURIBOR3M"][0, -1]
    )


@pytest.mark.parametrize("label", ["EONIA ois 3Y", "EURIBOR6M swap 4Y"])
def test_plots_keep_the_market_of_the_fit(fit, market, label):
    plots = (plot.forward_curves, plot.density)
    before, quote = [lines(draw, fit) for draw in plots], market.quotes[label]
    value = quote.value()
    try:
        quote.setValue(value + 1e-4)
        np.testing.assert_equal([lines(draw, fit) for draw in plots], before)
        with pytest.raises(lfp.InputError, match="not those of the fit"):
            drawn(plot.spreads, fit, market=market)
    finally:
        quote.setValue(value)
    assert "EURIBOR3M" in lines(plot.spreads, fit, market=market)


def test_hull_white_reads_as_its_own_parameters(fit):
    gaussian = with_dynamics(fit, lfp.hull_white(0.2, 0.008))
    curves = lines(plot.volatility, gaussian)
    (time, vol), (expiry, caplet) = curves.values()
    level = 80 * (1 - np.exp(-0.1)) / 0.1 * 360 / 365  # the vol of a 6M rate on the day that it fixes
    assert vol == pytest.approx(level * np.exp(-0.2 * (expiry[np.searchsorted(expiry, time)] - time)), rel=0.01)
    assert caplet == pytest.approx(level * np.sqrt((1 - np.exp(-0.4 * expiry)) / (0.4 * expiry)), rel=0.01)
    start, loading = lines(plot.loadings, gaussian)["EURIBOR6M"]
    assert loading / loading[0] == pytest.approx(np.exp(-0.2 * (start - start[0])), rel=0.01)
    assert lines(plot.spread_share, gaussian)["EURIBOR6M"][1] == pytest.approx(0, abs=1e-9)
    assert not lines(plot.tails, gaussian)


def test_tails_and_vols_are_those_of_the_forward_measure(fit):
    driver = lfp.NormalInverseGaussian(alpha=40, beta=5, delta=0.002)
    levy = with_dynamics(fit, lfp.piecewise(driver=driver, knots=[0], loadings=[2.0], spread=0.25))
    tilt, move = 2.0 * (5 - 1), 2.0 * 1.25 * 360 / 365  # the first payment is four years before the horizon
    tails = lines(plot.tails, levy)
    assert tails["upward"][1, 0] == pytest.approx(1e4 * move / (35 - tilt), rel=0.01)
    assert tails["downward"][1, 0] == pytest.approx(1e4 * move / (45 + tilt), rel=0.01)
    variance = 0.002 * 40**2 / (40**2 - (5 + tilt) ** 2) ** 1.5
    assert next(iter(lines(plot.volatility, levy).values()))[1, 0] == pytest.approx(
        1e4 * move * variance**0.5, rel=0.01
    )
    assert lines(plot.spread_share, levy)["EURIBOR6M"][1] == pytest.approx(20, abs=0.4)


def test_the_density_is_the_fixings(fit, market):
    ax = drawn(plot.density, fit, years=4)
    rates, values = ax.lines[0].get_data()
    date = ql.DateParser.parseISO(ax.get_title("left")[-10:])
    expected = lfp.fixing_density(fit.model, market.indexes["EURIBOR6M"], date, rates / 100) / 100
    assert date.year() == 2020
    assert values == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("driver", ["vg", "kou", "nig+brownian"])
def test_every_plot_draws_for_any_driver_and_kind_of_quote(market, driver):
    curves = market.indexes["EURIBOR6M"], market.discount_curve
    helpers = {
        "vg": [lfp.CapletHelper(ql.Period(term), "ATM", 0.004, *curves) for term in ("1Y", "2Y")],
        "kou": [lfp.CapHelper(ql.Period("2Y"), k, 0.2, *curves, vol_type="lognormal", shift=0.02) for k in (0, "ATM")],
        "nig+brownian": market.swaption_helpers()[:1],
    }[driver]
    fit = fitted(helpers, "piecewise", driver=driver)
    for name in plot.__all__:
        ax = drawn(getattr(plot, name), fit)
        shown = [line.get_xydata() for line in ax.lines] + [image.get_array().data for image in ax.images]
        assert shown and all(np.isfinite(values).all() for values in shown), name


@pytest.mark.parametrize(
    ("draw", "options", "message"),
    [
        (plot.smiles, {"group": "floors"}, "group must be one of 'EURIBOR6M caps', 'EURIBOR3M caps', not 'floors'"),
        (plot.smiles, {"maturities": ["9Y"]}, "a maturity must be one of '3Y', '4Y', '5Y', not '9Y'"),
        (plot.smiles, {"maturities": "5Y"}, "maturities must be a list"),
        (plot.tails, {"index": "SOFR"}, "index must be one of"),
        (plot.density, {"years": 9}, "within the horizon"),
        (plot.surface, {}, "projection='3d'"),
    ],
)
def test_bad_arguments_are_named(fit, draw, options, message):
    with pytest.raises(lfp.InputError, match=message):
        draw(fit, Figure().add_subplot(), **options)


@pytest.mark.parametrize("strikes", [[0.01], [None, 0.01]])
def test_co_terminals_by_date_have_a_column_for_each_strike(market, strikes, monkeypatch):
    curves, end = (market.indexes["EURIBOR6M"], market.discount_curve), ql.Date(21, 9, 2020)
    dates = [ql.Date(15, 9, 2017), ql.Date(17, 9, 2018), ql.Date(17, 9, 2019)]
    helpers = [lfp.SwaptionHelper(d, end, None if k else 0, 0.005, *curves, strike=k) for d in dates for k in strikes]
    fit, figures = fitted(helpers, "piecewise"), []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    with page_style():
        image(plot.errors, fit)
        (figure,), (grid,) = figures, fit.error_grids().values()
        figure.draw_without_rendering()
        ax, box = figure.axes[0], figure.get_tightbbox()
    assert [label.get_text() for label in ax.get_xticklabels()] == list(grid.columns[1:])
    assert ax.images[0].get_array().data == pytest.approx(np.array([row[1:] for row in grid.rows]))
    assert min(box.min) >= 0 and all(box.max <= figure.get_size_inches())  # no label is clipped


def test_a_quote_with_no_neighbour_is_drawn(market):
    helpers = [h for h in market.swaption_helpers() if h.label.split()[1] in ("1Yx2Y", "1Yx5Y", "2Yx2Y", "5Yx10Y")]
    fit, vols = fitted(helpers, "piecewise"), sorted(1e4 * helper.vol for helper in helpers)
    circles = [y for line in drawn(plot.smiles, fit).lines if line.get_marker() == "o" for y in line.get_ydata()]
    assert sorted(circles) == pytest.approx(vols)
    assert np.ravel(drawn(plot.surface, fit).lines[-2].get_data_3d()) == pytest.approx([10, 5, 1e4 * helpers[-1].vol])
