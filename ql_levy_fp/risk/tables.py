"""Sensitivities as the tables that ``Risk`` and the command give."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..calibration.helpers import terms_of
from ..engines.book import money_format, trades_of
from ..engines.rates import checked_date
from ..errors import InputError
from ..market.dates import from_serial, today
from ..table import Table
from .positions import Positions
from .scenarios import Bucket, explained
from .sensitivities import ModelHeld, Parallel, VolsHeld
from .theta import earnings, next_business_day
from .vega import VOL_STEPS, common_step, level_and_skew, smiles_of


def delta_table(buckets: Sequence[Bucket], deltas: Floats) -> Table:
    """See ``Risk.delta``."""
    pairs = zip(buckets, deltas.tolist(), strict=True)
    rows = [(bucket.label, bucket.curve, bucket.quote.value(), delta) for bucket, delta in pairs]
    return _table(("quote", "curve", "level", "delta"), rows, 1)


def parallel_table(parallel: Parallel) -> Table:
    """See ``Risk.parallel``."""
    return _table(parallel._fields, [tuple(map(math.fsum, parallel))], 2)


def theta_table(positions: Positions, until: ql.Date | None, indexes: Sequence[ql.IborIndex]) -> Table:
    """See ``Risk.theta``. ``indexes`` are the market's."""
    until = next_business_day(positions.model) if until is None else checked_date("until", until)
    if until <= today():
        raise InputError(f"until is {until.ISO()}, but must be after the evaluation date, {today().ISO()}")
    with explained(f"theta to {until.ISO()}"):
        parts = earnings(positions, until, indexes)
    numbers = np.column_stack([*parts, sum(parts)]).tolist()
    date = from_serial(until.serialNumber())
    rows = [(trade.name, date, *row) for trade, row in zip(trades_of(positions.book), numbers, strict=True)]
    return _table(("trade", "until", *parts._fields, "theta"), rows, 4)


def parameter_table(held: ModelHeld) -> Table:
    """See ``Risk.parameters``."""
    pairs = zip(held.positions.model.parameters.items(), held.gradient.tolist(), strict=True)
    rows = [(name, value, slope, slope * value / 100 + 0.0) for (name, value), slope in pairs]
    return _table(("parameter", "value", "derivative", "per_percent"), rows, 1)


def vega_table(fitted: VolsHeld) -> Table:
    """See ``Risk.vega``."""
    pairs = zip(fitted.quotes.helpers, fitted.vega.tolist(), strict=True)
    rows = [(helper.label, helper.vol, VOL_STEPS[helper.vol_type][1], vega) for helper, vega in pairs]
    return _table(("quote", "vol", "per", "vega"), rows, 1)


def maturity_table(fitted: VolsHeld) -> Table:
    """See ``Risk.vega_by_maturity``."""
    quotes, rows = fitted.quotes, []
    for smile in smiles_of(quotes):
        helper = quotes.helpers[smile[0]]
        names = helper.kind, terms_of(helper).index, terms_of(helper).dates
        sums = level_and_skew(quotes, smile, fitted.vega)
        rows.append((*names, float(quotes.forward[smile[0]]), VOL_STEPS[helper.vol_type][1], *sums))
    return _table(("kind", "index", "maturity", "atm", "per", "level", "skew"), rows, 2, atm=".3%")


def trade_table(held: ModelHeld, fitted: VolsHeld | None) -> Table:
    """See ``Risk.by_trade``."""
    positions, amounts = held.positions, dict[str, Floats]()
    if fitted:
        amounts |= {"delta_vols_held": fitted.parallel.delta, "gamma_vols_held": fitted.parallel.gamma}
        amounts["vega"] = fitted.vega_by_trade
    amounts |= {"delta_model_held": held.parallel.delta, "gamma_model_held": held.parallel.gamma}
    amounts = {"npv": positions.quantities * positions.unit_values() + 0.0} | amounts
    words = {"vega_per": common_step(fitted.quotes)} if fitted else {}
    pairs = zip(trades_of(positions.book), np.column_stack(list(amounts.values())).tolist(), strict=True)
    rows = [(trade.name, *row, *words.values()) for trade, row in pairs]
    formats = dict.fromkeys(amounts, money_format(amounts["npv"].tolist()))
    return Table(("trade", *amounts, *words), rows, formats)


def _table(columns: Sequence[str], rows: Sequence[Sequence[Any]], amounts: int, **formats: str) -> Table:
    """A table whose last so many columns are amounts of money."""
    spec = money_format(value or 0.0 for row in rows for value in row[-amounts:])
    return Table(columns, rows, dict.fromkeys(columns[-amounts:], spec) | formats)
