"""The fields of agents, each of which is shared among the vertices of its cell."""

from collections.abc import Iterable, Mapping

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain import tangents
from fe_swarm.domain.barriers import vertex_numbers
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.state.element import basis, nodes
from fe_swarm.state.frame import moment_fields, unit


class Vertices:
    """The fields are continuous, of degree 1 and not negative, and hold the agents' whole mass."""

    def __init__(self, mesh: MeshData, mass_each: float = 1.0) -> None:
        self.mesh = mesh
        self.numbers = np.ascontiguousarray(vertex_numbers(mesh), dtype=np.int64)
        points, weights = mesh.quadrature(1)
        shares = weights @ basis(mesh.cell_type, 1, points)
        self.scale = mass_each / np.bincount(self.numbers.ravel(), shares.ravel())
        """The density that a whole agent gives at each vertex."""
        self.normals = np.zeros((0, 3))
        """On a surface, those of the planes in which the vertices hold their vectors."""
        if mesh.is_surface:
            self._at_corners = tangents.normals(mesh, nodes(mesh.cell_type, 1))
            self.normals = np.zeros((len(self.scale), 3))
            np.add.at(self.normals, self.numbers, self._at_corners * shares[..., None])
            self.normals = unit(self.normals)

    def sums(self, cells: Array, shares: Array, values: Array) -> Array:
        """Σ share × value at each vertex, for `shares` (n, corners) and `values` (n, columns)."""
        rows, count = self.numbers[cells].ravel(), len(self.scale)
        totals = [np.bincount(rows, (shares * v[:, None]).ravel(), count) for v in values.T]
        return np.column_stack(totals).astype(float)

    def moments(self, sums: Array) -> Array:
        """ρ and J = ρ⟨ω⟩, then the shot noise of ρ and of J (a covariance).

        `sums` has Σw, Σwω, Σw² and Σw² ω⊗ω over the agents' shares w, and is overwritten.
        """
        dim = self.mesh.dim
        sums[:, : 1 + dim] *= self.scale[:, None]
        sums[:, 1 + dim :] *= self.scale[:, None] ** 2
        return sums

    def fields(self, runs: Iterable[Array], cells: Array) -> dict[str, Array]:
        """The mean of the runs' moments on the given cells, with its errors, for the speed 1."""
        dim, count = self.mesh.dim, 0
        total, squares = (
            np.zeros((len(self.scale), 1 + dim)),
            np.zeros((len(self.scale), 1 + dim, 1 + dim)),
        )
        for moments in runs:
            state = moments[:, : 1 + dim]
            count, total, squares = (
                count + 1,
                total + state,
                squares + state[:, :, None] * state[:, None],
            )
        mean = total / count
        if count > 1:
            spread = (squares / count - mean[:, :, None] * mean[:, None]) / (count - 1)
            rho_noise, current_noise = spread[:, 0, 0], spread[:, 1:, 1:]
        else:
            rho_noise, current_noise = (
                moments[:, 1 + dim],
                moments[:, 2 + dim :].reshape(-1, dim, dim),
            )
        rho, current = mean[:, 0], mean[:, 1:]
        omega, length = unit(current), np.linalg.norm(current, axis=1)
        sideways = np.einsum("nii->n", current_noise) - np.einsum(
            "ni,nij,nj->n", omega, current_noise, omega
        )
        nodal = moment_fields(rho, current, np.ones_like(rho)) | {
            "rho_error": np.sqrt(rho_noise.clip(min=0)),
            "omega_error": np.minimum(1, np.sqrt(sideways.clip(min=0)) / (length + 1e-300)),
        }
        return self.spread(cells, nodal)

    def spread(self, cells: Array, nodal: Mapping[str, Array]) -> dict[str, Array]:
        """Fields at the vertices, as those of the given cells. Their vectors are made tangent."""
        found = {name: self.on(cells, values) for name, values in nodal.items()}
        for name in (name for name in found if found[name].ndim == 3 and self.mesh.is_surface):
            planes = self.on(cells, self.normals), self._at_corners[cells]
            found[name] = tangents.tilted(found[name], *planes)
        return found

    def on(self, cells: Array, at_vertices: Array) -> Array:
        return at_vertices[self.numbers[cells]]
