"""A second factor decorrelates forward rates from each other, and from their spreads."""

import QuantLib as ql

import ql_levy_fp as lfp

market = lfp.load_sample()
index = market.indexes["EURIBOR6M"]
today = ql.Settings.instance().evaluationDate

# Jumps move the whole curve. A Brownian factor moves the short end, and most of the spread.
jumps = lfp.NormalInverseGaussian.from_tails(variance=0.005**2, up=80, down=120)
level = lfp.Factor(jumps, lfp.HumpedVolatility(a=-0.3, b=0.1, c=0.4, d=0.5), spread=0.02)
short_end = lfp.Factor(lfp.Brownian(0.008), lfp.ExponentialVolatility(0.5, decay=0.5), spread=0.06)

starts = {years: index.fixingCalendar().advance(today, years, ql.Years) for years in (2, 3, 5, 7, 9)}
date = today + ql.Period("1Y")
schedule = ql.MakeSchedule(starts[2], starts[9], ql.Period("6M"), calendar=index.fixingCalendar())
cap = ql.Cap(ql.IborLeg([1e6], schedule, index), [0.01])

for title, factors in (("One factor", [level]), ("Two factors", [level, short_end])):
    model = lfp.LevyForwardPriceModel(lfp.multi_factor(factors), market.discount_curve, [index], ql.Period("10Y"))
    matrix = lfp.rate_correlation(model, date, [(index, start) for start in starts.values()])
    rows = [
        (f"{years}Y", *row.tolist(), lfp.spread_correlation(model, date, index, start))
        for (years, start), row in zip(starts.items(), matrix, strict=True)
    ]
    columns = ["6M rate in", *(f"{years}Y" for years in starts), "own spread"]
    print(f"{title}: correlations over the next year")
    print(lfp.Table(columns, rows, dict.fromkeys(columns, ".3f")))

    simulated = lfp.MonteCarloCapFloorEngine(model, paths=50_000).results(cap)
    print(f"Cap: Fourier {lfp.LevyCapFloorEngine(model).npv(cap):,.0f}", end=", ")
    print(f"simulation {simulated.npv:,.0f} with a standard error of {simulated.error_estimate:,.0f}\n")
