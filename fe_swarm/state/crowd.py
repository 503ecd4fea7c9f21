"""Agents that a user gives, and their fields on a mesh."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.domain.locate import locate, reach_of
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, position, require_number, warn
from fe_swarm.state.deposit import Vertices
from fe_swarm.state.detail import Detail
from fe_swarm.state.earlier import as_parts
from fe_swarm.state.element import basis
from fe_swarm.state.frame import Frame
from fe_swarm.state.pooling import with_populations


class Crowd(NamedTuple):
    """A row for each agent."""

    positions: Array
    velocities: Array
    """NaN for an agent that was seen in this frame alone. Like one at rest, it has no heading."""
    numbers: Array
    mass_each: float
    kinds: tuple[str, ...] = ()
    """The names of its populations, if it has any."""
    kind: Array | None = None
    """For each agent, the place of its own among them."""
    facing: Array | None = None
    """The ways that they point, if that is known apart from their motion; zero where it is not."""

    @property
    def headings(self) -> Array:
        return headings_of(self.velocities, self.facing)

    def agents(self, rows: Array | slice = slice(None)) -> dict[str, Array]:
        """These agents, as a result stores them."""
        found = {"positions": self.positions, "headings": np.nan_to_num(self.headings)}
        found |= {"numbers": self.numbers} | (
            {} if self.kind is None else {"population": self.kind}
        )
        return {name: values[rows] for name, values in found.items()}


def headings_of(velocities: Array, facing: Array | None = None) -> Array:
    """Unit vectors along `facing` or else the velocity; zero where both are."""
    if facing is not None:
        velocities = np.where(facing.any(axis=-1, keepdims=True), facing, velocities)
    speeds = np.hypot.reduce(velocities, axis=-1, keepdims=True)
    return velocities / np.where(speeds > 0, speeds, 1)


def checked_crowd(
    positions: ArrayLike, headings: ArrayLike, numbers: ArrayLike | None, mass: float
) -> Crowd:
    require_number("mass", mass, above=0)
    x, omega = _finite("positions", positions), _finite("headings", headings)
    if x.ndim != 2 or x.shape[1] not in (2, 3) or not len(x):
        raise InputError(f"positions must have shape (n, 2) or (n, 3), not {x.shape}")
    if omega.shape == (len(x),):
        omega = np.column_stack([np.cos(omega), np.sin(omega), 0 * omega][: x.shape[1]])
    if omega.shape != x.shape:
        raise InputError(
            f"headings must be {len(x)} angles, or vectors of shape {x.shape}, not {omega.shape}"
        )
    given = np.arange(len(x)) if numbers is None else np.asarray(numbers)
    if given.shape != (len(x),) or not are_numbers(given) or len(np.unique(given)) < len(x):
        raise InputError(f"numbers must be {len(x)} distinct whole numbers, none of them negative")
    return Crowd(x, omega, given.astype(np.int64), float(mass))


def are_numbers(names: Array) -> bool:
    """Whether these can serve as the numbers of agents."""
    return names.dtype.kind in "iuf" and bool(
        np.all((names >= 0) & (names <= 2**53) & (names == np.round(names)))
    )


def _finite(name: str, given: ArrayLike) -> Array:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if len(bad := np.argwhere(~np.isfinite(np.atleast_1d(values)))):
        raise InputError(f"{name} must be finite, and row {bad[0, 0]} is not; leave that agent out")
    return values


def located(mesh: MeshData, x: Array, subject: str) -> tuple[Array, Array]:
    """Do what `locate` does, with a warning if some points are outside and an error if all are."""
    if x.shape[1] != mesh.dim:
        hint = "; a surface needs their z, and dim = 3 keeps a z that never changes"
        raise InputError(
            f"the {subject} are {x.shape[1]}D, and the mesh is {mesh.dim}D{hint * mesh.is_surface}"
        )
    cells, reference = locate(mesh, x, tolerance=0.03)  # a mesh only approximates a curved wall
    if len(outside := np.flatnonzero(cells < 0)):
        spans = spans_of(x, mesh)
        if len(outside) == len(x):
            raise InputError(f"all the {subject} are outside the arena. {spans}")
        if MPI.COMM_WORLD.rank == 0:
            warn(
                f"{len(outside):,} of the {len(x):,} {subject} are outside the arena, and are "
                f"left out; the first is at {position(x[outside[0]])}. {spans}"
            )
    return cells, reference


def spans_of(x: Array, mesh: MeshData) -> str:
    """A sentence for a message about points that lie outside the arena."""
    theirs, ours = (
        f"{position(points.min(axis=0))} to {position(points.max(axis=0))}"
        for points in (x, mesh.points)
    )
    spans = f"They span {theirs}, and the arena {ours}; check their scale and origin"
    if mesh.is_surface:
        spans += f". They must lie within {reach_of(mesh):.2g} of the surface"
    return spans


def start_of(crowd: Crowd, mesh: MeshData) -> Frame:
    """The state that a run starts from."""
    cells, reference = located(mesh, crowd.positions, "agents")
    return frame_of(crowd, Vertices(mesh, crowd.mass_each), cells, reference, 0.0, {})


def frame_of(
    crowd: Crowd,
    vertices: Vertices,
    cells: Array,
    reference: Array,
    time: float,
    settings: Mapping[str, Any],
) -> Frame:
    """The frame of those agents that were located inside. Every rank has all of it."""
    mesh, inside = vertices.mesh, np.flatnonzero(cells >= 0)
    agents, homes, cells, given = crowd.agents(inside), cells, cells[inside], settings
    shares = basis(mesh.cell_type, 1, reference[inside]).clip(min=0)
    omega, ones = agents["headings"], np.ones((len(inside), 1))
    outer = (omega[:, :, None] * omega[:, None]).reshape(len(inside), mesh.dim**2)
    sums = [
        vertices.sums(cells, shares, np.hstack([ones, omega])),
        vertices.sums(cells, shares**2, np.hstack([ones, outer])),
    ]
    velocities = crowd.velocities[inside]
    flux = vertices.sums(cells, shares, np.nan_to_num(velocities))
    for moments, vectors in ((flux, velocities), (sums[0][:, 1:], crowd.headings[inside])):
        if (unknown := np.isnan(vectors[:, :1])).any():  # they move like the others there
            known = vertices.sums(cells, shares, 1.0 * ~unknown)
            moments *= np.divide(sums[0][:, :1], known, out=np.ones_like(known), where=known > 0)
    everywhere = np.arange(len(mesh.cells))
    fields = vertices.fields([vertices.moments(np.hstack(sums))], everywhere)
    fields["flux"] = vertices.on(everywhere, flux * vertices.scale[:, None])
    outflow = np.zeros(mesh.neighbours.shape)
    settings = {"mass": crowd.mass_each, "at_once": len(inside), **settings}
    origin = {"level": "tracks", "model": {}, "settings": settings}
    detail = Detail(as_parts(agents))
    frame = Frame(time, 1, mesh, MPI.COMM_SELF, everywhere, fields, outflow, origin, detail)
    if not crowd.kinds:
        return frame
    each = {}
    for index, name in enumerate(crowd.kinds):
        rows = inside[agents["population"] == index]
        arrays = (crowd.positions[rows], crowd.velocities[rows], crowd.numbers[rows])
        own = Crowd(*arrays, crowd.mass_each, facing=crowd.headings[rows])
        each[name] = frame_of(own, vertices, homes[rows], reference[rows], time, given)
    origins = {name: own.origin for name, own in each.items()}
    return with_populations(replace(frame, origin=origin | {"populations": origins}), each)
