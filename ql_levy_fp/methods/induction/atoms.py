"""A law as weights on stretched nodes, from its characteristic function ``φ`` at about two hundred frequencies.

The density at ``k > 0`` is ``p(k) = Re ∫ φ(u) exp(−i u k) du / π``. In the logarithms of ``u`` and ``k`` that is a
convolution, whose kernel has a gamma function for its Fourier transform (Talman, 1978, "Numerical Fourier and Bessel
transforms in logarithmic variables"). So frequencies in geometric progression give the density on every scale at once:
a sharp peak and a long tail cost no more than a Gaussian. The law must be centred on its peak, so that the phase of
``φ`` turns slowly.

The masses are then moved to the nodes in the way that keeps the expectation of a spline. Every step is linear in ``φ``,
and none depends on the law, so the rule is one matrix.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy import fft
from scipy import special

from ...arrays import Complexes, Floats
from .stretched import Stretched

_MASSES_TO_A_NODE = 2  # far from the centre
_MASSES_TO_A_FREQUENCY = 4
_NEAREST_MASS = 1e-4  # in cells; what is nearer to the centre is put on it
_HIGHEST_FREQUENCY = 100.0  # in radians to a cell; φ is taken as constant beyond it
_LOWEST_FREQUENCY = 1e-3  # in radians to the farthest node; likewise
_KERNEL_PERIOD = 100.0  # in the logarithm; the kernel falls like an exponential to one side, and faster to the other
_WINDOW_WIDTHS = 5.0  # from zero to the Nyquist frequency: erfc(5) is 2e-12


class Rule(NamedTuple):
    """``E f(Y) ≈ Σ weights · f(atoms)``, where the weights are ``Re(φ(frequencies) @ matrix)``."""

    atoms: Floats
    frequencies: Floats  # the first is zero
    matrix: Complexes


@functools.lru_cache(maxsize=32)
def rule(step: float, log_farthest: int) -> Rule:
    """The rule for the atoms ``sinh(step · n)``, out to ``± exp(log_farthest)``."""
    farthest = math.exp(log_farthest)
    nodes = Stretched.covering(-farthest, farthest, 0.0, 1.0, step)
    fine = step / _MASSES_TO_A_NODE
    coarse = fine * _MASSES_TO_A_FREQUENCY

    # Distances and frequencies are numbered by their logarithms, in fine steps.
    distances = np.arange(math.floor(math.log(_NEAREST_MASS * step) / fine), math.ceil(log_farthest / fine))
    lowest, highest = (math.log(u) / coarse for u in (_LOWEST_FREQUENCY / farthest, _HIGHEST_FREQUENCY / step))
    frequencies = _MASSES_TO_A_FREQUENCY * np.arange(math.floor(lowest), math.ceil(highest))
    kernel = _kernel(fine, coarse)
    from_here_on = kernel.reshape(-1, _MASSES_TO_A_FREQUENCY)[::-1].cumsum(axis=0)[::-1].ravel()
    places = frequencies[:, None] + distances + len(kernel) // 2
    masses = fine * np.vstack([kernel.take(places[:-1], mode="clip"), from_here_on.take(places[-1], mode="clip")])

    # A negative distance has the conjugate kernel. Each mass is taken from the centre, which starts with all of it.
    points = np.exp(fine * distances)[:, None]
    shares, centre = nodes.spread(points, np.ones(points.shape)), -nodes.first
    shares[:, centre] -= 1
    above = masses.real @ shares + 1j * (masses.imag @ shares)
    matrix = above + above[:, ::-1].conj()
    at_zero = (np.arange(nodes.length) == centre) - matrix.real.sum(axis=0)
    return Rule(nodes.states(), np.append(0.0, np.exp(fine * frequencies)), np.vstack([at_zero, matrix]))


def _kernel(fine: float, coarse: float) -> Complexes:
    """``x exp(−i x) / π`` at ``fine`` steps of ``log x``, around zero, as weights of samples ``coarse`` apart."""
    count = 2 * _MASSES_TO_A_FREQUENCY * math.ceil(_KERNEL_PERIOD / (2 * coarse))
    omega = 2 * math.pi * fft.fftfreq(count, fine)
    transform = -1j / math.pi * np.exp(special.loggamma(1 + 1j * omega) + math.pi / 2 * omega)
    window = special.erfc(_WINDOW_WIDTHS * (abs(omega) * coarse / math.pi - 1)) / 2
    return np.asarray(fft.fftshift(fft.fft(transform * window, norm="forward")) * (coarse / fine), complex)
