"""Normal SABR by expiry, through QuantLib's formula: a smile interpolator, with no dynamics across expiries."""

import numpy as np
import QuantLib as ql
from scipy.optimize import least_squares

from ql_levy_fp.calibration.helpers import terms_of
from ql_levy_fp.calibration.objectives import BASIS_POINT
from ql_levy_fp.calibration.quotes import Quotes
from ql_levy_fp.methods import bachelier

from .common import timed
from .peers import Fit, Peer

_SHIFT = 100.0  # QuantLib expands in the log of shifted rates; with β = 0 a large shift leaves Hagan's normal formula
_BOUNDS = ([-12.0, 1e-4, -0.999], [-2.0, 10.0, 0.999])
_BUMP = 1e-6
_LEAST_VOL = 1e-6  # the expansion in time can turn a vol negative


class Sabr(Peer):
    """``log α``, ``ν`` and ``ρ`` for each quoted maturity of each index, constant over the caplets that it adds.

    All maturities are fitted together to the cap quotes, so no stripping error is charged to SABR.
    """

    starts = 3

    def __init__(self, quotes):
        super().__init__(quotes)
        self.weights, levels = [], []
        for own, basket in quotes.baskets:
            last = np.zeros(len(own), int)
            np.maximum.at(last, basket.owner, basket.payoff.period[basket.option])
            ends = np.unique(last)
            self.weights.append((len(levels), self.spread(ends)[basket.payoff.period]))
            levels += [np.log(quotes.vol[own][last == end].min()) for end in ends]
        self.levels = np.array(levels)
        self.bounds = np.tile(_BOUNDS, len(levels))
        self.box = np.tile([[-0.5, 0.1, -0.3], [0.5, 0.6, 0.6]], len(levels))

    def spread(self, ends):
        """By period, the weight of each maturity's parameters."""
        return np.eye(len(ends))[np.searchsorted(ends, np.arange(ends[-1] + 1))]

    def starting_points(self, seed):
        """Each maturity starts at its lowest quoted vol, and all start with one smile."""
        smiles = ((0.3, 0.0), (0.15, 0.5), (0.6, -0.3))
        return [np.ravel([(level, *smile) for level in self.levels]) for smile in smiles[: self.starts]]

    def vols(self, x, number):
        """The normal vol of each option."""
        basket, (first, weights) = self.quotes.baskets[number][1], self.weights[number]
        log_alpha, nu, rho = (weights @ x.reshape(-1, 3)[first : first + weights.shape[1]]).T
        rows = np.column_stack([basket.strike, basket.forward, basket.time, np.exp(log_alpha), 0 * nu, nu, rho])
        return np.maximum([ql.shiftedSabrVolatility(*row, _SHIFT, ql.Normal) for row in rows.tolist()], _LEAST_VOL)

    def options(self, x, number):
        basket = self.quotes.baskets[number][1]
        deviation = self.vols(x, number) * np.sqrt(basket.time)
        return basket.annuity * bachelier.time_value(basket.forward - basket.strike, deviation)

    def jacobian(self, x):
        """An option sees one ``α``, ``ν`` and ``ρ``, so three bumps give every derivative, however many maturities."""
        result = np.zeros((len(self.quotes), len(x)))
        for number, (own, basket) in enumerate(self.quotes.baskets):
            (first, weights), base = self.weights[number], self.options(x, number)
            vega = basket.implied_vols(basket.totals @ base, self.quotes.vol[own])[1]
            for kind in range(3):
                slope = (self.options(x + _BUMP * (np.arange(len(x)) % 3 == kind), number) - base) / _BUMP
                columns = 3 * (first + np.arange(weights.shape[1])) + kind
                result[np.ix_(own, columns)] = basket.totals @ (slope[:, None] * weights) / vega[:, None]
        return result / BASIS_POINT


class SmoothSabr(Sabr):
    """The same parameters, placed at each maturity's last caplet and linear in between."""

    def spread(self, ends):
        return np.transpose([np.interp(np.arange(ends[-1] + 1), ends, row) for row in np.eye(len(ends))])


def fit_smiles(swaptions):
    """SABR for each swap by itself. A swap with fewer than three strikes is met exactly, with a parameter for each."""

    def search():
        quotes, smiles = Quotes(swaptions), {}
        for number, helper in enumerate(swaptions):
            smiles.setdefault(terms_of(helper).smile, []).append(number)
        errors, parameters = np.zeros(len(quotes)), []
        for own in smiles.values():
            if len(own) < 3:
                parameters += list(quotes.vol[own])
                continue
            expiry = terms_of(swaptions[own[0]]).last_expiry
            found = _fit_smile(quotes.strike[own].tolist(), float(quotes.forward[own[0]]), expiry, quotes.vol[own])
            errors[own], parameters = found.fun, [*parameters, *found.x]
        return errors, np.array(parameters)

    found, seconds = timed(search)
    return Fit(*found, seconds, "")


def _fit_smile(strikes, forward, expiry, vols):
    def errors(x):
        terms = (forward, expiry, np.exp(x[0]), 0.0, x[1], x[2], _SHIFT, ql.Normal)
        return (np.array([ql.shiftedSabrVolatility(strike, *terms) for strike in strikes]) - vols) / BASIS_POINT

    return least_squares(errors, [np.log(vols.min()), 0.3, 0.0], bounds=_BOUNDS)
