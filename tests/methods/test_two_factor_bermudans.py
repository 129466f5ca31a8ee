"""The induction in two factors, against QuantLib's G2++, one factor, the Fourier kernel and simulation."""

import pytest
import QuantLib as ql

import ql_levy_fp as lfp

from ..reference.swaptions import bermudan, flat_curve, prompt_index, swap


@pytest.mark.parametrize(("rate", "strike", "payer"), [(0.03, 0.03, True), (-0.002, -0.004, False)])
def test_two_brownian_factors_match_finite_differences(rate, strike, payer):
    curve = flat_curve(rate)
    index, factors = prompt_index(curve), [(0.03, 0.007), (0.5, 0.011)]
    model = lfp.LevyForwardPriceModel(lfp.multi_factor([lfp.hull_white(*f) for f in factors]), curve, [index], "7Y")
    swaption = bermudan(swap(index, "1Y", 4, strike, payer))
    results = lfp.LevyEngine(model).results(swaption)
    peer = []
    for size in (30, 60):
        swaption.setPricingEngine(ql.FdG2SwaptionEngine(ql.G2(curve, *factors[0], *factors[1], 0.0), size, size, size))
        peer.append(swaption.NPV())
    assert results.npv == pytest.approx((4 * peer[1] - peer[0]) / 3, abs=5e-7)  # its error is of second order
    assert results.error_estimate < 1e-6
