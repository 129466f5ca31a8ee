"""Overnight coupons in Hull-White, compounded from their daily fixings. Nothing here is shared with the package.

A fixing is the growth of the short rate's account over its own night. Its log is linear in the Brownian motion, which
is held as three Gauss nodes a day. Prices are quadratures over the one or two directions that move the payoff, on the
coupon's exact product; the other directions enter by their variance.
"""

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq

_DAY_NODES, _DAY_WEIGHTS = np.polynomial.legendre.leggauss(3)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


def years(dates):
    return np.array([date - ql.Settings.instance().evaluationDate for date in dates]) / 365


class Noise:
    """Independent standard normals up to a date, and the loadings of bonds on them."""

    def __init__(self, kappa, sigma, last):
        days = np.arange(round(365 * years([last])[0]))
        self.time = (days[:, None] + (_DAY_NODES + 1) / 2).ravel() / 365
        self._size, self._kappa = sigma * np.sqrt(np.tile(_DAY_WEIGHTS / 730, len(days))), kappa

    def bonds(self, dates):
        return -np.expm1(-self._kappa * np.maximum(years(dates)[:, None] - self.time, 0)) / self._kappa * self._size


class Compounded:
    """A coupon's rate as a function of the logs of the nightly growths that have yet to fix."""

    def __init__(self, flow, noise):
        coupon = ql.as_overnight_indexed_coupon(flow)
        index, dates, paid = ql.as_iborindex(coupon.index()), coupon.fixingDates(), np.array(coupon.dt())
        rates, live = np.array([index.fixing(date) for date in dates]), years(dates) >= 0
        self._accrual = (np.prod(1 + paid * rates) - 1) / coupon.adjustedFixing()
        self._fixed, self._paid = np.prod(1 + (paid * rates)[~live]), paid[live]
        first = [date for date, unfixed in zip(dates, live, strict=True) if unfixed]
        last = [index.fixingCalendar().advance(date, 1, ql.Days) for date in first]
        self._night = np.array(list(map(index.dayCounter().yearFraction, first, last)))
        opening, closing = noise.bonds(first), noise.bonds(last)
        self.loadings = closing - opening
        self.mean = np.log1p(self._night * rates[live]) + (closing**2 - opening**2).sum(axis=1) / 2  # risk-neutral
        self._slopes = self._paid / self._night * (1 + self._night * rates[live]) / (1 + self._paid * rates[live])
        self.direction = self._slopes @ self.loadings

    def rate(self, logs, rest):
        """The mean rate, where the logs have the means ``logs`` and the loadings ``rest`` on what is left open."""
        growth = self._fixed * np.prod(1 + self._paid * np.expm1(logs) / self._night, axis=-1)
        variance = np.sum((self._slopes @ rest) ** 2) + (self._slopes * (1 - self._slopes)) @ (rest**2).sum(axis=1)
        return (growth * np.exp(variance / 2) - 1) / self._accrual


def _positive_part(value):
    """``E[value(z)⁺]`` for a standard normal and a monotone function of an array."""
    low, high = value(np.array([-9.0, 9.0]))
    root = brentq(lambda z: value(np.array([z]))[0], -9, 9) if low * high < 0 else 0.0
    z = np.concatenate([(root + end) / 2 + (root - end) / 2 * _NODES for end in (-9, 9)])
    weights = np.concatenate([abs(root - end) / 2 * _WEIGHTS for end in (-9, 9)])
    return weights @ (np.maximum(value(z), 0) * np.exp(-z * z / 2)) / np.sqrt(2 * np.pi)


def caplet(flow, strike, side, curve, kappa, sigma):
    """An option on a coupon that has a fixing to come."""
    coupon, noise = ql.as_floating_rate_coupon(flow), Noise(kappa, sigma, flow.date() + 5)
    rate = Compounded(flow, noise)
    unit = rate.direction / np.linalg.norm(rate.direction)
    mean, along = rate.mean - rate.loadings @ noise.bonds([flow.date()])[0], rate.loadings @ unit
    rest = rate.loadings - np.outer(along, unit)

    def payoff(z):
        return side * (coupon.gearing() * rate.rate(mean + np.outer(z, along), rest) + coupon.spread() - strike)

    return coupon.nominal() * coupon.accrualPeriod() * curve.discount(flow.date()) * _positive_part(payoff)


def swaption(swap, exercise, curve, kappa, sigma):
    """A European. It depends on the short rate at exercise, and on the rates of its first coupon that fixed before."""
    noise = Noise(kappa, sigma, swap.leg(1)[-1].date() + 5)
    past, numeraire = noise.time < years([exercise])[0], noise.bonds([exercise])[0]
    rates = [Compounded(flow, noise) for flow in swap.leg(1)]
    state = (noise.bonds([exercise + 1])[0] - numeraire) * past
    first_two = np.column_stack([state, rates[0].direction * past])
    axes = np.linalg.qr(first_two)[0]

    def bond(flow, z):
        loading = (noise.bonds([flow.date()])[0] - numeraire) @ axes
        return curve.discount(flow.date()) * np.exp(-z @ loading - loading @ loading / 2)

    parts = []
    for flow, rate in zip(swap.leg(1), rates, strict=True):
        mean = rate.mean - rate.loadings @ np.where(past, numeraire, noise.bonds([flow.date()])[0])
        along = rate.loadings @ axes
        parts.append((ql.as_floating_rate_coupon(flow), rate, mean, along, rate.loadings - along @ axes.T))

    def value(first, second):
        z = np.column_stack([first, np.full(len(first), second)])
        total = -sum(flow.amount() * bond(flow, z) for flow in swap.leg(0))
        for coupon, rate, mean, along, rest in parts:
            paid = rate.rate(mean + z @ along.T, rest) + coupon.spread()
            total += coupon.nominal() * coupon.accrualPeriod() * paid * bond(coupon, z)
        return total if swap.payer(0) else -total

    nodes, weights = np.polynomial.hermite_e.hermegauss(2)
    return np.average([_positive_part(lambda z, node=node: value(z, node)) for node in nodes], weights=weights)
