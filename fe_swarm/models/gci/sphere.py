"""The Vicsek GCI on a meshed sphere: a check on its reduction to one angle."""

from functools import lru_cache, partial
from typing import Any

import dolfinx
import numpy as np
import ufl

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.shapes import second_order
from fe_swarm.errors import InputError
from fe_swarm.models.behaviour import von_mises
from fe_swarm.models.gci.invariant import (
    GCI,
    Shape,
    evaluate,
    moments,
    quadrature,
    serial_mesh,
    solve_pinned,
)


@lru_cache(maxsize=8)
def solve(noise: float) -> GCI:
    """−∇·(M∇ψ) = M ω_x on the sphere, with Ω = e_z and M = exp((ω_z − 1)/d)."""
    if noise < 0.01:
        raise InputError("the meshed sphere does not resolve noise below 0.01")
    coarse = _solve(noise, 1000)[1]
    c1, c2, psi, corners = _solve(noise, 4000)

    def at(theta: Array) -> Array:
        inverses = np.linalg.inv(corners)
        cells, reference = np.zeros(len(theta), dtype=int), np.zeros((len(theta), 2))
        for i, angle in enumerate(theta):  # the cell that the ray through ω passes through
            shares = np.array([np.sin(angle), 0, np.cos(angle)]) @ inverses
            cells[i] = shares.min(axis=1).argmax()
            reference[i] = shares[cells[i], 1:] / shares[cells[i]].sum()
        return evaluate(psi, cells, reference)

    return GCI(c1, c2, abs(c2 - coarse), psi, Shape(at, partial(von_mises, spread=noise), 3))


def _solve(noise: float, count: int) -> tuple[float, float, Any, Array]:
    from scipy.spatial import ConvexHull

    z = 1 - (2 * np.arange(count) + 1) / count  # a Fibonacci spiral, evenly spread
    turn = np.exp(1j * np.pi * (1 + 5**0.5) * np.arange(count)) * np.sqrt(1 - z**2)
    points = np.column_stack([turn.real, turn.imag, z])
    flat = MeshData(points, ConvexHull(points).simplices.astype(np.int64), "triangle")
    curved = second_order(flat)
    nodes = curved.points / np.linalg.norm(curved.points, axis=1, keepdims=True)
    mesh = serial_mesh("triangle", curved.cells, nodes, order=2)

    space = dolfinx.fem.functionspace(mesh, ("P", 2))
    psi, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    omega = ufl.SpatialCoordinate(mesh)
    d, dx = dolfinx.fem.Constant(mesh, float(noise)), ufl.dx(degree=6)
    a = (ufl.inner(ufl.grad(psi), ufl.grad(v)) - psi.dx(2) / d * v) * dx  # tested against v/M
    pole = space.tabulate_dof_coordinates()[:, 2].argmax(keepdims=True)
    solution = solve_pinned(a, omega[0] * v * dx, space, pole)

    x, weights, values = quadrature(solution, 8)
    weights = weights * np.exp((x[2] - 1) / noise)
    mean = weights @ values / weights.sum()
    solution.x.array[:] -= mean
    return *moments(weights, x[2], x[0], values - mean), solution, points[flat.cells]
