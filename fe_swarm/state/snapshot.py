"""The fields of any level at one time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.surroundings import Surroundings, surroundings
from fe_swarm.errors import InputError
from fe_swarm.state.earlier import Earlier
from fe_swarm.state.element import basis
from fe_swarm.state.initial import Initial
from fe_swarm.state.loan import Loan, Parts
from fe_swarm.system.parallel import picklable, together


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A copy of the fields at one time. Under MPI, call its methods on every rank."""

    time: float
    degree: int
    _mesh: MeshData = field(repr=False)
    _comm: MPI.Comm = field(repr=False)
    _cells: Array = field(repr=False)
    """The cells of `_mesh` that this rank holds."""
    _fields: Mapping[str, Array] = field(repr=False)
    """Nodal values, (cells, nodes) or (cells, nodes, dim): rho, omega, flux and a level's own."""
    _outflow: Array = field(repr=False)
    """(cells, facets): the mass that leaves the domain there in unit time."""
    _origin: Mapping[str, Any] = field(repr=False)
    """The level, the model and the settings that it came from."""
    _detail: Callable[[], Parts | None] = field(default=Loan(None), repr=False)
    """Gives this rank's parts of the checkpoint, which has f or the agents, if they are known."""

    def __getstate__(self) -> dict[str, Any]:
        comm = MPI.COMM_SELF if self._comm.size == 1 else picklable(self._comm)
        place = (comm.rank, comm.size)
        return vars(self) | {"_comm": comm, "_detail": Loan(self._detail()), "place": place}

    def __setstate__(self, state: dict[str, Any]) -> None:
        rank, size = state.pop("place")
        if (rank, size) != (state["_comm"].rank, state["_comm"].size):
            raise InputError(
                f"this snapshot was pickled by rank {rank} of {size}, and has only that rank's "
                "cells; to move one between processes, save it with fs.Save"
            )
        vars(self).update(state)

    def sample(self, points: ArrayLike) -> dict[str, Array]:
        """Every field at `points` of shape (n, dim), by name; NaN outside the domain.

        On a facet it is the mean of both sides, and at a vertex that of the cells by their angles.
        """
        x = np.atleast_2d(np.asarray(points, dtype=float))
        if x.ndim != 2 or x.shape[1] != self._mesh.dim:
            raise InputError(f"points must have shape (n, {self._mesh.dim}), not {x.shape}")
        return self._average(surroundings(self._mesh, x))

    def _average(self, around: Surroundings) -> dict[str, Array]:
        values = self._evaluate(around.cells, around.reference)
        means = {name: around.mean(values[name]) for name in values}
        shared = around.points[around.weights < 1]
        means["omega"][shared] = _direction(values["rho"], values["omega"], around.mean)[shared]
        return means

    def _evaluate(self, cells: Array, reference: Array) -> dict[str, Array]:
        """Every field at one reference point in each of the given cells; NaN for cell -1."""
        lookup = np.full(len(self._mesh.cells) + 1, -1)
        lookup[self._cells] = np.arange(len(self._cells))
        mine = np.flatnonzero(lookup[cells] >= 0)
        rows = lookup[cells[mine]]
        shapes = basis(self._mesh.cell_type, self.degree, np.ascontiguousarray(reference[mine]))
        nodal = {name: values[rows] for name, values in self._fields.items()}
        result = {}
        for name, values in interpolate(nodal, shapes[:, None]).items():
            whole = np.zeros((len(cells), *values.shape[2:]))
            whole[mine] = values[:, 0]
            self._comm.Allreduce(MPI.IN_PLACE, whole)
            whole[cells < 0] = np.nan
            result[name] = whole
        return result

    def diagnostics(self) -> dict[str, float]:
        """Mass, polarisation |∫ρΩ|/mass, angular momentum ∫x × ρΩ/mass, extremes at the nodes.

        Angular momentum is about the origin; in 3D it is the length of the vector.
        """
        mesh, rho, omega = self._mesh, self._fields["rho"], self._fields["omega"]
        sums, coherence = np.zeros(8), self._fields.get("coherence", np.ones_like(rho))
        for start in range(0, len(rho), 50_000):  # in pieces, to bound the memory
            part = slice(start, start + 50_000)
            reference, weights = mesh.quadrature(self.degree + mesh.order, self._cells[part])
            shapes = basis(mesh.cell_type, self.degree, reference)
            stream = weights[..., None] * (shapes @ (rho[part, :, None] * omega[part]))
            moments = np.zeros((3, 3))
            moments[: mesh.dim, : mesh.dim] = np.tensordot(
                mesh.map(reference, self._cells[part]), stream, axes=([0, 1], [0, 1])
            )
            sums[0] += np.sum(weights @ shapes * rho[part])
            sums[1 : 1 + mesh.dim] += stream.sum(axis=(0, 1))
            sums[7] += np.sum(weights @ shapes * rho[part] * coherence[part])
            sums[4:7] += (moments - moments.T)[[1, 2, 0], [2, 0, 1]]
        drift = np.abs(np.linalg.norm(omega, axis=-1) - 1).max(initial=0)
        highs = np.array([-rho.min(initial=np.inf), rho.max(initial=-np.inf), drift])
        self._comm.Allreduce(MPI.IN_PLACE, sums)
        self._comm.Allreduce(MPI.IN_PLACE, highs, MPI.MAX)
        means = sums / (sums[0] or 1.0)
        return {
            "time": self.time,
            "mass": float(sums[0]),
            "polarisation": float(np.linalg.norm(means[1:4])),
            "angular_momentum": float(means[6] if mesh.dim == 2 else np.linalg.norm(means[4:7])),
            "rho_min": float(0.0 - highs[0]),
            "rho_max": float(highs[1]),
            "norm_error": float(highs[2]),
        } | ({"coherence": float(means[7])} if "coherence" in self._fields else {})

    def as_initial(self) -> Initial:
        """This state as the start of another run, on any mesh of the arena and at any level.

        The new level takes all that it can hold: the coherence, the distribution f, the agents.
        """
        with together(self._comm):
            mine = self._detail()
        shares = [mine] if self._comm.size == 1 else self._comm.allgather(mine)
        whole = all(share is not None for share in shares)
        parts = [part for share in shares for part in share or []] if whole else None
        return Initial._continuing(Earlier(self._gathered(), parts))

    def _gathered(self) -> "Snapshot":
        """The whole snapshot on every rank, in the order of the mesh's cells."""
        order = np.argsort(np.concatenate(self._comm.allgather(self._cells)))

        def gather(part: Array) -> Array:
            return np.concatenate(self._comm.allgather(part))[order]

        return replace(
            self,
            _comm=MPI.COMM_SELF,
            _cells=np.arange(len(order)),
            _fields={name: gather(values) for name, values in self._fields.items()},
            _outflow=gather(self._outflow),
            _detail=Loan(None),
        )


