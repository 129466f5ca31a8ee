"""What a fit says of quotes and trades that it should not be trusted with."""

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from benchmarks.trust import requoted
from benchmarks.truths import Truth

pytestmark = pytest.mark.filterwarnings("error::ql_levy_fp.LevyWarning")


def test_a_whole_column_of_bad_quotes_is_set_aside_at_little_cost():
    truth = Truth.drawn(1, smile=True)
    strikes = truth.rate + 0.005 * np.arange(-3, 4)
    helpers = truth.caps((2, 3, 5, 7), strikes)
    is_bad = np.array([helper.strike == strikes[4] for helper in helpers])
    spoilt = requoted(helpers, 0.5 * is_bad * [helper.vol for helper in helpers])
    clean = lfp.calibrate(helpers)
    with pytest.warns(lfp.CalibrationWarning) as caught:
        fit = lfp.calibrate(spoilt)
    assert any("suspect quotes" in str(warning.message) for warning in caught)
    assert [helper in fit.suspects for helper in spoilt] == list(is_bad)
    moves = abs(np.subtract(fit.errors["model_vol_bp"], clean.errors["model_vol_bp"]))
    assert moves[~is_bad].max() < 0.3 and moves[is_bad].max() < 0.6  # of vols that are 60 bp and more too high
    assert fit.evaluations <= 2 * clean.evaluations


@pytest.mark.parametrize(("expiry", "tenor", "words"), [(6, 1, "expires in 6"), (1, 9, "ends in 10"), (3, 3, None)])
def test_a_trade_far_beyond_the_quotes_warns(expiry, tenor, words):
    truth = Truth(lfp.hull_white(0.05, 0.01))
    engine = lfp.LevyEngine(lfp.calibrate(truth.swaptions([(1, 1), (1, 3), (2, 2)]), horizon="11Y").model)
    trade = truth.swaptions([(expiry, tenor)])[0].instrument()
    if words:
        with pytest.warns(lfp.ModelWarning, match=f"{words}.*helpers_for"):
            engine.npv(trade)
    assert engine.npv(trade) == pytest.approx(lfp.LevyEngine(truth.model).npv(trade), rel=1e-4)


def test_many_caps_do_not_hide_a_move_in_a_few_swaptions():
    truth = Truth(lfp.hull_white(0.05, 0.01))
    swaptions = truth.swaptions([(2, 5), (5, 5)])
    caps = truth.caps(strikes=truth.rate + 0.002 * np.arange(-4, 5))
    engine = lfp.LevyEngine(lfp.calibrate(caps + swaptions, driver="brownian").model)
    for helper in swaptions:
        helper.quote.setValue(helper.vol + 0.0005)
    with pytest.warns(lfp.ModelWarning, match="moved away.*its swaptions by 5.0 bp"):
        engine.npv(swaptions[0].instrument())


def test_two_term_indexes_show_their_difference_but_not_the_spreads_level():
    truth = Truth(lfp.hull_white(0.05, 0.01))
    caps = truth.caps((2, 5, 7))
    caps += [lfp.CapHelper(cap.maturity, "ATM", 0.97 * cap.vol, ql.Euribor3M(truth.curve), truth.curve) for cap in caps]
    fit = lfp.calibrate(caps)
    assert "how the vol differs between the indexes" in fit.fitted
    assert any("also quoted on the overnight rate" in line for line in fit.assumed)
    held = lfp.calibrate(caps, hold={"spread": 0.2, "spread[EURIBOR3M]": 0.17}).parameters
    assert (held["spread[EURIBOR6M]"], held["spread[EURIBOR3M]"]) == (0.2, 0.17)
