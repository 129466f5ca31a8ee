"""Cumulants of integrals of a driver, held as weighted sums of the driver's own cumulant.

A ``Law`` holds several cumulants, one per row, of the form ``K(z) = Σᵢ weightᵢ θᵢ(offsetᵢ + scaleᵢ z)``. Each term is
a time node: a span of constant inputs, or a point of a quadrature. Rows usually share their nodes and differ only in
the weights, so that one set of values of ``θ`` serves every expiry.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..drivers.base import Driver, Piece, cumulant_with_derivatives, field_names, takes_arrays, unchecked_copy
from ..drivers.brownian import Brownian

_MOST_SHARED = 200  # every row's loadings are evaluated at every shared node


@dataclass(frozen=True)
class TimeNodes:
    """Nodes before they are sorted by driver. Arrays have shape (rows, nodes), or (1, nodes) where rows share them.

    ``piece`` numbers the driver's piece in force. ``d_offset`` and ``d_scale`` are derivatives in the volatility
    parameters, along a last axis; ``None`` means zero.
    """

    piece: Ints
    weight: Floats
    scale: Floats
    offset: Floats | None = None
    d_scale: Floats | None = None
    d_offset: Floats | None = None

    @classmethod
    def by_row(cls, count: int, row: Ints, *columns: Any) -> list[TimeNodes]:
        """Nodes that each belong to one of ``count`` rows. ``row`` is sorted, and ``columns`` are the fields by node.

        Most go in a table with a row each. What the few longest rows have beyond it is listed once, as shared nodes
        that weigh nothing in the other rows, so that those need no padding.
        """
        rank = np.arange(len(row)) - np.searchsorted(row, row)
        width = np.sort(np.bincount(row, minlength=count))[count * 3 // 4] if count else 0
        if (rank >= width).sum() > _MOST_SHARED:
            width = rank.max() + 1
        inside = rank < width
        tables = [np.zeros((count, width, *column.shape[1:]), column.dtype) for column in columns]
        tables[0][:] = columns[0][:1]  # padding names a piece that is in use
        for table, column in zip(tables, columns, strict=True):
            table[row[inside], rank[inside]] = column[inside]
        piece, weight, *others = (column[~inside][None] for column in columns)
        return [cls(*tables), cls(piece, weight * (row[~inside] == np.arange(count)[:, None]), *others)]

    def select(self, rows: Any, columns: Any) -> TimeNodes:
        """The given rows and nodes."""
        many_rows = len(self.weight) > 1

        def part(array: Any) -> Any:
            return (array if many_rows and len(array) == 1 else array[rows])[:, columns]

        return TimeNodes(**{name: part(array) for name, array in vars(self).items() if array is not None})

    def argument(self, z: Any) -> Any:
        """``offset + scale · z`` with shape (rows or 1, nodes, points), for ``z`` of shape (rows or 1, points)."""
        argument = self.scale[..., None] * z[:, None, :]
        if self.offset is not None:
            argument += self.offset[..., None]
        # Where a row does not use a node, its point may lie outside that node's strip.
        return np.where(self.weight[..., None] != 0, argument, 0) if len(argument) > 1 else argument


@dataclass(frozen=True)
class Block:
    """Nodes that one call of a cumulant evaluates: ``driver`` has arrays in its fields if the nodes' drivers differ."""

    nodes: TimeNodes
    template: Driver
    table: Floats | None  # (fields, pieces)

    @cached_property
    def driver(self) -> Driver:
        return self._driver_of(self.nodes.piece)

    def _driver_of(self, piece: Ints) -> Driver:
        if self.table is None:
            return self.template
        fields = self.table[:, piece, None]
        return unchecked_copy(self.template, dict(zip(field_names(self.template), fields, strict=True)))

    def cumulant(self, z: Any) -> Any:
        """The block's part of ``K``. Where rows have their own points, each is evaluated only at the nodes it uses."""
        nodes = self.nodes
        if len(z) == 1 or len(nodes.scale) > 1 or 2 * np.count_nonzero(nodes.weight) > nodes.weight.size:
            return self.total(self.driver.cumulant(nodes.argument(z)))
        row, node = np.nonzero(nodes.weight)
        argument = nodes.scale[:, node, None] * z[row] + (0 if nodes.offset is None else nodes.offset[:, node, None])
        values = self._driver_of(nodes.piece[:, node]).cumulant(argument)[0] * nodes.weight[row, node, None]
        total, (rows, firsts) = np.zeros(z.shape, values.dtype), np.unique(row, return_index=True)
        total[rows] = np.add.reduceat(values, firsts)
        return total

    def total(self, values: Any) -> Any:
        """The weighted sum over nodes of values of shape (rows or 1, nodes, points)."""
        weight = self.nodes.weight
        if values.dtype.kind == "c":
            return self.total(np.ascontiguousarray(values).view(float)).view(complex)
        return weight @ values[0] if len(values) == 1 else (weight[:, None, :] @ values)[:, 0]


