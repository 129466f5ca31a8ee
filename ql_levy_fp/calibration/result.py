"""The result of a calibration."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame
from ..live import Live
from ..model import LevyForwardPriceModel, Tenors, parameter_tables
from ..record import FitRecord
from ..table import Table
from .helpers import Helper, table_order, terms_of
from .objectives import BASIS_POINT
from .quotes import Quotes
from .response import Optimum


class Snapshot(NamedTuple):
    """A fit as it was made. The model and the helpers are live, and move on with the market; this does not."""

    date: ql.Date
    dynamics: Dynamics
    frame: Frame
    quotes: Quotes


@dataclass(frozen=True, repr=False, eq=False)
class CalibrationResult(Live):
    """A fitted model, and how far to trust it. Errors are model less market, in bp of flat normal vol.

    It describes the fit as it was made. Only ``model`` is live, and changes if it is updated.
    """

    model: LevyForwardPriceModel
    helpers: Sequence[Helper]
    errors: Table
    """One row for each helper, in their order."""
    converged: bool
    evaluations: int
    """How many times the quotes were priced."""
    spread_share: Mapping[str, float]
    """By index, the part of its rate's volatility that comes from the spread, for a period that starts in a year.

    With two factors this is the first one's; ``fitted`` or ``assumed`` states the second's.
    """
    suspects: Sequence[Helper]
    """The quotes that the others contradict."""
    arbitrage: Table
    """The calendar, butterfly and spread arbitrage in the quotes."""
    warnings: Sequence[str]
    details: Sequence[str]
    """Notes on the search that call for no action, such as a tail at the end of its range."""
    _record: FitRecord
    _tenors: Tenors
    _snapshot: Snapshot
    _optimum: Optimum = field(compare=False)
    correlation: float = 1.0
    """Between the 2Y and the 10Y rate, as spread options at the money imply it, averaged over expiries to ten years."""

    @property
    def rmse_bp(self) -> float:
        """The root-mean-square error over all quotes, suspects included and weights ignored."""
        return _rmse(self.errors["error_bp"])

    @property
    def max_error_bp(self) -> float:
        """The largest absolute error."""
        return max(map(abs, self.errors["error_bp"]))

    @property
    def parameters(self) -> dict[str, float]:
        """The fitted parameters, by name."""
        return self._snapshot.dynamics.parameters

    @property
    def fitted(self) -> Sequence[str]:
        """What the quotes determined, in a few lines."""
        return self._record.fitted

    @property
    def assumed(self) -> Sequence[str]:
        """What they did not, and where it was held."""
        return self._record.assumed

    def summary(self) -> Table:
        """The count, RMSE and largest error for each kind of quote on each index.

        Returns
        -------
        Table
            With errors in bp of normal vol.
        """
        rows = []
        for (kind, index), quotes in quote_groups(self).items():
            errors = [row["error_bp"] for row, _ in quotes]
            rows.append((kind, index, len(errors), _rmse(errors), max(map(abs, errors))))
        return Table(("kind", "index", "quotes", "rmse_bp", "max_error_bp"), rows, _BP_FORMATS)

    def error_grids(self) -> dict[str, Table]:
        """The errors by maturity and strike, one table for each kind of quote on each index.

        Swaptions at the money are laid out by expiry and tenor instead.

        Returns
        -------
        dict of str to Table
            By titles such as ``"EURIBOR6M caps"``, with errors in bp of normal vol.
        """
        grids = {}
        for (kind, index), quotes in quote_groups(self).items():
            flat = kind == "swaption" and all(terms_of(helper).strike == "ATM" for _, helper in quotes)
            cells: dict[str, dict[str, float]] = {}
            places: dict[str, float] = {}
            for row, helper in sorted(quotes, key=lambda quote: table_order(quote[1])):
                line, column = (
                    terms_of(helper).dates.split("x") if flat else (terms_of(helper).dates, terms_of(helper).strike)
                )
                cells.setdefault(line, {})[column] = row["error_bp"]
                places.setdefault(column, table_order(helper)[-2 if flat else -1])
            columns = sorted(places, key=places.__getitem__)
            rows = [(line, *map(errors.get, columns)) for line, errors in cells.items()]
            heading = "expiry" if flat else "maturity"
            grids[f"{index} {kind}s"] = Table((heading, *columns), rows, dict.fromkeys(columns, ".2f"))
        return grids

    def to_pandas(self) -> Any:
        """``errors`` as a ``pandas.DataFrame``.

        Returns
        -------
        pandas.DataFrame
        """
        return self.errors.to_pandas()

    def __repr__(self) -> str:
        notes = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        return f"<CalibrationResult: {headline(self)}{notes}>"

    def __str__(self) -> str:
        return "\n".join([headline(self), *self._record.lines(), *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        lines = [*self._record.lines(), *self.warnings]
        parts = [f"<p><b>{headline(self)}</b></p>", *(f"<p>{html.escape(text)}</p>" for text in lines)]
        for title, table in (parameter_tables(self._snapshot.dynamics) | self.error_grids()).items():
            parts.append(f"<h4>{html.escape(title)}</h4>{table._repr_html_()}")
        return "".join(parts)


def snapshot_of(fit: CalibrationResult) -> Snapshot:
    """The date, dynamics, grid and quotes of a fit as it was made."""
    return fit._snapshot


def record_of(fit: CalibrationResult) -> FitRecord:
    """What the fit recorded in its model."""
    return fit._record


def model_as_fitted(fit: CalibrationResult) -> LevyForwardPriceModel:
    """``fit.model`` itself, or its likeness before an update."""
    if fit.model.fitted_to is fit._record:
        return fit.model
    tenors, (_, dynamics, _, quotes) = fit._tenors, fit._snapshot
    return LevyForwardPriceModel(dynamics, quotes.discount_curve, tenors.indexes, tenors.horizon, tenors.basic_tenor)


def optimum_of(fit: CalibrationResult) -> Optimum:
    """The problem that the fit solved, and its solution."""
    return fit._optimum


def quote_groups(fit: CalibrationResult) -> dict[tuple[str, str], list[tuple[dict[str, Any], Helper]]]:
    """By kind and index, each quote's row of ``errors`` and its helper."""
    groups: dict[tuple[str, str], list[tuple[dict[str, Any], Helper]]] = {}
    for row, helper in zip(fit.errors, fit.helpers, strict=True):
        groups.setdefault((row["kind"], row["index"]), []).append((row, helper))
    return groups


