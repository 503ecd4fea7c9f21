"""Three-vectors as tuples, so that one kernel serves 2D and 3D and keeps them in registers."""

import math
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import lanes
from fe_swarm.compiling.jit import cached, helper

type Vector = tuple[float, float, float]
"""Its components may also be `Lanes`, which hold a vector for each of several agents."""
type Axes = tuple[int, ...]
"""(0, 1) or (0, 1, 2). Its length is part of its type, so a kernel is compiled for each."""

ZERO = (0.0, 0.0, 0.0)
whole: Any = np.int64
"""Widens an index, so that a helper is compiled for one type of integer only."""

_PLAIN = {"error_model": "numpy", "_nrt": False}
"""Without numba's runtime, threads do not contend to count the references to an array. Nor can a
kernel make an array, so its caller gives it scratch space."""
kernel = cached(nogil=True, **_PLAIN)
inline = helper(forceinline=True, **_PLAIN)
fused = helper(fastmath={"contract"}, **_PLAIN)
"""May fuse a product and a sum."""
inline_fused = helper(forceinline=True, fastmath={"contract"}, **_PLAIN)


@inline
def load(array: Array, i: int, dim: int) -> Vector:
    """Reads column i of the first `dim` rows."""
    n = np.uint64(i)  # which spares the test for a negative index
    return array[0, n], array[1, n] if dim > 1 else 0.0, array[2, n] if dim > 2 else 0.0


@inline
def store(array: Array, i: int, v: Vector, dim: int) -> None:
    n = np.uint64(i)
    array[0, n] = v[0]
    if dim > 1:
        array[1, n] = v[1]
    if dim > 2:
        array[2, n] = v[2]


@inline
def load_lanes(array: Array, n: int, dim: int) -> Vector:
    """Reads a vector for each lane, from the three rows that begin at row 3n."""
    z = lanes.load(array, 3 * n + 2) if dim == 3 else lanes.zeros()
    return lanes.load(array, 3 * n), lanes.load(array, 3 * n + 1), z


@inline
def store_lanes(array: Array, n: int, vector: Vector, dim: int) -> None:
    lanes.store(array, 3 * n, vector[0])
    lanes.store(array, 3 * n + 1, vector[1])
    if dim == 3:
        lanes.store(array, 3 * n + 2, vector[2])


@inline
def entry(table: Array, i: int, k: int, dim: int) -> Vector:
    """Reads `table[i, k]`, from a table that has several vectors for each cell or facet."""
    n = np.uint64(i)
    return table[n, k, 0], table[n, k, 1], table[n, k, 2] if dim > 2 else 0.0


@inline
def add(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def unit(a: Vector, otherwise: Vector) -> Vector:
    square = dot(a, a)
    return scale(1 / math.sqrt(square), a) if square > 1e-200 else otherwise
