"""Tables of risk arranged for a reader: side by side, as grids, with totals, and without what is negligible."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..calibration.helpers import Helper, table_order, terms_of
from ..table import Table
from .scenarios import quoted_rate

_SMALL = 0.005
"""A row or a column with nothing above this part of its table's largest amount is left out of a short view."""

_MOST_COLUMNS = 16  # of a grid; a wider one is listed instead
_MOST_TRADES = 20  # in a short view
_MOST_STRIKES = 10  # likewise, and as many maturities, in the grid by quote
_OTHERS = "others"


class Sheet(NamedTuple):
    """A table to be read. Its ``amounts`` are the columns of money, and its last row is their total if ``summed``."""

    title: str
    table: Table
    amounts: Sequence[str]
    summed: bool = False


def parallel_sheets(tables: Mapping[str, Table]) -> Iterator[Sheet]:
    """Delta and gamma, with a row for each thing that can be held."""
    names = {"quoted vols": "parallel_vols_held", "model parameters": "parallel"}
    if rows := [(held, *tables[name].rows[0]) for held, name in names.items() if name in tables]:
        yield _sheet(
            "Parallel delta and gamma: all rates 1 bp higher", ("held", "delta", "gamma"), rows, 2, total=False
        )


def delta_sheets(tables: Mapping[str, Table], short: bool) -> Iterator[Sheet]:
    """The ladder, with both deltas side by side."""
    names = {"vols_held": "delta_vols_held", "model_held": "delta"}
    if own := {column: tables[name] for column, name in names.items() if name in tables}:
        first = next(iter(own.values()))
        rates = map(quoted_rate, first["level"])
        rows = list(zip(first["quote"], rates, *(table["delta"] for table in own.values()), strict=True))
        rows = _without_small(rows, len(own)) if short else rows
        # A basis is a spread between two rates, so a sum over the ladder would not be the parallel delta.
        columns = ("quote", "rate", *own)
        yield _sheet("Delta: one quoted rate 1 bp higher", columns, rows, len(own), total=False, rate=".3%")


def maturity_sheets(tables: Mapping[str, Table], short: bool) -> Iterator[Sheet]:
    """Level and skew: a list by maturity for caps, and grids by expiry and tenor for a matrix of swaptions."""
    groups: dict[tuple[str, str, str], list[dict[str, Any]]] = {}
    for row in tables.get("vega_by_maturity", ()):
        groups.setdefault((row["index"], row["kind"], row["per"]), []).append(row)
    for (index, kind, per), own in groups.items():
        meanings = {"level": f"the smile {per} higher", "skew": f"{per} more for each 100 bp above the money"}
        names = ["level", "skew"] if any(row["skew"] is not None for row in own) else ["level"]
        places = [row["maturity"].partition("x")[::2] for row in own]
        expiries, tenors = (list(dict.fromkeys(labels)) for labels in zip(*places, strict=True))
        if kind == "swaption" and 1 < len(tenors) <= _MOST_COLUMNS and 2 * len(own) > len(expiries) * len(tenors):
            longest = max(expiries, key=[expiry for expiry, _ in places].count)
            tenors = list(dict.fromkeys([*(tenor for expiry, tenor in places if expiry == longest), *tenors]))
            for name in names:
                cells = [(*place, row[name]) for place, row in zip(places, own, strict=True) if row[name] is not None]
                title = f"Vega {name} of {index} swaptions, by expiry and tenor: {meanings[name]}"
                yield _grid(title, "expiry", tenors, cells, _MOST_COLUMNS if short else None)
        else:
            rows = [(row["maturity"], row["atm"], *map(row.get, names)) for row in own]
            title = f"Vega of {index} {kind}s. " + ". ".join(f"{name.title()}: {meanings[name]}" for name in names)
            rows = _without_small(rows, len(names)) if short else rows
            yield _sheet(title, ("maturity", "atm", *names), rows, len(names), atm=".3%")


def quote_sheets(
    tables: Mapping[str, Table], helpers: Sequence[Helper], short: bool, widest: int = _MOST_COLUMNS
) -> Iterator[Sheet]:
    """Vega by maturity and strike. Quotes with one strike to a maturity are left to ``maturity_sheets``, if given."""
    groups: dict[tuple[str, str, str], list[tuple[Helper, float]]] = {}
    for helper, row in zip(helpers, tables.get("vega", ()), strict=False):
        groups.setdefault((terms_of(helper).index, helper.kind, row["per"]), []).append((helper, row["vega"]))
    for (index, kind, per), own in groups.items():
        orders = {helper: table_order(helper) for helper, _ in own}
        own.sort(key=lambda quote: orders[quote[0]])
        cells = [(terms_of(helper).dates, terms_of(helper).strike, vega) for helper, vega in own]
        if len({dates for dates, _, _ in cells}) == len(cells) and "vega_by_maturity" in tables:
            continue
        strikes = list(dict.fromkeys(terms_of(helper).strike for helper in sorted(orders, key=lambda h: orders[h][-1])))
        title = f"Vega of {index} {kind}s, quote by quote: one vol {per} higher"
        if short or len(strikes) <= widest:
            yield _grid(title, "maturity", strikes, cells, _MOST_STRIKES if short else None)
        else:
            yield _sheet(title, ("maturity", "strike", "vega"), cells, 1)


