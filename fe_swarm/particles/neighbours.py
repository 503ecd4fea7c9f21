"""Sums over the agents that are within reach and in sight."""

import math

import numpy as np
from numba import njit, prange

from fe_swarm.arrays import Array
from fe_swarm.compiling.jit import threaded
from fe_swarm.particles.bins import Grid, bin_along, bin_of
from fe_swarm.particles.sight import Screens, corner, hidden, shadow, shares
from fe_swarm.particles.swarm import CHUNK, GONE, Agents
from fe_swarm.particles.vectors import Axes, Vector, add, dot, inline, load, scale, store

_NONE = (0.0, 0.0, 0.0)
# Sums may be reordered into vector lanes; that order is the same on every thread.
_vectorised = njit(
    fastmath={"reassoc", "contract", "nsz", "arcp"}, error_model="numpy", forceinline=True
)
_kernel = threaded(error_model="numpy")


@inline
def _rows(grid: Grid, starts: Array, x: Vector, radius: float, spans: Array) -> int:
    """Put in `spans` the runs of sorted agents that can be within reach of x, and count them."""
    first, last = bin_along(grid, 0, x[0] - radius), bin_along(grid, 0, x[0] + radius) + 1
    count = 0
    for k in range(bin_along(grid, 2, x[2] - radius), bin_along(grid, 2, x[2] + radius) + 1):
        for j in range(bin_along(grid, 1, x[1] - radius), bin_along(grid, 1, x[1] + radius) + 1):
            row = (k * grid.shape[1] + j) * grid.shape[0]
            spans[count, 0], spans[count, 1] = starts[row + first], starts[row + last]
            count += 1
    return count


@_vectorised
def _headings(
    positions: Array, headings: Array, x: Vector, reach: float, first: int, count: int, dim: int
) -> tuple[float, Vector]:
    crowd = a = b = c = 0.0
    # A whole number of vectors leaves no scalar remainder; unsigned indices need no wrapping.
    for n in range((count + 15) & -16):
        j = np.uint64(first + n)
        square = (positions[0, j] - x[0]) ** 2 + (positions[1, j] - x[1]) ** 2
        if dim == 3:
            square += (positions[2, j] - x[2]) ** 2
        weight = 1.0 if (square <= reach) & (n < count) else 0.0
        crowd += weight
        a += weight * headings[0, j]
        b += weight * headings[1, j]
        if dim == 3:
            c += weight * headings[2, j]
    return crowd, (a, b, c)


