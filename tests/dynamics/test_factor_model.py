"""One interface for every kind of dynamics."""

import math
import pickle

import numpy as np
import pytest

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.dynamics.loadings import Claim

from ..support import plain
from ..support.pairs import opaque

NIG = lfp.NormalInverseGaussian(60, 5, 0.012)
SEPARABLE = lfp.parametric(driver=NIG, a=-0.08, a_d=0.01, a_l=0.004)
FUNCTIONS = [lfp.ExponentialVolatility(math.sqrt(size), growth=-0.08, power=0.5) for size in (0.01, 0.004)]
GENERAL = lfp.multi_factor([lfp.Factor(NIG, *map(opaque, FUNCTIONS))])


def test_the_same_volatilities_give_the_same_loadings_as_either_kind_of_factor():
    claim, time = Claim(np.array([[1.0], [2.2], [4.5]]), np.ones(1), "IBOR"), np.array([0.0, 0.4, 0.9])
    (separable,), (general,) = (FactorModel(dynamics, plain.frame(5)).factors for dynamics in (SEPARABLE, GENERAL))
    assert general.of(claim, time) == pytest.approx(separable.of(claim, time), rel=1e-14)


def test_only_a_separable_factor_has_a_state():
    separable, general = (FactorModel(dynamics, plain.frame(5)) for dynamics in (SEPARABLE, GENERAL))
    assert (separable.has_state, general.has_state) == (True, False)
    with pytest.raises(lfp.PricingError, match="one state variable"):
        _ = general.state


def test_a_frame_keeps_its_latest_factors_but_does_not_pickle_them():
    frame, local = plain.frame(5), lfp.multi_factor([lfp.Factor(NIG, lambda t, start: 0.1)])
    assert FactorModel(local, frame).factors is FactorModel(local, frame).factors
    assert pickle.loads(pickle.dumps(frame)).memo == {}
    assert FactorModel(SEPARABLE, frame).has_state
