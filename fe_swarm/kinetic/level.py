"""The kinetic level."""

from typing import Any

from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.kinetic.solver import Distribution, KineticSolver
from fe_swarm.models import Model
from fe_swarm.run.level import Level
from fe_swarm.run.readings import read_only
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.initial import Initial


class Kinetic(Level[KineticSolver]):
    """∂t f + speed ω·∇f = Q(f)/`epsilon` in 2D, with Q Fokker–Planck, or BGK for jumps.

    `initial` is an `Initial`, which starts f in local equilibrium, or a function f(x, θ).
    With a `radius`, agents align with the mean heading within it, and not with that at a point.
    `directions` is by default enough to resolve the equilibrium. The rest is as for `Macro`.
    """

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial | Distribution,
        boundaries: Conditions | None = None,
        *,
        epsilon: float,
        radius: float | None = None,
        directions: int | None = None,
        degree: int = 1,
        cfl: float = 0.9,
        dt: float | None = None,
        backend: str = "auto",
    ) -> None:
        solver = KineticSolver(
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
        )
        super().__init__(solver)
        self.backend = solver.backend

    @property
    def angles(self) -> Array:
        """The discrete directions."""
        return read_only(self._inner.directions.angles)

    def distribution(self, points: ArrayLike) -> Array:
        """f at `points` (n, 2), for each of `angles`. Its integral over the angle is ρ."""
        return self._inner.distribution(points)
