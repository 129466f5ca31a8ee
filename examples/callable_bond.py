"""From the sample's quotes to a callable bond's price, its option-adjusted spread and its range."""

import QuantLib as ql

import ql_levy_fp as lfp

market = lfp.load_sample()

# Seven years at 1.25%, callable at par on each coupon date from the third, with 30 days' notice.
issue, calendar = ql.Date(20, 6, 2016), ql.TARGET()
schedule = ql.MakeSchedule(issue, issue + ql.Period("7Y"), ql.Period("1Y"), calendar=calendar, convention=ql.Unadjusted)
par = ql.BondPrice(100.0, ql.BondPrice.Clean)
calls = [ql.Callability(par, ql.Callability.Call, date) for date in list(schedule)[3:-1]]
basis = ql.ActualActual(ql.ActualActual.ISMA)
bond = ql.CallableFixedRateBond(2, 1e6, schedule, [0.0125], basis, ql.Following, 100.0, issue, calls)
contract = lfp.Contract(bond, credit_spread=0.0100, notice=ql.Period("30D"))

fit = lfp.calibrate(market.helpers_for(contract))
print(f"Fitted {len(fit.helpers)} quotes to {fit.rmse_bp:.2f} bp\n")

engine = lfp.LevyEngine(fit.model)
results = engine.results(contract)
print(results)

quoted = 100.25
oas = results.oas(quoted)
print(f"\nAt a clean price of {quoted}: OAS {oas * 1e4:.1f} bp", end=", ")
print(f"effective duration {results.effective_duration(oas):.2f}, convexity {results.effective_convexity(oas):.0f}")

engine.attach(contract)  # from here on, the bond's own methods give the model's prices
print(f"QuantLib's bond.cleanPrice(): {bond.cleanPrice():.4f}\n")

print(lfp.price_range({"1.25% 2023": contract}, fit))
