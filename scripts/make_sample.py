"""Write the synthetic sample market: ``python -m scripts.make_sample [DIRECTORY]``.

Curve quotes are the fair rates on smooth invented curves. Caplets are priced with shifted SABR, so that the sample
owes nothing to the model that is calibrated to it. No number here is a market observation.
"""

import math
import statistics
import sys
from pathlib import Path

import QuantLib as ql
from scipy.optimize import brentq

from ql_levy_fp.io.atomic import write_text
from ql_levy_fp.market.conventions import cap_leg, spot_date
from ql_levy_fp.market.dates import index_name, model_time

DATE = ql.Date(15, 9, 2016)
SWAP_TENORS = ["2Y", "3Y", "4Y", "5Y", "7Y", "10Y", "12Y", "15Y", "20Y", "25Y", "30Y"]
STRIKES = [-0.005, -0.0025, 0.0, 0.0025, 0.005, 0.01, 0.015, 0.02, 0.03, 0.05]
SHIFT, BETA, RHO = 0.03, 0.5, 0.1

SETTINGS = """\
# A synthetic EUR market: invented curves, and cap vols from shifted SABR. These are not market observations.
date = 2016-09-15
discount = "EONIA"

# caps.csv may instead be a grid of maturities by strikes, in CSV or xlsx. Say here what the file does not:
# [caps]
# file = "broker.xlsx"
# sheet = "EUR"
# index = "EURIBOR3M up to 2Y, EURIBOR6M after"
# vol_type = "normal"
# vol_unit = "bp"
# strike_unit = "%"
"""

FIXINGS = """\
index,date,rate
EURIBOR3M,2016-07-13,-0.00255
EURIBOR6M,2016-06-13,-0.00145
"""

TRADES = """\
# Synthetic trades. A start or an end is a date or a tenor; seasoned trades take their past rates from fixings.csv.
trade,type,position,index,notional,start,end,strike,floor_strike,exercise
C1,cap,long,EURIBOR6M,50000000,spot,10Y,1%,,
C2,cap,short,EURIBOR6M,20000000,2014-06-15,2021-06-15,0.5%,,
F1,floor,long,EURIBOR3M,30000000,2015-10-15,2018-10-15,0%,,
K1,collar,long,EURIBOR6M,25000000,1Y,7Y,2%,-0.25%,
O1,cap,short,EONIA,40000000,spot,5Y,0.25%,,
S1,payer,long,EURIBOR6M,15000000,5Y,10Y,1.25%,,european
B1,receiver,short,EURIBOR6M,10000000,2017-09-19,2022-09-19,0%,,bermudan
"""


def curve(spread: float) -> ql.YieldTermStructureHandle:
    """Forward rates that dip below -0.4% and rise to about 1.2%, plus a spread that narrows with maturity."""
    dates = [DATE + 7 * week for week in range(53 * 31)]
    rates = [
        0.012 - (0.0154 + 0.0062 * t + 0.0009 * t**2) * math.exp(-t / 3) + spread * (0.6 + 0.4 * math.exp(-t / 12))
        for t in map(model_time, dates)
    ]
    return ql.YieldTermStructureHandle(ql.ForwardCurve(dates, rates, ql.Actual365Fixed()))


def caplet_value(strike: float, forward: float, expiry: float) -> float:
    """Undiscounted, with an at-the-money normal vol that rises from about 20 bp to 65 bp, and a flattening smile."""
    normal_vol = 0.0066 - 0.0048 * math.exp(-expiry / 3.5)
    alpha = normal_vol / (forward + SHIFT) ** BETA
    vol_of_vol = 0.7 / math.sqrt(1 + expiry)
    vol = ql.shiftedSabrVolatility(strike, forward, expiry, alpha, BETA, vol_of_vol, RHO, SHIFT)
    return ql.blackFormula(ql.Option.Call, strike, forward, vol * math.sqrt(expiry), 1.0, SHIFT)


