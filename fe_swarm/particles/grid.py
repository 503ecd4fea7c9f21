"""Describes a grid of bins, and finds the bin that a point is in."""

from typing import Any, NamedTuple

from fe_swarm.arrays import Array
from fe_swarm.particles.vectors import Vector, inline


class BinGrid(NamedTuple):
    """Bins are numbered along x first, so the agents of a row of bins are contiguous."""

    low: Vector
    width: Vector
    inverse: Vector
    """Of the widths."""
    shape: tuple[int, int, int]
    bins: int


def grid_in(low: Array, extent: Array, shape: Array) -> BinGrid:
    triples: list[Any] = [tuple(a.tolist()) for a in (low, extent / shape, shape / extent, shape)]
    return BinGrid._make([*triples, int(shape.prod())])


@inline
def clip(value: float, low: float, high: float) -> float:
    """NaN becomes `low`, so that no index is ever out of range."""
    value = value if value > low else low
    return value if value < high else high


@inline
def bin_along(grid: BinGrid, axis: int, coordinate: float) -> int:
    place = (coordinate - grid.low[axis]) * grid.inverse[axis]
    return int(clip(place, 0.0, grid.shape[axis] - 1.0))


@inline
def bin_of(grid: BinGrid, x: Vector, dim: int) -> int:
    layer = bin_along(grid, 2, x[2]) if dim == 3 else 0
    row = layer * grid.shape[1] + bin_along(grid, 1, x[1])
    return row * grid.shape[0] + bin_along(grid, 0, x[0])