def headline(fit: CalibrationResult) -> str:
    """The count of quotes, the errors and the convergence, in one line."""
    state = "converged" if fit.converged else "NOT CONVERGED"
    return f"{len(fit.helpers)} quotes, RMSE {fit.rmse_bp:.2f} bp, largest error {fit.max_error_bp:.2f} bp, {state}"


_BP_FORMATS = dict.fromkeys(("rmse_bp", "max_error_bp", "market_vol_bp", "model_vol_bp", "error_bp"), ".2f")


def error_table(quotes: Quotes, model_time_value: Floats, model_vol: Floats, weights: Floats) -> Table:
    """The rows of ``CalibrationResult.errors``. Values are on unit notional."""
    numbers = {
        "strike": quotes.strike,
        "market_vol_bp": quotes.vol / BASIS_POINT,
        "model_vol_bp": model_vol / BASIS_POINT,
        "error_bp": (model_vol - quotes.vol) / BASIS_POINT,
        "market_value": quotes.intrinsic + quotes.time_value,
        "model_value": quotes.intrinsic + model_time_value,
        "weight": weights,
    }
    values = np.array(list(numbers.values())).T.tolist()
    rows = [(h.kind, terms_of(h).index, terms_of(h).dates, *row) for h, row in zip(quotes.helpers, values, strict=True)]
    return Table(("kind", "index", "maturity", *numbers), rows, _BP_FORMATS)


def _rmse(errors: Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))
