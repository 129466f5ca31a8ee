"""A model of every kind that a file can hold, on flat curves.

``python -m tests.support.saved_models`` writes the files that tests/data lacks. It never replaces one: they stand for
the files that users have already saved.
"""

import json
from pathlib import Path

import QuantLib as ql

import ql_levy_fp as lfp

DATA = Path(__file__).parents[1] / "data" / "models-v1"
PRICES = DATA.with_suffix(".json")

NIG = lfp.NormalInverseGaussian(160.0, 15.0, 0.01 / 3)
DRIVERS = {
    "brownian": lfp.Brownian(0.006),
    "nig": NIG,
    "vg": lfp.VarianceGamma(0.006, 0.001, 0.3),
    "cgmy": lfp.CGMY(0.02, 150.0, 120.0, 0.7),
    "kobol": lfp.TemperedStable(0.02, 0.01, 150.0, 120.0, 0.7),
    "kou": lfp.Kou(0.004, 0.8, 0.6, 140.0, 190.0),
    "gh": lfp.GeneralizedHyperbolic(-1.2, 160.0, 15.0, 0.007),
    "sum": NIG + lfp.Brownian(0.002),
}
DYNAMICS = {name: lfp.parametric(driver=driver, a=-0.05, a_d=0.02, a_l=0.003) for name, driver in DRIVERS.items()} | {
    "parametric-b": lfp.parametric("b", driver=NIG, a=-0.05, a_d=0.02, a_l={"EURIBOR3M": 4, "EURIBOR6M": 9}),
    "piecewise": lfp.piecewise(
        driver=lfp.PiecewiseDriver([1.0, 2.5], [NIG, DRIVERS["sum"], DRIVERS["kobol"]]),
        knots=[0.5, 3.0],
        loadings=[1.0, 1.3],
        spread={"EURIBOR3M": 0.1, "EURIBOR6M": 0.2},
    ),
    "hull-white": lfp.hull_white(0.05, 0.008),
    "multi-factor": lfp.multi_factor(
        [
            lfp.Factor(NIG, lfp.ExponentialVolatility(0.2, 0.1, -0.02, 0.5), 0.03),
            lfp.Factor(
                DRIVERS["brownian"],
                lfp.HumpedVolatility(0.05, 0.1, 0.6, 0.08),
                {"EURIBOR3M": 0.01, "EURIBOR6M": lfp.ExponentialVolatility(0.04, 0.3)},
            ),
        ]
    ),
}


def curves():
    """The keyword arguments of ``load_model``. It sets the evaluation date."""
    ql.Settings.instance().evaluationDate = ql.Date(15, 9, 2016)
    flat = [
        ql.YieldTermStructureHandle(ql.FlatForward(0, ql.TARGET(), r, ql.Actual365Fixed()))
        for r in (0.01, 0.012, 0.014)
    ]
    return {"discount_curve": flat[0], "indexes": [ql.Euribor3M(flat[1]), ql.Euribor6M(flat[2])]}


def model_of(dynamics, horizon="6Y", basic_tenor="3M"):
    return lfp.LevyForwardPriceModel(dynamics, **curves(), horizon=horizon, basic_tenor=basic_tenor)


def prices(model):
    """Of a 5Y cap on each index, on unit notional."""
    caps = zip(model.indexes.values(), (0.01, 0.025), strict=True)
    return [
        lfp.CapHelper("5Y", strike, 0.005, index, model.discount_curve).model_value(model) for index, strike in caps
    ]


def main():
    DATA.mkdir(exist_ok=True)
    pinned = json.loads(PRICES.read_text()) if PRICES.exists() else {}
    for name in DYNAMICS.keys() - pinned.keys():
        model = model_of(DYNAMICS[name])
        lfp.save_model(model, DATA / f"{name}.json")
        pinned[name] = prices(model)
    PRICES.write_text(json.dumps(pinned, indent=2, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
