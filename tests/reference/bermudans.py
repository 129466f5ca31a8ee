"""A Bermudan under an NIG driver by brute force: SciPy's density on one dense grid, with nothing from the package."""

import numpy as np
from scipy import signal, stats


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