def trade_sheets(tables: Mapping[str, Table], short: bool) -> Iterator[Sheet]:
    """One line for each trade. Its delta and gamma are with the vols held, if there is a fit to hold them."""
    if (table := tables.get("by_trade")) is None:
        return
    held = "vols" if "vega" in table.columns else "model"
    columns = {"npv": table["npv"]} | {name: table[f"{name}_{held}_held"] for name in ("delta", "gamma")}
    title = f"By trade: delta and gamma with the {'quoted vols' if held == 'vols' else 'model parameters'} held"
    if held == "vols":
        columns["vega"], title = table["vega"], f"{title}, vega for {table[0]['vega_per']}"
    if "theta" in tables:
        columns["theta"], title = tables["theta"]["theta"], f"{title}, theta to {tables['theta'][0]['until']}"
    rows = list(zip(table["trade"], *columns.values(), strict=True))
    yield _sheet(title, ("trade", *columns), _riskiest(rows) if short else rows, len(columns))


def theta_sheets(tables: Mapping[str, Table]) -> Iterator[Sheet]:
    """Theta with its parts."""
    if (table := tables.get("theta")) is not None:
        yield _sheet("Theta: quotes and parameters held, cash and exercise included", table.columns, table.rows, 4)


def parameter_sheets(tables: Mapping[str, Table]) -> Iterator[Sheet]:
    """The derivatives in the model's own parameters."""
    if "parameters" in tables:
        yield Sheet("Parameters: one at a time, the curves held", tables["parameters"], ["per_percent"])


def amount_format(amounts: Iterable[float | None]) -> str:
    """A format that gives the largest amount at least four figures, with no exponent and no negative zero."""
    largest = _largest(amounts)
    return f"z,.{max(3 - math.floor(math.log10(largest)), 0) if largest else 0}f"


def _largest(amounts: Iterable[float | None]) -> float:
    return max((abs(amount) for amount in amounts if amount is not None), default=0.0)


def _total(amounts: Iterable[float | None]) -> float | None:
    known = [amount for amount in amounts if amount is not None]
    return math.fsum(known) if known else None


def _sum_row(label: str, rows: Sequence[Sequence[Any]], amounts: int) -> tuple[Any, ...]:
    return label, *[None] * (len(rows[0]) - amounts - 1), *map(_total, list(zip(*rows, strict=True))[-amounts:])


def _without_small(rows: Sequence[Sequence[Any]], amounts: int) -> list[Any]:
    """The rows that matter, and one with the sums of the others."""
    least = _SMALL * _largest(amount for row in rows for amount in row[-amounts:])
    small = [row for row in rows if _largest(row[-amounts:]) <= least]
    if len(small) < 2:
        return list(rows)
    return [
        *(row for row in rows if _largest(row[-amounts:]) > least),
        _sum_row(f"{len(small)} others", small, amounts),
    ]


def _riskiest(rows: Sequence[Sequence[Any]]) -> list[Any]:
    """Of a long book, the trades nearest to the largest in any one measure of risk, and a row for the others."""
    if len(rows) <= _MOST_TRADES + 1:
        return list(rows)
    risks = abs(np.array([row[2:] for row in rows]))  # after the name and the value
    order = np.argsort(-(risks / np.where(risks.any(axis=0), risks.max(axis=0), 1)).max(axis=1), kind="stable")
    kept, others = ([rows[number] for number in np.sort(part)] for part in np.split(order, [_MOST_TRADES]))
    return [*kept, _sum_row(f"{len(others)} others", others, len(rows[0]) - 1)]


def _sheet(
    title: str, columns: Sequence[str], rows: Sequence[Sequence[Any]], amounts: int, total: bool = True, **formats: str
) -> Sheet:
    """Of rows whose last so many columns are amounts."""
    total = total and len(rows) > 1
    rows = [*rows, _sum_row("total", rows, amounts)] if total else rows
    plain = Table(columns, rows)
    formats |= {name: amount_format(plain[name]) for name in columns[-amounts:]}
    if amounts > 1 and "gamma" not in columns:  # they are then in one unit
        formats |= dict.fromkeys(columns[-amounts:], amount_format(x for row in rows for x in row[-amounts:]))
    return Sheet(title, Table(columns, rows, formats), columns[-amounts:], total)


def _grid(
    title: str, corner: str, columns: Sequence[str], cells: Sequence[tuple[str, str, float]], most: int | None
) -> Sheet:
    """Of amounts by line and column, with the sums of both. A short view keeps the ``most`` largest of each."""
    lines = list(dict.fromkeys(line for line, _, _ in cells))
    if most is not None:
        lines = _leading(lines, [(line, amount) for line, _, amount in cells], most)
        columns = _leading(columns, [(column, amount) for _, column, amount in cells], most)
    sums: dict[str, dict[str, float]] = {line: {} for line in lines}
    for line, column, amount in cells:
        own, place = sums[line if line in sums else _OTHERS], column if column in columns else _OTHERS
        own[place] = own.get(place, 0.0) + amount
    shown = [name for name in columns if any(name in own for own in sums.values())]
    rows = [(line, *map(own.get, shown), math.fsum(own.values())) for line, own in sums.items()]
    heads = [name.removeprefix("ATM") or name for name in shown]
    return _sheet(title, (corner, *heads, "total"), rows, len(shown) + 1)


def _leading(names: Sequence[str], amounts: Sequence[tuple[str, float]], most: int) -> list[str]:
    """In their order, those with the largest gross amounts, and one name for the rest if there are several."""
    sizes = {name: sum(abs(amount) for own, amount in amounts if own == name) for name in names}
    least = _SMALL * max(sizes.values())
    kept = [name for name in sorted(names, key=lambda name: -sizes[name])[:most] if sizes[name] > least]
    return list(names) if len(kept) >= len(names) - 1 else [*(name for name in names if name in kept), _OTHERS]
