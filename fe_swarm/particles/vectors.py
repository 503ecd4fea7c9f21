"""Three-vectors as tuples, so that one kernel serves 2D and 3D and keeps them in registers."""

import math

from fe_swarm.arrays import Array
from fe_swarm.compiling.jit import cached, helper

type Vector = tuple[float, float, float]
type Axes = tuple[int, ...]
"""(0, 1) or (0, 1, 2). Its length is part of its type, so a kernel is compiled for each."""

kernel = cached(nogil=True, error_model="numpy")
inline = helper(forceinline=True, error_model="numpy")
fused = helper(fastmath={"contract"}, error_model="numpy")
"""May fuse a product and a sum."""
inline_fused = helper(forceinline=True, fastmath={"contract"}, error_model="numpy")


@inline
def load(array: Array, i: int, dim: int) -> Vector:
    return array[0, i], array[1, i], array[dim - 1, i] if dim == 3 else 0.0


@inline
def store(array: Array, i: int, v: Vector, dim: int) -> None:
    array[0, i], array[1, i] = v[0], v[1]
    if dim == 3:
        array[2, i] = v[2]


@inline
def add(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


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
