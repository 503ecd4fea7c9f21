"""Chooses the pairs of neighbours that a fit rests on."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.state.crowd import headings_of
from fe_swarm.tracks.paths import Paths

NEIGHBOURS = 3
_MOST_ROWS = 300_000
_PLENTY = 20_000
"""With this many pairs, half can be spared."""
_STRETCHES, _PATCH = 16, 1000
"""A patch lasts for one of so many stretches of the recording, and has about so many pairs."""


def pairs_of(paths: Paths) -> Array:
    """The rows of agents and of their nearest neighbours, frame after frame: shape (2, pairs)."""
    pairs = _nearest(paths)
    return pairs if pairs.shape[1] < _PLENTY else _inland(paths, _calm(paths, pairs))


def _nearest(paths: Paths) -> Array:
    from scipy.spatial import KDTree

    rows = np.flatnonzero(np.isfinite(paths.steps[:, 0]))
    rows = rows[np.argsort(paths.frame[rows], kind="stable")]
    apart = 4 * float(np.linalg.norm(np.ptp(paths.x, axis=0))) + 1e-300
    points = np.column_stack([paths.x[rows], apart * paths.frame[rows]])
    chosen = np.arange(0, len(rows), len(rows) // _MOST_ROWS + 1)
    nearest = np.zeros((0, NEIGHBOURS), dtype=int)
    if len(rows):
        ranks = list(range(2, NEIGHBOURS + 2))
        nearest = KDTree(points).query(points[chosen], ranks, distance_upper_bound=apart / 2)[1]
    first, second = np.repeat(chosen, NEIGHBOURS), nearest.ravel()
    real = (second < len(rows)) & (second != first)
    return rows[np.array([first[real], second[real]])]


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


def _calm(paths: Paths, pairs: Array) -> Array:
    """Without the patches of space and time whose disorder stands out, as where streams collide."""
    x, frames = paths.x[pairs[0]], paths.frame[pairs[0]]
    parts = max(round((pairs.shape[1] / _STRETCHES / _PATCH) ** (1 / paths.dim)), 1)
    places = ((x - x.min(axis=0)) / (1.001 * np.ptp(x, axis=0) + 1e-300) * parts).astype(int)
    stretches = frames // max(len(np.unique(frames)) // _STRETCHES, 1)
    keys = stretches * parts**paths.dim + places @ parts ** np.arange(paths.dim)
    _, patch, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    first, second = headings_of(paths.steps[pairs])
    disorder = np.bincount(patch, np.sum((first - second) ** 2, axis=1)) / sizes
    # Some four times the relative scatter of n pairs in equilibrium.
    return pairs[:, (disorder <= np.median(disorder[patch]) * (1 + 8 / np.sqrt(sizes)))[patch]]
