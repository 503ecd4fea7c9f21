"""The fields of any level at one time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.domain import tangents
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.partition import Partition
from fe_swarm.domain.surroundings import Surroundings, surroundings
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import picklable, together
from fe_swarm.state import nematic
from fe_swarm.state.detail import Detail, Parts
from fe_swarm.state.element import basis
from fe_swarm.state.levels import level_of

ORDER_KEY = "equilibrium order"
"""What `Frame.c1` is called in a file, beside the fields."""


@dataclass(frozen=True, eq=False, repr=False)
class Frame:
    """What a `Snapshot` holds. Under MPI, call its methods on every rank."""

    time: float
    degree: int
    mesh: MeshData
    comm: MPI.Comm
    cells: Array
    """The cells of `mesh` that this rank holds."""
    fields: Mapping[str, Array]
    """Nodal values, (cells, nodes) or (cells, nodes, dim): rho, omega, flux and a level's own."""
    outflow: Array
    """(cells, facets): the mass that leaves the domain there in unit time."""
    origin: Mapping[str, Any]
    """The level, the model and the settings that it came from."""
    detail: Callable[[], Parts | None] = field(default=Detail(None))
    """Gives this rank's parts of the checkpoint, which has f or the agents, if they are known."""
    home: Callable[[], Partition | None] | None = None
    """Gives the distributed mesh that it came from, if that is still alive."""
    folder: str | None = None
    """The name of the result that it was read from."""
    balance: Mapping[str, Any] = field(default_factory=dict)
    """`crossed` and `born`, if they were counted."""
    c1: Array | float = 1.0
    """With a coherence: the order at equilibrium, as one number or at the nodes."""
    populations: Mapping[str, "Frame"] = field(default_factory=dict)
    """The frame of each population, if there are any. This one is then that of all agents."""

    def __getstate__(self) -> dict[str, Any]:
        comm = MPI.COMM_SELF if self.comm.size == 1 else picklable(self.comm)
        place = (comm.rank, comm.size)
        return vars(self) | {
            "comm": comm,
            "detail": Detail(self.detail()),
            "place": place,
            "home": None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        rank, size = state.pop("place")
        if (rank, size) != (state["comm"].rank, state["comm"].size):
            raise InputError(
                f"this snapshot was pickled by rank {rank} of {size}, and has only that rank's "
                "cells; to move one between processes, save it with fs.Save"
            )
        vars(self).update({"populations": {}} | state)

    def sample(self, points: ArrayLike) -> dict[str, Array]:
        x = as_rows(points, self.mesh.dim)
        values = self.average(surroundings(self.mesh, x.reshape(-1, self.mesh.dim)))
        return {name: v.reshape(*x.shape[:-1], *v.shape[1:]) for name, v in values.items()}

    def average(self, around: Surroundings) -> dict[str, Array]:
        values = self.evaluate(around.cells, around.reference)
        means = {name: around.mean(values[name]) for name in values}
        shared = around.points[around.weights < 1]
        means["omega"][shared] = _direction(values["rho"], values["omega"], around.mean)[shared]
        if self.origin and not level_of(self.origin).has_density:
            for name in set(means) - {"rho"}:
                means[name][means["rho"] == 0] = np.nan
        if nematic.has_axis(values):
            tensors = around.mean(nematic.tensors_of(values))
            means |= nematic.fields_from_flat(means["rho"], tensors, self.mesh.is_surface)
        return means

    def evaluate(self, cells: Array, reference: Array) -> dict[str, Array]:
        """Every field at one reference point in each of the given cells; NaN for cell -1."""
        lookup = np.full(len(self.mesh.cells) + 1, -1)
        lookup[self.cells] = np.arange(len(self.cells))
        mine = np.flatnonzero(lookup[cells] >= 0)
        rows = lookup[cells[mine]]
        shapes = basis(self.mesh.cell_type, self.degree, np.ascontiguousarray(reference[mine]))
        nodal = {name: values[rows] for name, values in self.fields.items()}
        normals, result = None, {}
        if self.mesh.is_surface:
            normals = tangents.normals(self.mesh, reference[mine, None], cells[mine])
        for name, values in interpolate(nodal, shapes[:, None], normals).items():
            whole = np.zeros((len(cells), *values.shape[2:]))
            whole[mine] = values[:, 0]
            self.comm.Allreduce(MPI.IN_PLACE, whole)
            whole[cells < 0] = np.nan
            result[name] = whole
        return result

    def diagnostics(self) -> dict[str, float]:
        mesh, rho, omega = self.mesh, self.fields["rho"], self.fields["omega"]
        sums, coherence = np.zeros(11), self.fields.get("coherence", np.ones_like(rho))
        current = self.c1 * rho * order_of(self.fields)
        for start in range(0, len(rho), 20_000):  # in pieces, to bound the memory
            part = slice(start, start + 20_000)
            reference, weights = mesh.quadrature(self.degree + mesh.order, self.cells[part])
            shapes = basis(mesh.cell_type, self.degree, reference)
            stream = weights[..., None] * (shapes @ (rho[part, :, None] * omega[part]))
            moments = np.zeros((3, 3))
            moments[: mesh.dim, : mesh.dim] = np.tensordot(
                mesh.map(reference, self.cells[part]), stream, axes=([0, 1], [0, 1])
            )
            sums[0] += np.sum(weights @ shapes * rho[part])
            sums[1 : 1 + mesh.dim] += stream.sum(axis=(0, 1))
            sums[7] += np.sum(weights @ shapes * rho[part] * coherence[part])
            sums[8 : 8 + mesh.dim] += np.tensordot(
                weights @ shapes * current[part], unit(omega[part]), axes=2
            )
            sums[4:7] += (moments - moments.T)[[1, 2, 0], [2, 0, 1]]
        drift = np.abs(np.linalg.norm(omega, axis=-1) - 1).max(initial=0)
        highs = np.array([-rho.min(initial=np.inf), rho.max(initial=-np.inf), drift])
        self.comm.Allreduce(MPI.IN_PLACE, sums)
        self.comm.Allreduce(MPI.IN_PLACE, highs, MPI.MAX)
        means = sums / (sums[0] or 1.0)
        return {
            "time": self.time,
            "mass": float(sums[0]),
            "order": float(np.linalg.norm(means[8:])),
            "polarisation": float(np.linalg.norm(means[1:4])),
            "angular_momentum": float(means[6] if mesh.dim == 2 else np.linalg.norm(means[4:7])),
            "rho_min": float(0.0 - highs[0]),
            "rho_max": float(highs[1]),
            "norm_error": float(highs[2]),
        } | ({"coherence": float(means[7])} if "coherence" in self.fields else {})

    def whole_detail(self) -> Parts | None:
        """Every rank's `detail`, or None if any is missing."""
        with together(self.comm):
            mine = self.detail()
        shares = [mine] if self.comm.size == 1 else self.comm.allgather(mine)
        whole = all(share is not None for share in shares)
        return [part for share in shares for part in share or []] if whole else None

    def gathered(self) -> "Frame":
        """The whole frame on every rank, in the order of the mesh's cells."""
        order = np.argsort(np.concatenate(self.comm.allgather(self.cells)))

        def gather(part: Array) -> Array:
            return np.concatenate(self.comm.allgather(part))[order]

        return replace(
            self,
            comm=MPI.COMM_SELF,
            cells=np.arange(len(order)),
            fields={name: gather(values) for name, values in self.fields.items()},
            outflow=gather(self.outflow),
            c1=gather(np.asarray(self.c1)) if np.ndim(self.c1) else self.c1,
            detail=Detail(None),
            populations={name: frame.gathered() for name, frame in self.populations.items()},
        )


def as_rows(points: ArrayLike, dim: int) -> Array:
    """The points with their coordinates along the last axis, even if given along the first."""
    table: Any = points
    if set("xyz"[:dim]) <= set(getattr(table, "columns", ())):  # a DataFrame, in any order
        points = np.column_stack([table[axis] for axis in "xyz"[:dim]])
    try:
        x = np.atleast_2d(np.asarray(points, dtype=float))
    except (TypeError, ValueError):
        raise InputError(
            "points must be an array of numbers; for a grid, give numpy.meshgrid(x, y)"
        ) from None
    from_meshgrid = x.ndim > 2 and isinstance(points, tuple)
    if len(x) == dim and (from_meshgrid or x.shape[-1] != dim):
        return np.moveaxis(x, 0, -1)
    if x.shape[-1] != dim:
        raise InputError(
            f"points must have shape (n, {dim}) or ({dim}, n), or be a grid with the {dim} "
            f"coordinates along its first or last axis, not {x.shape}"
        )
    return x


def when(frame: Frame) -> str:
    if "average" in frame.origin:
        return f"the mean over t = {frame.origin['average']['from']:g} to {frame.time:g}"
    return f"t = {frame.time:g}"


def interpolate(
    nodal: Mapping[str, Array], shapes: Array, normals: Array | None = None
) -> dict[str, Array]:
    """Nodal fields at points where the basis takes the values `shapes`, ([cells,] points, nodes).

    The direction is that of the polynomial ρΩ, which is what the levels solve for. On a surface
    with these `normals` at the points, the swarm's vectors are made tangent.
    """

    def at(values: Array) -> Array:
        return shapes @ values if values.ndim == 3 else (shapes @ values[..., None])[..., 0]

    result = {name: at(values) for name, values in nodal.items() if name != "omega"}
    if nematic.has_axis(nodal):
        tensors = at(nematic.tensors_of(nodal))
        result |= nematic.fields_from_flat(result["rho"], tensors, normals is not None)
    result["omega"] = _direction(nodal["rho"], nodal["omega"], at)
    if normals is not None:
        result |= {
            n: _along(result[n], normals) for n in ("omega", "flux", "director") if n in result
        }
    return result


def _along(vectors: Array, normals: Array) -> Array:
    """Tangent vectors of the same lengths. One that is normal gets any direction."""
    sideways = np.cross(normals, vectors)
    spare = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=-1)])
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    is_upright = np.linalg.norm(sideways, axis=-1, keepdims=True) <= 1e-6 * lengths
    return lengths * unit(np.cross(np.where(is_upright, spare, sideways), normals))


