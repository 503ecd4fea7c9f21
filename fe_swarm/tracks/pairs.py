"""Chooses the pairs of neighbours that a fit rests on."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.state.crowd import headings_of
from fe_swarm.tracks.paths import Paths

NEIGHBOURS = 3
_MOST_ROWS = 300_000
"""A longer recording is sampled, to bound the time and the memory."""
_PLENTY = 20_000
"""With this many pairs, half can be spared."""
_STRETCHES, _PATCH = 16, 200
"""A patch lasts one of so many stretches of the recording, and has so many independent pairs."""


def undisturbed(paths: Paths, pairs: Array, interval: float) -> Array:
    """Those of the pairs that are likely in equilibrium. A frame lasts `interval` × ε."""
    if pairs.shape[1] < _PLENTY:
        return pairs
    return _inland(paths, _calm(paths, pairs, min(interval, 1)))


def nearest(paths: Paths) -> Array:
    """The rows of moving agents and of their neighbours, frame after frame: shape (2, pairs)."""
    from scipy.spatial import KDTree

    rows = np.flatnonzero(np.isfinite(paths.steps[:, 0]))
    agent, sizes = paths.agent[rows], np.linalg.norm(paths.steps[rows], axis=1)
    speeds = (np.bincount(agent, sizes) / np.bincount(agent).clip(min=1))[agent]
    rows = rows[speeds >= 0.25 * speeds.mean()] if len(rows) else rows  # not those that are stuck
    rows = rows[np.argsort(paths.frame[rows], kind="stable")]
    apart = 4 * float(np.linalg.norm(np.ptp(paths.x, axis=0))) + 1e-300
    points = np.column_stack([paths.x[rows], apart * paths.frame[rows]])
    chosen = np.arange(0, len(rows), len(rows) // _MOST_ROWS + 1)
    found = np.zeros((0, NEIGHBOURS), dtype=int)
    if len(rows):
        ranks = list(range(2, NEIGHBOURS + 2))
        found = KDTree(points).query(points[chosen], ranks, distance_upper_bound=apart / 2)[1]
    first, second = np.repeat(chosen, NEIGHBOURS), found.ravel()
    real = (second < len(rows)) & (second != first)
    return rows[np.array([first[real], second[real]])]


def are_on_surface(paths: Paths, pairs: Array | None = None) -> bool:
    """Whether their mesh says so, or else neighbours lie in the plane of their two velocities.

    In a volume, the sine of the angle out of that plane has the median 1/2.
    """
    if paths.on_surface or paths.dim == 2:
        return paths.on_surface
    pairs = nearest(paths) if pairs is None else pairs
    normals = headings_of(np.cross(*paths.steps[pairs]))
    sines = np.abs(np.sum(normals * headings_of(np.subtract(*paths.x[pairs])), axis=1))
    sines = sines[normals.any(axis=1)]  # parallel velocities have no plane
    return len(sines) > 0 and bool(np.median(sines) < 0.2)


def _inland(paths: Paths, pairs: Array) -> Array:
    """The half that is farther from the rim, where walls throw agents out of equilibrium."""
    from scipy.spatial import ConvexHull, QhullError

    x = paths.x[pairs[0]]
    try:
        sides = ConvexHull(x[:: len(x) // 5000 + 1]).equations
    except QhullError:  # they lie in one line
        return pairs
    depth = np.concatenate(
        [-(part @ sides[:, :-1].T + sides[:, -1]).max(axis=1) for part in np.array_split(x, 100)]
    )
    return pairs[:, depth >= np.median(depth)]


def _calm(paths: Paths, pairs: Array, worth: float) -> Array:
    """Leave out the patches of space and time whose disorder stands out, as where streams collide.

    Short frames repeat each other, so a pair is `worth` only that share of an independent one.
    """
    x, frames = paths.x[pairs[0]], paths.frame[pairs[0]]
    parts = max(round((worth * pairs.shape[1] / _STRETCHES / _PATCH) ** (1 / paths.dim)), 1)
    places = ((x - x.min(axis=0)) / (1.001 * np.ptp(x, axis=0) + 1e-300) * parts).astype(int)
    stretches = frames // max(len(np.unique(frames)) // _STRETCHES, 1)
    keys = stretches * parts**paths.dim + places @ parts ** np.arange(paths.dim)
    _, patch, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    first, second = headings_of(paths.steps[pairs])
    disorder = np.bincount(patch, np.sum((first - second) ** 2, axis=1)) / sizes
    limits = np.median(disorder[patch]) * (
        1 + 5 / np.sqrt(worth * sizes)
    )  # three times its scatter
    return pairs[:, (disorder <= limits)[patch]]
