"""Add the model to a QuantLib script that already prices a cap and a floored bond. The market is synthetic."""

import QuantLib as ql

import ql_levy_fp as lfp

# The script as it was: curves, an index, two instruments and one flat normal vol.
today = ql.Date(10, ql.February, 2025)
ql.Settings.instance().evaluationDate = today
euribor = ql.SimpleQuote(0.024)
discount = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.TARGET(), 0.021, ql.Actual365Fixed()))
forwarding = ql.FlatForward(0, ql.TARGET(), ql.QuoteHandle(euribor), ql.Actual365Fixed())
index = ql.Euribor6M(ql.YieldTermStructureHandle(forwarding))

start = today + ql.Period("3M")
schedule = ql.MakeSchedule(start, start + ql.Period("4Y"), index.tenor(), calendar=ql.TARGET())
cap = ql.Cap(ql.IborLeg([10e6], schedule, index), [0.035])
bond = ql.FloatingRateBond(2, 10e6, schedule, index, ql.Actual360(), floors=[0.015])

vol = ql.ConstantOptionletVolatility(0, ql.TARGET(), ql.Following, 0.0075, ql.Actual365Fixed(), ql.Normal)
cap.setPricingEngine(ql.BachelierCapFloorEngine(discount, ql.OptionletVolatilityStructureHandle(vol)))
ql.setCouponPricer(bond.cashflows(), ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(vol)))
bond.setPricingEngine(ql.DiscountingBondEngine(discount))


def show(label):
    print(f"{label:<22} cap {cap.NPV():>10,.2f}   bond {bond.cleanPrice():.4f}")


show("one flat vol")

# What is added: quotes, a fit, and one line for each instrument.
strikes = (0.01, 0.025, 0.04)
smiles = {"2Y": (0.0072, 0.0061, 0.0082), "3Y": (0.0076, 0.0069, 0.0085), "5Y": (0.0081, 0.0079, 0.0090)}
vols = {(m, k): ql.SimpleQuote(v) for m, smile in smiles.items() for k, v in zip(strikes, smile, strict=True)}
helpers = [lfp.CapHelper(ql.Period(m), k, quote, index, discount) for (m, k), quote in vols.items()]
model = lfp.calibrate(helpers, family="parametric", spread_share=0.2, starts=1).model

engine = lfp.LevyCapFloorEngine(model)
engine.attach(cap)
engine.attach(bond)
show("the model")

# The rest of the script is unchanged, and the instruments stay live.
euribor.setValue(0.026)
show("forwards up 20 bp")

for quote in vols.values():
    quote.setValue(quote.value() + 0.0005)
model.update(lfp.calibrate(helpers, spread_share=0.2, start=model).model)
show("vols up 5 bp, refitted")

print(engine.results(cap))
