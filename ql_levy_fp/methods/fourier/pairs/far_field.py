"""A check on a half-plane far from its line, which the correction for curvature cannot see.

The boundary may bend toward a likely region, or have a second branch, as in variant b with a negative spread. So each
claim is also looked at along each axis, with the other state at its centre. There the kernel's roots are all the
boundaries, and its tails say what the half-plane misses. A law with heavy tails keeps its far mass on the axes.

A law with a sharp peak has mass at one point too, which must not lie between the line and the boundary.
"""

from __future__ import annotations

import math

import numpy as np

from ....arrays import Floats
from ..kernel import exercise_boundaries
from ..tails import tails
from .plane import TRACE, Axis, Plane

_NEAR = 0.05  # in deviations: a sliver that is thinner on an axis is the correction's to measure
_FARTHEST = 1e4  # in deviations
_DIAGONAL = math.sqrt(0.5)  # a line's distance, over that at which it meets the nearer axis, is at least this


def missed_on_axes(plane: Plane, normal: Floats, level: Floats) -> Floats:
    """What exercise where ``normal · X > level`` loses on the two axes, to the tolerance of the plane."""
    missed = np.zeros(len(plane.row))
    for own, other in (0, 1), (1, 0):
        held = plane.axes[other]
        on_axis = plane._replace(values=plane.values * np.exp(held.logs_at_centre)[plane.row])
        missed += _missed_on(
            plane.axes[own], on_axis, normal[:, own], level - normal[:, other] * held.centre[plane.row]
        )
    return missed


def _missed_on(axis: Axis, plane: Plane, slope: Floats, level: Floats) -> Floats:
    """The same on one axis, for exercise where ``slope · X > level``."""
    measures, count = axis.measures._replace(d_loadings=None, d_cumulants=None), len(plane.row)
    centre, deviation = axis.centre[plane.row], axis.deviation[plane.row]
    claim, root, rising = exercise_boundaries(measures.loadings, measures.cumulants, plane.row, plane.values)
    with np.errstate(all="ignore"):
        crossing = level / slope

    # The line stands for a claim's nearest root, if both lead into exercise the same way. Any other is a second branch.
    order = np.lexsort((abs(root - centre[claim]), claim))
    nearest = order[np.diff(claim[order], prepend=-1) > 0]
    matched = nearest[rising[nearest] == (slope[claim[nearest]] > 0)]
    is_matched = np.isin(np.arange(len(root)), matched)
    root = np.where(is_matched, root, centre[claim] + _DIAGONAL * (root - centre[claim]))
    line_is_upper, settled = crossing > centre, np.zeros(count, bool)
    root_is_upper = root > centre[claim]
    root_is_upper[matched] = line_is_upper[claim[matched]]
    settled[claim[matched]] = abs(root[matched] - crossing[claim[matched]]) < _NEAR * deviation[claim[matched]]

    owner, x = np.append(np.arange(count), claim), np.append(crossing, root)
    upper, paired = np.append(line_is_upper, root_is_upper), np.append(np.ones(count, bool), is_matched)
    kept = np.flatnonzero(~(paired & settled[owner]) & (abs(x - centre[owner]) < _FARTHEST * deviation[owner]))
    if not len(kept):
        return np.zeros(count)
    owner, paired = owner[kept], paired[kept]
    values = np.where(plane.values != 0, plane.values, TRACE)[owner]
    worth = tails(measures, plane.row[owner], x[kept], upper[kept], values, plane.tolerance[owner]).values.sum(axis=1)
    between = np.bincount(owner, worth * paired * np.where(kept < count, 1, -1), count)
    return np.asarray(abs(between) + np.bincount(owner, abs(worth) * ~paired, count), float)


def missed_at_peak(plane: Plane, normal: Floats, level: Floats) -> Floats:
    """What the same exercise loses if the joint peak is on the wrong side of the line. A peak lies at the drift."""
    row, missed = plane.row, np.zeros(len(plane.row))
    measures = [axis.measures for axis in plane.axes]
    peak = np.column_stack([own.law.drift for own in measures])
    central = np.ones(len(peak), bool)
    for axis, drift in zip(plane.axes, peak.T, strict=True):  # a drift that is far out is not where the mass is
        central &= abs(drift - axis.centre) <= 8 * axis.deviation
    peak = np.where(central[:, None], peak, 0.0)
    logs = sum(own.loadings * peak[:, [number]] - own.cumulants for number, own in enumerate(measures))
    densities = np.exp(logs - np.max(logs, axis=1, keepdims=True))[row]
    worth = (plane.values * densities).sum(axis=1) / densities.mean(axis=1)
    gap = (normal * peak[row]).sum(axis=1) - level
    wrong = np.flatnonzero(central[row] & (worth * gap < 0))
    if not len(wrong):
        return missed

    # The mass that is as close to the peak as the line is, is about the transform at one over that distance.
    log_mass = np.zeros(len(wrong))
    width = abs(gap[wrong]) + abs(worth[wrong]) / abs(plane.values[wrong]).sum(axis=1)
    for number, axis in enumerate(plane.axes):
        points = axis.loading[row[wrong], None] + np.outer(normal[wrong, number] / width, [0, 1j])
        log_mass += np.diff(axis.measures.law.select(row[wrong])(points).real)[:, 0]
    missed[wrong] = abs(worth[wrong]) * np.exp(log_mass)
    return missed
