"""A book of seasoned caps: ``price_book`` beside QuantLib's Bachelier engine, building the instruments included.

The trades are synthetic: caps of 2 to 20 years on Euribor 3M and 6M, each begun on its own day in the first half of its
life or the last five years, with strikes from -0.5% to 4% in steps of 1 bp. The curves are the sample market's.
"""

import tracemalloc

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp

from .common import least_time

CASES = (("piecewise", 1_000), ("piecewise", 10_000), ("parametric", 10_000))
KNOTS = (1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0)


def dynamics():
    """A model of each family, with vols of the market's size."""
    drivers = [lfp.NormalInverseGaussian(130 + 10 * k, 30, 0.004 + 0.001 * k) for k in range(len(KNOTS) + 1)]
    driver = lfp.PiecewiseDriver(KNOTS, drivers)
    return {
        "piecewise": lfp.piecewise(driver=driver, knots=KNOTS, loadings=np.linspace(0.8, 1, len(KNOTS)), spread=0.1),
        "parametric": lfp.parametric(alpha=60, beta=5, delta=0.012, a=-0.08, a_d=0.002, a_l=0.02),
    }


def trades(count, indexes, seed=1):
    """Plain terms, as a trade file would give them."""
    rng, today = np.random.default_rng(seed), ql.Settings.instance().evaluationDate
    years = rng.choice([2, 3, 5, 7, 10, 15, 20], count)
    ages = rng.integers(1, np.minimum(years * 182, 1825))
    strikes, which = rng.integers(-50, 401, count) / 1e4, rng.integers(len(indexes), size=count)
    columns = (column.tolist() for column in (which, ages, years, strikes))
    return [(indexes[index], today - age, life, strike) for index, age, life, strike in zip(*columns, strict=True)]


def build(index, start, years, strike):
    calendar, roll = index.fixingCalendar(), ql.ModifiedFollowing
    end = start + ql.Period(years, ql.Years)
    schedule = ql.Schedule(start, end, index.tenor(), calendar, roll, roll, ql.DateGeneration.Forward, False)
    return ql.Cap(ql.IborLeg([1e6], schedule, index), [strike])


def with_quantlib(book, discount_curve):
    engine = ql.BachelierCapFloorEngine(discount_curve, ql.QuoteHandle(ql.SimpleQuote(0.006)))
    values = []
    for trade in book:
        cap = build(*trade)
        cap.setPricingEngine(engine)
        values.append(cap.NPV())
    return values


def with_model(book, model):
    table = lfp.LevyEngine(model).price_book([build(*trade) for trade in book])
    if causes := [cause for cause in table["error"] if cause]:
        raise lfp.PricingError(causes[0])
    return table["npv"]


def peak_megabytes(function, *arguments):
    """The most memory that Python and NumPy hold at once. QuantLib's own objects are not traced."""
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    market = lfp.load_sample()
    indexes = [market.indexes["EURIBOR3M"], market.indexes["EURIBOR6M"]]
    for index in indexes:
        dates = index.fixingCalendar().businessDayList(market.date - 200, market.date - 1)
        index.addFixings(dates, [-0.002] * len(dates), True)
    rows = []
    for family, size in CASES:
        model = lfp.LevyForwardPriceModel(dynamics()[family], market.discount_curve, indexes, ql.Period("21Y"))
        book = trades(size, indexes)
        peer, ours = least_time(2, with_quantlib, book, market.discount_curve), least_time(2, with_model, book, model)
        memory = peak_megabytes(with_model, book, model) if family == "piecewise" else None  # tracing is slow
        rows.append((family, size, peer, ours, ours / peer, memory))
    columns = ("family", "caps", "Bachelier s", "model s", "ratio", "peak MB")
    print(lfp.Table(columns, rows, dict.fromkeys(columns, ".2f") | {"peak MB": ".0f"}))


if __name__ == "__main__":
    main()
