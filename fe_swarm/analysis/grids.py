"""The fields of any source on a regular grid, for NumPy and xarray."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.analysis.sources import Source, frame_of, opened
from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.surroundings import surroundings
from fe_swarm.errors import InputError, require_number
from fe_swarm.host.limits import require_memory
from fe_swarm.host.runtime import optional
from fe_swarm.state.derived import DERIVED, on_grid

type Shape = int | Sequence[int] | Sequence[ArrayLike] | None


def to_grid(source: Source, shape: Shape = None, time: ArrayLike | None = None) -> dict[str, Array]:
    """Every field on a regular grid, with the angle, speed, velocity and vorticity.

    The value at (`x[i]`, `y[j]`) is `rho[i, j]`, as `Gridded` takes it, and NaN outside the domain.

    Args:
        source: A level, a snapshot, a result or its path, or tracks on a domain.
        shape: The number of points along the longest side (200, or 50 in 3D), or along each; they
            are the centres of equal pixels over the arena. Or the coordinates along each axis.
        time: One that the source has, by default the last; or several, such as `result.times`,
            which give every field a first axis of time.

    Returns:
        The coordinates "time", "x", "y" and perhaps "z", and the fields by name. A vector has its
        components along a last axis.
    """
    source, several = opened(source), time is not None and np.ndim(time) > 0
    times = np.ravel(np.asarray(time, dtype=object)).tolist()
    if not times:
        raise InputError("give at least one time")
    frames = (frame_of(source, t).gathered() for t in times)
    mesh = (first := next(frames)).mesh
    if mesh.is_surface:
        raise InputError("a surface fills no grid; sample it at points of your own")
    axes = _axes(mesh, shape)
    sizes = [len(axis) for axis in axes.values()]
    size = 8 * (40 + 30 * len(times)) * np.prod(sizes, dtype=float)
    require_memory(size, f"a grid of {sizes} at {len(times)} times", "use fewer points or times")
    points = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1)
    around, states = surroundings(mesh, points.reshape(-1, mesh.dim)), []
    for frame in chain([first], frames):
        values = on_grid(frame, around, sizes, DERIVED)
        states.append({"time": np.array(frame.time)} | axes | values)
    if not several:
        return states[0]
    return {name: axes.get(name, np.array([s[name] for s in states])) for name in states[0]}


def to_xarray(source: Source, shape: Shape = None, time: ArrayLike | None = None) -> Any:
    """What `to_grid` gives, as an `xarray.Dataset`. A vector has the dimension "component".

    Args:
        source: A level, a snapshot, a result or its path, or tracks on a domain.
        shape: The number of points along the longest side or along each, or their coordinates.
        time: One that the source has, by default the last; or several, such as `result.times`.
    """
    xarray, fields = optional("xarray"), to_grid(source, shape, time)
    coordinates: dict[str, Any] = {n: fields.pop(n) for n in ("time", "x", "y", "z") if n in fields}
    names = [*(name for name, values in coordinates.items() if values.ndim), "component"]
    coordinates["component"] = list("xyz"[: fields["omega"].shape[-1]])
    return xarray.Dataset({n: (names[: v.ndim], v) for n, v in fields.items()}, coordinates)


def _axes(mesh: MeshData, shape: Any) -> dict[str, Array]:
    low, spans = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
    if not hasattr(shape, "__len__"):
        longest = {2: 200, 3: 50}[mesh.dim] if shape is None else shape
        require_number("shape", longest, at_least=1, at_most=10**8, integer=True)
        shape = np.round(longest * spans / spans.max()).clip(min=1).astype(int)
    if len(shape) != mesh.dim or any(np.ndim(given) > 1 for given in shape):
        raise InputError(
            f"shape needs a count or a list of coordinates for each of {mesh.dim} axes"
        )
    axes = {}
    for name, given, start, span in zip("xyz", shape, low, spans, strict=False):
        if np.ndim(given) == 0:
            require_number(
                f"the count along {name}", given, at_least=1, at_most=10**8, integer=True
            )
            given = start + span * (np.arange(given) + 0.5) / given
        axes[name] = np.array(given, dtype=float)
    return axes
