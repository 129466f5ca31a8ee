"""Our optimiser beside SciPy's, on the problems of the benchmark fits. Work is counted in pricings of the quotes.

The searches share a starting point. Each is counted until it comes within a millionth of the cost at our optimum.
"""

import contextlib
import dataclasses
import math
import sys
import warnings

from scipy.optimize import least_squares

import ql_levy_fp as lfp
from ql_levy_fp.calibration.optimiser import Descent
from ql_levy_fp.calibration.result import optimum_of
from ql_levy_fp.calibration.search import prepared
from ql_levy_fp.methods.fourier.plans import Plans

from .common import MARKETS
from .release import GROUPS

BUDGET = 400
SAME_COST = 1e-6


class Arrived(Exception):
    """Stops SciPy's search."""


def searches(problem):
    """The pricings and the cost of our search, and then of SciPy's."""
    box = problem.coordinates
    start = prepared(problem, box.start)
    costs = []

    def noted(x):
        point = problem(x)
        costs.append(point.cost if point else math.inf)
        return point

    ours = Descent(noted, start, box.low, box.high).run(BUDGET)
    count = 1 + next(number for number, cost in enumerate(costs) if cost < ours.point.cost * (1 + SAME_COST))
    free, points = box.low < box.high, [start]

    def residuals(values):
        x = start.x.copy()
        x[free] = values
        points.append(problem(x) or start._replace(residuals=1e3 * start.residuals))
        if points[-1].cost < ours.point.cost * (1 + SAME_COST):
            raise Arrived
        return points[-1].residuals

    settings = {"bounds": (box.low[free], box.high[free]), "ftol": 1e-10, "max_nfev": BUDGET}
    with contextlib.suppress(Arrived):
        least_squares(residuals, start.x[free], lambda _: points[-1].jacobian[:, free], **settings)
    return count, ours.point.cost, len(points) - 2, min(point.cost for point in points)


def main():
    warnings.simplefilter("ignore", lfp.LevyWarning)
    rows = []
    for case in (case for group in ("eur", "sofr", "matrix", "cube") for case in GROUPS[group]):
        if not (MARKETS / case.market).is_dir():
            continue
        fit = lfp.calibrate(case.helpers(), case.family, case.variant, starts=1, robust=False, max_evaluations=1)
        problem = dataclasses.replace(optimum_of(fit).problem, plans=Plans(), correction=1.0)
        rows.append((case.market, case.label, *searches(problem)))
        print(*rows[-1], file=sys.stderr)
    formats = dict.fromkeys(("our cost", "SciPy's cost"), ".6g")
    print(lfp.Table(("market", "work", "ours", "our cost", "SciPy", "SciPy's cost"), rows, formats))


if __name__ == "__main__":
    main()