@_kernel
def alignment(
    axes: Axes,
    grid: Grid,
    starts: Array,
    screens: Screens,
    agents: Agents,
    size: int,
    radius: float,
    sums: Array,
    crowds: Array | None,
) -> None:
    """The sum of the headings within `radius` of each agent, its own included, and their number."""
    dim, positions, headings, cells = len(axes), agents.x, agents.heading, agents.cell
    facets, listing, listed = screens
    low, inverse, shape = grid
    most = np.max(listing[1:] - listing[:-1]) if len(facets) else 0
    for chunk in prange((size + CHUNK - 1) // CHUNK):
        bins, spans, cones = (
            Grid(low, inverse, shape),
            np.empty((16, 2), np.int64),
            np.empty((most + 1, 3, 3)),
        )
        for i in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            x, total, crowd, count = load(positions, i, dim), _NONE, 0.0, 0
            if most:
                home = bin_of(bins, x)
                for n in range(listing[home], listing[home + 1]):
                    count += shadow(facets, listed[n], x, radius, dim, cones, count) > 0
            for row in range(_rows(bins, starts, x, radius, spans) if cells[i] != GONE else 0):
                first, last = spans[row, 0], spans[row, 1]
                if not count:
                    seen, part = _headings(
                        positions, headings, x, radius**2, first, last - first, dim
                    )
                    crowd, total = crowd + seen, add(total, 1.0, part)
                    continue
                for j in range(first, last):
                    offset = add(load(positions, j, dim), -1.0, x)
                    if dot(offset, offset) <= radius**2 and not hidden(cones, count, offset):
                        crowd, total = crowd + 1, add(total, 1.0, load(headings, j, dim))
            store(sums, i, total, dim)
            if crowds is not None:
                crowds[i] = crowd


@_vectorised
def _pair(offset: Vector, radius: float) -> tuple[float, float]:
    """φ = (1 − r/radius)², and the factor that takes the offset to −∇φ."""
    distance = math.sqrt(offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2 + 1e-200)
    gap = max(1 - distance / radius, 0.0)
    return gap * gap, -2 * gap / (radius * distance)


@_vectorised
def _pushes(
    positions: Array, x: Vector, radius: float, first: int, count: int, dim: int
) -> tuple[float, Vector]:
    crowd = a = b = c = 0.0
    for n in range((count + 15) & -16):
        j = np.uint64(first + n)
        offset = (
            positions[0, j] - x[0],
            positions[1, j] - x[1],
            positions[dim - 1, j] - x[2] if dim == 3 else 0.0,
        )
        phi, factor = _pair(offset, radius)
        weight = 1.0 if n < count else 0.0
        crowd += weight * phi
        a, b, c = (
            a + weight * factor * offset[0],
            b + weight * factor * offset[1],
            c + weight * factor * offset[2],
        )
    return crowd, (a, b, c)


@_kernel
def repulsion(
    axes: Axes,
    grid: Grid,
    starts: Array,
    screens: Screens,
    agents: Agents,
    size: int,
    radius: float,
    strength: float,
    pushes: Array,
) -> float:
    """−strength Σ∇φ at each agent. Returns the greatest Σφ.

    A boundary mirrors the agents, who would otherwise be pressed against it from one side only.
    """
    dim, positions, cells = len(axes), agents.x, agents.cell
    facets, listing, listed = screens
    low, inverse, shape = grid
    most = np.max(listing[1:] - listing[:-1])
    crowds = np.zeros((size + CHUNK - 1) // CHUNK + 1)
    for chunk in prange(len(crowds) - 1):
        bins, spans, cones = (
            Grid(low, inverse, shape),
            np.empty((16, 2), np.int64),
            np.empty((most + 1, 3, 3)),
        )
        mirrors = np.empty((most + 1, 2, 3))
        for i in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            x, total, crowd, count, mirrored = load(positions, i, dim), _NONE, 0.0, 0, 0
            home = bin_of(bins, x)
            for n in range(listing[home], listing[home + 1]):
                depth, normal = (
                    shadow(facets, listed[n], x, radius, dim, cones, count),
                    corner(facets, listed[n], 3),
                )
                if depth > 0:
                    facing = min(shares(cones, count, normal)) >= 0
                    for m in range(mirrored):  # the next facet of a curved wall is the same mirror
                        facing &= dot(corner(mirrors, m, 0), normal) < 0.7
                    if facing:
                        (
                            mirrors[mirrored, 0, 0],
                            mirrors[mirrored, 0, 1],
                            mirrors[mirrored, 0, 2],
                        ) = normal
                        mirrors[mirrored, 1, 0] = depth
                        mirrored += 1
                    count += 1
            for row in range(_rows(bins, starts, x, radius, spans) if cells[i] != GONE else 0):
                first, last = spans[row, 0], spans[row, 1]
                if not count:
                    phi, push = _pushes(positions, x, radius, first, last - first, dim)
                    crowd, total = crowd + phi, add(total, 1.0, push)
                    continue
                for j in range(first, last):
                    offset = add(load(positions, j, dim), -1.0, x)
                    if dot(offset, offset) > radius**2 or hidden(cones, count, offset):
                        continue
                    # Its own image would bar an agent from ever leaving.
                    for m in range(-1, mirrored if j != i else 0):
                        image = offset
                        if m >= 0:
                            normal = corner(mirrors, m, 0)
                            image = add(
                                offset, 2 * abs(mirrors[m, 1, 0] - dot(offset, normal)), normal
                            )
                        phi, factor = _pair(image, radius)
                        crowd, total = crowd + phi, add(total, factor, image)
            store(pushes, i, scale(strength, total), dim)
            crowds[chunk] = max(crowds[chunk], crowd)
    return crowds.max()
