"""The kinetic level."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.kinetic.mixture import KineticMixture
from fe_swarm.kinetic.solver import Distribution, KineticSolver
from fe_swarm.models import Model
from fe_swarm.run.level import Level
from fe_swarm.run.readings import read_only
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.initial import Initial
from fe_swarm.state.population import Populations


class Kinetic(Level[KineticSolver | KineticMixture]):
    """The kinetic level: the distribution f(x, θ, t) of agents over place and heading, in 2D.

    It solves ∂t f + speed ω·∇f = Q(f)/ε, where ω = (cos θ, sin θ). The alignment operator Q is of
    Fokker–Planck type, or of BGK type for `Jump`.

    Args:
        domain: The arena, as a plane `Domain` or a DOLFINx mesh.
        model: A `Vicsek`, a `Repulsion`, a `Jump` or a `Rule`, with k0 = 0; or a dictionary with
            a `Population` for each name.
        initial: An `Initial`, which starts f in local equilibrium, or a function f(x, θ) of points
            of shape (2, n) and one angle.
        boundaries: As for `Macro`, but without anchors.
        epsilon: The time ε in which the agents align.
        radius: The distance within which they align. Without it they align with those at their own
            point.
        directions: The number of evenly spaced headings at which f is held, at most 2048. By
            default there are enough to resolve the equilibrium.
        degree: The polynomial degree in each cell, 0 to 3.
        cfl: The share of the longest stable time step to take, at most 1.
        dt: A further upper bound on the time step.
        backend: "auto", "fused" or "ufl", as for `Macro`.
        petsc: PETSc options for the solves that a `radius` and repulsion need, as for `Macro`.

    Attributes:
        backend: The backend in use, "fused" or "ufl".
    """

    def __init__(
        self,
        domain: Any,
        model: Model | Populations,
        initial: Initial | Distribution | None = None,
        boundaries: Conditions | None = None,
        *,
        epsilon: float,
        radius: float | None = None,
        directions: int | None = None,
        degree: int = 1,
        cfl: float = 0.9,
        dt: float | None = None,
        backend: str = "auto",
        petsc: Mapping[str, Any] | None = None,
    ) -> None:
        kind: Any = KineticMixture if isinstance(model, Mapping) else KineticSolver
        solver = kind(
            domain,
            model,
            initial,
            boundaries,
            epsilon=epsilon,
            radius=radius,
            directions=directions,
            degree=degree,
            cfl=cfl,
            dt=dt,
            backend=backend,
            petsc=petsc,
        )
        super().__init__(solver)
        self.backend = solver.backend

    @property
    def angles(self) -> Array:
        """The headings at which f is held, in radians."""
        return read_only(self._single().directions.angles)

    def distribution(self, points: ArrayLike) -> Array:
        """The distribution f now. Its integral over the angle is ρ.

        Args:
            points: Positions, of shape (n, 2).

        Returns:
            An array with a row for each point, and a column for each of `angles`.
        """
        return self._single().distribution(points)

    def _single(self) -> KineticSolver:
        if isinstance(self._inner, KineticSolver):
            return self._inner
        if len(self._inner.members) > 1:
            raise InputError("each population has its own distribution; use level.population(name)")
        return self._inner.members[0]
