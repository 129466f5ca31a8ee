"""Fit a peer model, or ours, to the same helpers by the same measure: the error in flat normal vol, in bp.

A peer only supplies the time value of each option. The periods, forwards and discount factors, the sum of options
into quotes and the inversion to a flat vol are the ones that ``calibrate`` uses.
"""

import functools
import itertools
import warnings
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

import ql_levy_fp as lfp
from ql_levy_fp.calibration.objectives import BASIS_POINT
from ql_levy_fp.calibration.quotes import Quotes
from ql_levy_fp.methods.bachelier import SMALLEST

from .common import timed

_SAME_BP = 0.01  # starts that end this close in RMSE have found the same fit
_MOST_STEPS = 200


class Fit(NamedTuple):
    """The best of several starts. ``seconds`` is the CPU time from helpers to result, over all of them."""

    errors: np.ndarray  # bp, by helper
    parameters: np.ndarray
    seconds: float
    notes: str


class Peer(ABC):
    """A model set on some quotes. ``bounds`` holds the lowest and highest parameters, and ``box`` those of starts."""

    starts = 4
    bounds: np.ndarray
    box: np.ndarray
    jacobian = "2-point"

    def __init__(self, quotes):
        self.quotes = quotes

    @abstractmethod
    def options(self, x, number):
        """The time value of each option in the basket with this number."""

    def starting_points(self, seed):
        """Points spread evenly over the box."""
        return qmc.scale(qmc.Halton(self.box.shape[1], seed=seed).random(self.starts), *self.box)

    def values(self, x):
        """The time value, flat normal vol and vega of each quote."""
        result = np.empty((3, len(self.quotes)))
        for number, (own, basket) in enumerate(self.quotes.baskets):
            time_value = basket.totals @ self.options(x, number)
            result[:, own] = time_value, *basket.implied_vols(time_value, self.quotes.vol[own])
        return result

    def errors(self, x):
        return (self.values(x)[1] - self.quotes.vol) / BASIS_POINT


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def fit_peer(kind, helpers, seed=0):
    """Bounded least squares from each of the peer's starts.

    A quote whose time value underflows gets the vol of ``SMALLEST``, about 35 deviations out, as ours would. That
    is above its true vol and so nearer the market, which favours the peer. The notes count such quotes.
    """

    def search():
        peer = kind(Quotes(helpers))
        settings = {"bounds": peer.bounds, "x_scale": np.ptp(peer.box, axis=0), "ftol": 1e-6, "max_nfev": _MOST_STEPS}
        return peer, [least_squares(peer.errors, x, peer.jacobian, **settings) for x in peer.starting_points(seed)]

    (peer, found), seconds = timed(search)
    best = min(found, key=lambda result: result.cost)
    agree = sum(rmse(result.fun) < rmse(best.fun) + _SAME_BP for result in found)
    edges = np.isclose(best.x, peer.bounds, rtol=0, atol=1e-4 * np.ptp(peer.bounds, axis=0)).any(axis=0)
    counts = {"at a bound": edges.sum(), "underflow": (peer.values(best.x)[0] <= SMALLEST).sum()}
    notes = [f"{agree} of {len(found)} starts agree", *(f"{count} {what}" for what, count in counts.items() if count)]
    return Fit(best.fun, best.x, seconds, ", ".join(notes + ["not converged"] * (not best.success)))


def fit_ours(helpers, family, variant):
    """``calibrate`` with its defaults. Suspect quotes count in the errors like any other."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lfp.LevyWarning)
        fit, seconds = timed(lfp.calibrate, helpers, family, variant)
    notes = [f"{len(fit.suspects)} suspect"] * bool(fit.suspects) + ["not converged"] * (not fit.converged)
    return Fit(np.array(fit.errors["error_bp"]), np.array(list(fit.parameters.values())), seconds, ", ".join(notes))


def ours(families, variants):
    """By name, a function that fits each of our families in each variant to some helpers."""
    pairs = itertools.product(families, variants)
    return {f"{f} {v}": functools.partial(fit_ours, family=f, variant=v) for f, v in pairs}