@dataclass(frozen=True)
class Law:
    """Cumulants by row, each finite for real ``z`` between ``low`` and ``high``."""

    blocks: Sequence[Block]
    low: Floats
    high: Floats
    columns: Ints  # where each piece's parameters start among the driver's; the last entry is their count

    def __len__(self) -> int:
        return len(self.low)

    def select(self, rows: Any) -> Law:
        """The given rows, without the nodes that they do not use."""
        blocks = []
        for block in self.blocks:
            used = block.nodes.weight[rows].any(axis=0)
            if used.any():
                blocks.append(Block(block.nodes.select(rows, used), block.template, block.table))
        return Law(blocks, self.low[rows], self.high[rows], self.columns)

    def __call__(self, z: Any) -> Any:
        """``K(z)`` with shape (rows, points), for points common to all rows or of shape (rows, points)."""
        z = np.atleast_2d(z)
        total = np.zeros((len(self), z.shape[1]), z.dtype)
        for block in self.blocks:
            values = block.cumulant(z)
            total += values if z.dtype.kind == "c" else values.real
        return total

    def with_derivatives(self, z: Any) -> tuple[Any, list[tuple[Block, list[Any]]]]:
        """``K(z)``, and each block with its driver's ``derivatives`` at the nodes' arguments."""
        z = np.atleast_2d(z)
        total: Any = np.zeros((len(self), z.shape[1]), z.dtype)
        by_block = []
        for block in self.blocks:
            found = cumulant_with_derivatives(block.driver, block.nodes.argument(z))
            value, *derivatives = found if z.dtype.kind == "c" else [part.real for part in found]
            total += block.total(value)
            by_block.append((block, derivatives))
        return total, by_block

    def gradient(self, z: Floats, d_z: Floats) -> Floats:
        """Derivatives of ``K`` at points of shape (rows, points), in the driver's and the volatility's parameters.

        The points move with the volatility's parameters by ``d_z``. Both have the parameters along a last axis.
        """
        by_driver, by_volatility = np.zeros((*z.shape, self.columns[-1]), z.dtype), np.zeros(d_z.shape, z.dtype)
        for block, (slope, *by_field) in self.with_derivatives(z)[1]:
            nodes = block.nodes

            def total(values: Floats, columns: Floats, weight: Floats = nodes.weight) -> Floats:
                return (weight[..., None] * values).swapaxes(1, 2) @ columns

            for field, values in enumerate(by_field):
                column = self.columns[nodes.piece][..., None] + field
                by_driver += total(values, 1.0 * (column == np.arange(self.columns[-1])))
            by_volatility += total(slope, nodes.scale[..., None]) * d_z
            if nodes.d_offset is not None:
                by_volatility += total(slope, nodes.d_offset)
            if nodes.d_scale is not None:
                by_volatility += total(slope, nodes.d_scale) * z[..., None]
        return np.concatenate([by_driver, by_volatility], axis=-1)

    def _moment(self, name: str, power: int) -> Floats:
        total = np.zeros(len(self))
        for block in self.blocks:
            total += block.total(getattr(block.driver, name) * block.nodes.scale[..., None] ** power)[:, 0]
        return total

    @cached_property
    def drift(self) -> Floats:
        """The coefficient of the linear term of ``K`` far from the origin."""
        return self._moment("drift", 1)

    @cached_property
    def variance(self) -> Floats:
        """``K″(0)`` with the offsets left out: the scale of the law."""
        return self._moment("variance", 2)

    @cached_property
    def cone(self) -> float:
        """The narrowest cone among the drivers."""
        return min(float(np.min(block.driver.cone)) for block in self.blocks)


class Pieces:
    """Elementary drivers as arrays, and in groups that one call of a cumulant can evaluate."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.start, self.end = np.array([(piece.start, piece.end) for piece in pieces]).reshape(-1, 2).T
        self.edges = np.array([piece.driver.strip for piece in pieces]).reshape(-1, 2).T
        self.gaussian = all(type(piece.driver) is Brownian for piece in pieces)
        self._columns = np.cumsum([0, *(len(field_names(piece.driver)) for piece in pieces)])
        kinds: dict[Any, list[int]] = {}
        for number, piece in enumerate(pieces):
            kinds.setdefault(type(piece.driver) if takes_arrays(piece.driver) else number, []).append(number)
        self.group = np.zeros(len(pieces), np.int64)
        self._groups: list[tuple[int, Driver, Floats | None]] = []
        for group, members in enumerate(kinds.values()):
            self.group[members] = group
            template, table = pieces[members[0]].driver, None
            if len(members) > 1:
                names = field_names(template)
                table = np.zeros((len(names), len(pieces)))
                table[:, members] = [[getattr(pieces[member].driver, name) for member in members] for name in names]
            self._groups.append((members[0], template, table))

    def strip(self, piece: Ints, offset: Any, scale: Floats, used: Any) -> tuple[Floats, Floats]:
        """By row, the real ``z`` that keep ``offset + scale · z`` in the strip of ``piece`` wherever ``used`` holds."""
        used = used & (scale != 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            first, second = ((edge[piece] - offset) / scale for edge in self.edges)
        low = np.where(used, np.minimum(first, second), -np.inf).max(axis=-1, initial=-np.inf)
        return low, np.where(used, np.maximum(first, second), np.inf).min(axis=-1, initial=np.inf)

    def law(self, nodes: Sequence[TimeNodes], low: Floats, high: Floats) -> Law:
        """Sort nodes into as few blocks as their drivers allow."""
        blocks = []
        for group, (first_member, template, table) in enumerate(self._groups):
            for part in nodes:
                if len(self._groups) > 1:
                    own = self.group[part.piece] == group
                    part = replace(part, piece=np.where(own, part.piece, first_member), weight=part.weight * own)
                if (used := part.weight.any(axis=0)).any():
                    blocks.append(Block(part if used.all() else part.select(slice(None), used), template, table))
        return Law(blocks, low, high, self._columns)
