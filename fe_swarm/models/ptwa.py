"""The Persistent Turning Walker with Alignment: agents that control their curvature."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain
from fe_swarm.domain.locate import locate
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.periodic import join_axes
from fe_swarm.domain.shapes import grid
from fe_swarm.errors import InputError, require_number, warn
from fe_swarm.models.behaviour import Behaviour, Curving, von_mises
from fe_swarm.models.compatibility import accept_speed, speed_of
from fe_swarm.models.gci.invariant import GCI, Shape, moments, quadrature, solve_pinned
from fe_swarm.models.model import Coefficients, Model, turning

_DEGREE = 4


@dataclass(frozen=True)
class PTWA(Model):
    """The Persistent Turning Walker with Alignment: agents that steer by their path's curvature.

        dθ = κ dt/ε,    dκ = λ(sin(θ̄ − θ) − κ) dt/ε + sqrt(2/ε) α dB

    Here θ is the heading, θ̄ the neighbours' mean and κ the scaled curvature. The model is 2D only,
    and has no kinetic level. Degond and Motsch (2011).

    Args:
        lambda_: λ, the rate at which the curvature relaxes. It has no unit, and may be from 1e-3 to
            1e3.
        alpha: α, the strength of the noise in the curvature, in the same range.
        speed: The speed of one agent.
    """

    lambda_: float
    alpha: float
    _: KW_ONLY
    speed: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        accept_speed(self)
        for name, value in (("lambda", self.lambda_), ("alpha", self.alpha)):
            require_number(name, value, above=0)
            require_number(name, value, at_least=1e-3, at_most=1e3)

    @property
    def noise(self) -> float:
        """α²/λ², the noise of the Vicsek model that has the same equilibrium."""
        return (self.alpha / self.lambda_) ** 2

    def gci(self, dim: int = 2) -> GCI:
        """Solve for the generalized collision invariant ψ(θ, κ), and return it as a `GCI`.

        It warns if c2 is not good to 1e-6.

        Args:
            dim: The dimension of space, which must be 2.
        """
        if dim != 2:
            raise InputError(f"the PTWA model exists in 2D only, not in {dim}D")
        gci = _invariant(self.lambda_, self.alpha)
        label = f"the PTWA c2 at lambda = {self.lambda_:g}, alpha = {self.alpha:g}"
        if not gci.error < 1e-2 * gci.c1:
            raise InputError(f"{label} cannot be computed; use a larger lambda or alpha")
        if gci.error > 1e-6:
            warn(f"{label} is outside the trusted range: its estimated error is {gci.error:.1g}")
        return gci

    def coefficients(self, dim: int = 2) -> Coefficients:
        gci = self.gci(dim)
        response = turning(dim, self.noise, gci.c2)
        return Coefficients(
            c1=gci.c1, c2=gci.c2, pressure=self.noise, speed=speed_of(self), turning=response
        )

    def _behaviour(self) -> Behaviour:
        return Behaviour(Curving(self.lambda_, self.alpha), float(self.speed))


@lru_cache(maxsize=16)
def _invariant(rate: float, alpha: float) -> GCI:
    """κ ψ_θ − λ(sin θ + κ) ψ_κ + α² ψ_κκ = −sin θ, with zero mean in the equilibrium.

    Degond and Motsch (2011), equation (3.27). The mesh is periodic in θ, truncated in κ, and
    refined until c2 settles.
    """
    previous = np.inf
    for cells in (16, 24, 36, 54):
        c1, c2, psi, mesh = _solve_on(rate, alpha, cells)
        error, previous = abs(c2 - previous), c2
        if error < 2e-7:
            break

    def at(theta: Array, kappa: Array | None = None) -> Array:
        if kappa is None:
            raise InputError("the PTWA invariant is a function of theta and kappa")
        x = np.column_stack([theta, kappa])
        found = locate(mesh, x)[0]
        local = np.argsort(psi.function_space.mesh.topology.original_cell_index)[found]
        values = psi.eval(np.column_stack([x, 0 * theta]), np.where(found < 0, -1, local))
        return np.where(found < 0, np.nan, values.ravel())

    return GCI(
        c1,
        c2,
        error,
        psi,
        Shape(at, Curving(rate, alpha).equilibrium, 2, 1 + 4 * alpha / rate**0.5),
    )


def _mesh(width: float, spread: float, cells: int) -> MeshData:
    """Graded towards the equilibrium, and symmetric under (θ, κ) → (−θ, −κ) as the problem is."""
    square = grid((2.0, 2.0), 2 / cells, "triangle")
    # κ is drawn towards −sin θ, so nothing that starts within ±1 gets 8 deviations beyond it.
    reach = np.array([np.pi, 1 + 8 * spread])
    stretch = np.arcsinh(reach / (2 * np.array([width, spread])))
    points = reach * np.sinh(stretch * (square.points - 1)) / np.sinh(stretch)
    return join_axes(replace(square, points=points), ["x"])


def _solve_on(rate: float, alpha: float, cells: int) -> tuple[float, float, Any, MeshData]:
    noise, spread = (alpha / rate) ** 2, alpha / rate**0.5
    data = _mesh(noise**0.5, spread, cells)
    mesh = Domain(data, MPI.COMM_SELF).mesh
    space = dolfinx.fem.functionspace(mesh, ("P", _DEGREE))
    psi, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    theta, kappa = ufl.SpatialCoordinate(mesh)
    pull, diffusivity = (dolfinx.fem.Constant(mesh, float(value)) for value in (rate, alpha**2))
    drift = ufl.as_vector([kappa, -pull * (ufl.sin(theta) + kappa)])
    dx = ufl.dx(degree=2 * _DEGREE + 2)

    # Nothing diffuses in θ, so the test functions are upwinded along the drift (SUPG).
    scale = _DEGREE * ufl.JacobianInverse(mesh)
    along, across = ufl.dot(scale, drift), scale[0, 1] ** 2 + scale[1, 1] ** 2
    tau = 1 / (2 * ufl.sqrt(ufl.dot(along, along)) + 4 * _DEGREE * diffusivity * across)
    upwind = -tau * ufl.dot(drift, ufl.grad(v))
    a = (
        diffusivity * (psi.dx(1) * v.dx(1) - psi.dx(1).dx(1) * upwind)
        - ufl.dot(drift, ufl.grad(psi)) * (v + upwind)
    ) * dx
    # ψ is odd, so pinning it at the origin fixes its constant and meets the constraint.
    origin = np.linalg.norm(space.tabulate_dof_coordinates(), axis=1).argmin(keepdims=True)
    solution = solve_pinned(a, ufl.sin(theta) * (v + upwind) * dx, space, origin)

    (angle, curvature, _), weights, values = quadrature(solution, 2 * _DEGREE + 8)
    weights = weights * von_mises(angle, noise) * np.exp(-((curvature / spread) ** 2) / 2)
    return *moments(weights, np.cos(angle), np.sin(angle), values), solution, data
