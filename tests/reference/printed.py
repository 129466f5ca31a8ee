"""Propositions 3.1 and 3.2 as the paper prints them, drift by drift, with adaptive quadrature.

This shares nothing with the package. It is the slow, independent check, and the yardstick of the benchmarks.
"""

import cmath
import math

from scipy.integrate import quad
from scipy.optimize import brentq


def caplet(variant, alpha, beta, delta, a, a_d, a_l, horizon, basic_tenor, fixing, accrual, forward, strike, discount):
    """The price per unit notional. ``discount`` is a function of time, and the basic grid starts at zero."""
    gamma = math.sqrt(alpha**2 - beta**2)
    mu = -delta * beta / gamma
    n, first, k = (round(t / basic_tenor) for t in (horizon, fixing, fixing + accrual))

    def theta(z):
        return mu * z + delta * (gamma - cmath.sqrt(alpha**2 - (beta + z) ** 2))

    def theta_prime(v):
        return mu + delta * (beta + v) / math.sqrt(alpha**2 - (beta + v) ** 2)

    def in_time(function):
        return quad(function, 0, fixing, epsabs=1e-14, epsrel=1e-13, limit=200, full_output=1)[0]

    lambda_1 = [math.sqrt(abs(a_d) * j * basic_tenor) for j in range(n)]  # λ₁ᵈ(T_j)
    gamma_1 = math.sqrt(abs(a_l) * fixing)
    beyond = [sum(lambda_1[j:]) for j in range(n + 1)]  # the exponent that turns F^{T*} into F^{T_j}

    def drift(s, volatility, j):
        """b(s) = −∫ (exp(vx) − 1 − vx) F^{T_j}(dx)."""
        v, tilt = volatility * math.exp(a * s), beyond[j] * math.exp(a * s)
        return -(theta(tilt + v) - theta(tilt)).real + v * theta_prime(tilt)

    def times_w(s, volatility, i, j):
        """⟨v, w(s, T_i, T_j)⟩."""
        scale = math.exp(a * s)
        return volatility * scale * (theta_prime(beyond[j] * scale) - theta_prime(beyond[i] * scale))

    def basic(s, low, high):
        return sum(
            drift(s, lambda_1[j - 1], j) + times_w(s, lambda_1[j - 1], j, high) for j in range(low + 1, high + 1)
        )

    def spread(s):
        return drift(s, gamma_1, first) + times_w(s, gamma_1, first, k)

    period = sum(lambda_1[first:k])
    big_a = math.exp(in_time(lambda s: basic(s, k, n)))
    c_d = math.exp(in_time(lambda s: times_w(s, period, k, n)))
    c_l = math.exp(in_time(lambda s: times_w(s, period + gamma_1, k, n)))
    d_d = math.exp(in_time(lambda s: basic(s, first, k)))
    d_l = math.exp(in_time(lambda s: basic(s, first, k) + spread(s)))
    growth, total = discount(fixing) / discount(fixing + accrual), 1 + accrual * forward
    if variant == "a":
        terms = [(total * d_l * c_l, period + gamma_1)]
    else:
        terms = [(growth * d_d * c_d, period), ((total - growth) * d_l * c_l, period + gamma_1)]
    terms.append((-(1 + accrual * strike), 0.0))

    def h(x):
        return sum(size * math.exp(rate * x) for size, rate in terms)

    width = 1e-3 / (period + gamma_1)
    while h(-width) * h(width) > 0:
        width *= 2
    root = brentq(h, -width, width, xtol=1e-15)

    # Any damping between the largest loading and the end of the strip will do; this one keeps the integrand moderate.
    top = beyond[first] + gamma_1
    edge = (alpha - beta) / max(1.0, math.exp(a * fixing))
    deviation = math.sqrt(delta * alpha**2 / gamma**3 * in_time(lambda s: math.exp(2 * a * s)))
    damping = top + min((edge - top) / 2, 1 / (deviation + abs(root)))

    def integrand(u):
        z = complex(damping, u)
        exponent = complex(
            in_time(lambda s: theta(z * math.exp(a * s)).real), in_time(lambda s: theta(z * math.exp(a * s)).imag)
        )
        payoff = sum(
            big_a * size * math.exp((beyond[k] + rate) * root) / (z - beyond[k] - rate) for size, rate in terms
        )
        return (cmath.exp(exponent - z * root) * payoff).real

    value, low, high = 0.0, 0.0, damping - top
    while True:  # doubling panels, until the transform has died away
        value += quad(integrand, low, high, epsabs=1e-13, epsrel=1e-12, limit=2000, full_output=1)[0]
        if (
            in_time(
                lambda s, u=high: (theta(complex(damping, u) * math.exp(a * s)) - theta(damping * math.exp(a * s))).real
            )
            < -25
        ):
            return discount(fixing + accrual) / math.pi * value
        low, high = high, 2 * high
