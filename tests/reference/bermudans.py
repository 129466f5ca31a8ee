"""A Bermudan by brute force: with SciPy's NIG density on one dense grid, and by regression on simulated paths."""

import numpy as np
from scipy import signal, stats

from .swaptions import mean_and_error


def dense_bermudan(alpha, beta, delta, times, flows, spacing, width):
    """The price, and the chance of exercise on each date, in the forward measure of the last flow.

    Loadings are one, so a bond's is its time before that flow. The parameters are the driver's in that measure.
    ``flows`` has, for each of the exercise ``times``, the payment times and present values of what is delivered.
    """
    x = spacing * np.arange(-round(width / spacing), round(width / spacing) + 1)
    last = max(paid.max() for paid, _ in flows)
    steps = [delta * step for step in np.diff(times, prepend=0.0)]
    masses = [spacing * stats.norminvgauss.pdf(x, alpha * step, beta * step, scale=step) for step in steps]

    value, exercised = np.zeros(len(x)), []
    for time, (paid, present), mass in reversed(list(zip(times, flows, masses, strict=True))):
        loadings = last - paid
        cumulants = delta * time * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + loadings) ** 2))
        gain = present @ np.exp(np.outer(loadings, x) - cumulants[:, None]) - value
        exercised.insert(0, np.clip(0.5 + gain / (abs(np.gradient(gain)) + 1e-15), 0, 1))  # the share of each cell
        value = signal.fftconvolve(value + np.maximum(gain, 0), mass[::-1], "same")

    alive, chances = 1.0 * (x == 0), []
    for mass, share in zip(masses, exercised, strict=True):
        alive = signal.fftconvolve(alive, mass, "same")
        chances.append(alive @ share)
        alive *= 1 - share
    return value[len(x) // 2], chances


def regression_bound(paths, dates, delivered, europeans):
    """A lower bound and its standard error: a rule is fitted on one half of the paths and valued on the other.

    ``delivered(date)`` is the exercise value on each path. The ``europeans`` of each date are control variates.
    """
    flow, controls = 0.0, []
    for date, european in reversed(list(zip(dates, europeans, strict=True))):
        value, deflator = delivered(date), paths.deflator(date)
        money, half = value > 0, len(value) // 2
        train = money & (np.arange(len(value)) < half)
        columns = [np.ones(len(value))]
        for variable in (value, *paths.state(date)):
            knots = np.quantile(variable[train], np.linspace(0, 1, 7)[1:-1])
            columns += [variable, np.maximum(variable[:, None] - knots, 0)]
        basis = np.column_stack(columns)
        waiting = basis @ np.linalg.lstsq(basis[train], (flow / deflator)[train], rcond=None)[0]
        flow = np.where(money & (value > waiting), deflator * value, flow)
        controls.append(deflator * value * money - european)
    control = np.column_stack(controls)
    slopes = np.linalg.lstsq(control[:half], flow[:half] - flow[:half].mean(), rcond=None)[0]
    return mean_and_error((flow - control @ slopes)[half:])