def flat_vol(index: ql.IborIndex, discount: ql.YieldTermStructureHandle, maturity: str, strike: float) -> float:
    coupons = map(ql.as_floating_rate_coupon, cap_leg(index, ql.Period(maturity)))
    caplets = [
        (c.accrualPeriod() * discount.discount(c.date()), c.indexFixing(), model_time(c.fixingDate())) for c in coupons
    ]
    price = sum(annuity * caplet_value(strike, forward, expiry) for annuity, forward, expiry in caplets)

    def excess(vol: float) -> float:
        call = ql.Option.Call
        return sum(ql.bachelierBlackFormula(call, strike, f, vol * math.sqrt(t), a) for a, f, t in caplets) / price - 1

    return brentq(excess, 1e-4, 0.05, xtol=1e-14)


def swaption_vol(index: ql.IborIndex, expiry: int, tenor: int) -> float:
    """Between the vol of the caplet that expires with it and the mean vol of those it spans, less decorrelation."""
    vols = []
    for half_years in range(2 * expiry, 2 * (expiry + tenor)):
        fixing = index.fixingCalendar().advance(DATE, 6 * half_years, ql.Months)
        forward, time = index.fixing(fixing), model_time(fixing)
        vols.append(caplet_value(forward, forward, time) * math.sqrt(2 * math.pi / time))
    return math.sqrt(vols[0] * statistics.fmean(vols)) * (1 - 0.004 * tenor)


def curve_quotes(eonia: ql.Eonia, short: ql.IborIndex, long: ql.IborIndex) -> list[str]:
    def swap_rate(index: ql.IborIndex, tenor: str) -> float:
        discount = eonia.forwardingTermStructure()
        return ql.MakeVanillaSwap(ql.Period(tenor), index, 0.0, discountingTermStructure=discount).fairRate()

    rows = [("EONIA,deposit,,1D", eonia.fixing(DATE))]
    for tenor in ["1M", "3M", "6M", "9M", "1Y", "18M", *SWAP_TENORS]:
        rows.append((f"EONIA,ois,,{tenor}", ql.MakeOIS(ql.Period(tenor), eonia, 0.0).fairRate()))
    for index, starts in ((short, [3, 6, 9, 12, 15]), (long, [3, 6, 9, 12])):
        name, tenor = index_name(index), index.tenor()
        rows.append((f"{name},deposit,,{tenor}", index.fixing(DATE)))
        for start in starts:
            value_date = index.fixingCalendar().advance(spot_date(index), start, ql.Months, ql.ModifiedFollowing)
            rows.append((f"{name},fra,{start}M,{tenor}", index.fixing(index.fixingDate(value_date))))
        if index is short:
            rows += [(f"{name},basis,,{t}", swap_rate(long, t) - swap_rate(short, t)) for t in SWAP_TENORS]
        else:
            rows += [(f"{name},swap,,{t}", swap_rate(long, t)) for t in SWAP_TENORS]
    return [f"{instrument},{rate:.6f}" for instrument, rate in rows]


def sample_files() -> dict[str, str]:
    """The text of each file, by name. Sets QuantLib's evaluation date."""
    ql.Settings.instance().evaluationDate = DATE
    discount = curve(0.0)
    short, long = ql.Euribor3M(curve(0.0008)), ql.Euribor6M(curve(0.002))
    caps = [
        f"{index_name(index)},{maturity},{strike:g},normal,0,{flat_vol(index, discount, maturity, strike):.6f}"
        for index, maturities in ((short, ["1Y", "18M", "2Y"]), (long, ["3Y", "4Y", "5Y", "7Y", "10Y", "15Y", "20Y"]))
        for maturity in maturities
        for strike in STRIKES
    ]
    swaptions = [
        f"{expiry}Y,{tenor}Y,0,normal,0,{swaption_vol(long, expiry, tenor):.6f}"
        for expiry in (1, 2, 5, 10)
        for tenor in (1, 2, 5, 10)
    ]
    tables = {
        "quotes.csv": ["curve,instrument,start,tenor,rate", *curve_quotes(ql.Eonia(discount), short, long)],
        "caps.csv": ["index,maturity,strike,vol_type,shift,vol", *caps],
        "swaptions.csv": ["expiry,tenor,strike_offset,vol_type,shift,vol", *swaptions],
    }
    written = {"market.toml": SETTINGS, "fixings.csv": FIXINGS, "trades.csv": TRADES}
    return written | {name: "\n".join(lines) + "\n" for name, lines in tables.items()}


def main() -> None:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[1] / "ql_levy_fp" / "sample"
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in sample_files().items():
        write_text(folder / name, text)


if __name__ == "__main__":
    main()