def _direction(rho: Array, omega: Array, combine: Callable[[Array], Array]) -> Array:
    heading = combine((rho[..., None] + 1e-100) * omega)
    length = combine(np.linalg.norm(omega, axis=-1, keepdims=True))  # not 1 at finite relaxation
    return unit(heading) * length


def order_of(fields: Mapping[str, Array]) -> Array:
    """The length of the mean heading at the nodes, or where there is a coherence, that over c1."""
    return fields["coherence"] if "coherence" in fields else np.sqrt(1 - fields["temperature"])


def moment_fields(rho: Array, current: Array, speed: Array) -> dict[str, Array]:
    """The fields of agents with the current ρ⟨ω⟩. Temperature is the variance of ω."""
    order = np.linalg.norm(current, axis=-1) / (rho + 1e-300)
    temperature = np.where(rho > 0, 1 - order**2, 0).clip(min=0)
    flux = speed[..., None] * current
    return {"rho": rho, "omega": unit(current), "flux": flux, "temperature": temperature}


def unit(vectors: Array) -> Array:
    """Normalise along the last axis; a zero vector becomes the x direction."""
    length = np.hypot.reduce(vectors, axis=-1, keepdims=True)
    empty = length < 1e-300
    return np.where(empty, np.eye(vectors.shape[-1])[0], vectors / np.where(empty, 1.0, length))