def interpolate(nodal: Mapping[str, Array], shapes: Array) -> dict[str, Array]:
    """Nodal fields at points where the basis takes the values `shapes`, ([cells,] points, nodes).

    The direction is that of the polynomial ρΩ, which is what the levels solve for.
    """

    def at(values: Array) -> Array:
        return shapes @ values if values.ndim == 3 else (shapes @ values[..., None])[..., 0]

    result = {name: at(values) for name, values in nodal.items() if name != "omega"}
    return result | {"omega": _direction(nodal["rho"], nodal["omega"], at)}


def _direction(rho: Array, omega: Array, combine: Callable[[Array], Array]) -> Array:
    heading = combine((rho[..., None] + 1e-100) * omega)
    length = combine(np.linalg.norm(omega, axis=-1, keepdims=True))  # not 1 at finite relaxation
    return unit(heading) * length


def moment_fields(rho: Array, current: Array, speed: float) -> dict[str, Array]:
    """The fields of agents with the current ρ⟨ω⟩. Temperature is the variance of ω."""
    order = np.linalg.norm(current, axis=-1) / (rho + 1e-300)
    temperature = np.where(rho > 0, 1 - order**2, 0).clip(min=0)
    return {"rho": rho, "omega": unit(current), "flux": speed * current, "temperature": temperature}


def unit(vectors: Array) -> Array:
    """Normalise along the last axis; a zero vector becomes the x direction."""
    length = np.hypot.reduce(vectors, axis=-1, keepdims=True)
    empty = length < 1e-300
    return np.where(empty, np.eye(vectors.shape[-1])[0], vectors / np.where(empty, 1.0, length))
