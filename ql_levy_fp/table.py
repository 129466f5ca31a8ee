"""The one tabular result type: it prints, displays in a notebook, and converts to CSV, records and pandas."""

from __future__ import annotations

import csv
import html
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of plain values (text, numbers, ``datetime.date`` or ``None``) under named columns.

    ``table["npv"]`` is a column, ``table[0]`` is a row as a dict, and ``table[:5]`` is a shorter table. Iteration
    gives the rows as dicts.

    Parameters
    ----------
    columns : sequence of str
        The names of the columns.
    rows : sequence of sequences
        One value for each column, in each row.
    formats : mapping of str to str, optional
        A format specification, such as ``".2f"``, by numeric column. It affects display only.

    Examples
    --------
    >>> table = lfp.Table(["trade", "npv"], [("cap", 1250.456), ("floor", 310.0)], {"npv": ".2f"})
    >>> table
    trade      npv
    cap    1250.46
    floor   310.00
    >>> table["npv"]
    [1250.456, 310.0]
    >>> table[1]
    {'trade': 'floor', 'npv': 310.0}
    >>> table[1:]["trade"]
    ['floor']
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    formats: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, row, strict=True)) for row in self.rows)

    def __getitem__(self, key: str | int | slice) -> Any:
        if isinstance(key, slice):
            return Table(self.columns, self.rows[key], self.formats)
        if not isinstance(key, str):
            return dict(zip(self.columns, self.rows[key], strict=True))
        if key not in self.columns:
            raise KeyError(f"no column {key!r}; the columns are {', '.join(self.columns)}")
        position = self.columns.index(key)
        return [row[position] for row in self.rows]

    def to_pandas(self) -> Any:
        """Convert the table for pandas, which only this method needs.

        Returns
        -------
        pandas.DataFrame
            The same columns and rows, at full precision.

        Raises
        ------
        ImportError
            If pandas is not installed.
        """
        import pandas

        return pandas.DataFrame(list(self.rows), columns=list(self.columns))

    def to_csv(self) -> str:
        """Write the table as comma-separated text.

        Returns
        -------
        str
            A header and the rows, at full precision. Text that a spreadsheet would run as a formula gets a leading
            apostrophe.
        """
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([_inert(value) for value in row] for row in (self.columns, *self.rows))
        return buffer.getvalue()

    def __repr__(self) -> str:
        lines = [list(self.columns), *self._cells()]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        layout = "  ".join(f"{{:{'<' if text else '>'}{w}}}" for text, w in zip(self._is_text(), widths, strict=True))
        return "\n".join(layout.format(*line).rstrip() for line in lines)

    def _repr_html_(self) -> str:
        sides = ["left" if text else "right" for text in self._is_text()]

        def row(tag: str, cells: Sequence[str]) -> str:
            pairs = zip(sides, cells, strict=True)
            return "".join(f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>' for side, cell in pairs)

        body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in self._cells())
        return f"<table><thead><tr>{row('th', self.columns)}</tr></thead><tbody>{body}</tbody></table>"

    def _is_text(self) -> list[bool]:
        return [all(value is None or isinstance(value, str) for value in self[name]) for name in self.columns]

    def _cells(self) -> list[list[str]]:
        specs = [self.formats.get(name, ".6g") for name in self.columns]
        return [[_display(value, spec) for value, spec in zip(row, specs, strict=True)] for row in self.rows]


def _display(value: Any, spec: str) -> str:
    if value is None:
        return ""
    return format(value, spec) if isinstance(value, float) else str(value)


def _inert(value: Any) -> Any:
    if isinstance(value, float):
        return float(value)
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
