"""The particle level."""

from typing import Any

from fe_swarm.arrays import Array
from fe_swarm.models import Model
from fe_swarm.particles.solver import ParticleSolver
from fe_swarm.run.level import Level
from fe_swarm.run.readings import read_only
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.initial import Initial


class Particles(Level[ParticleSolver]):
    """`count` agents that align at the rate 1/`epsilon` with those they see within `radius`.

    `repulsion_radius` is `radius` by default, and `dt` a step that resolves the alignment.
    The fields are the mean of `runs` realisations, which are spread over the MPI ranks.
    """

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial,
        boundaries: Conditions | None = None,
        *,
        count: int,
        radius: float,
        epsilon: float,
        repulsion_radius: float | None = None,
        dt: float | None = None,
        runs: int = 1,
        seed: int = 0,
    ) -> None:
        solver = ParticleSolver(
            domain,
            model,
            initial,
            boundaries,
            count=count,
            radius=radius,
            epsilon=epsilon,
            repulsion_radius=repulsion_radius,
            dt=dt,
            runs=runs,
            seed=seed,
        )
        super().__init__(solver)

    @property
    def positions(self) -> Array:
        """Of the first run's agents, in the order in which they appeared: shape (n, dim)."""
        return self._of_agents("positions")

    @property
    def headings(self) -> Array:
        """Their unit headings."""
        return self._of_agents("headings")

    @property
    def curvatures(self) -> Array | None:
        """Their curvatures, for PTWA."""
        return self._of_agents("curvatures")

    def _of_agents(self, name: str) -> Any:
        values = self.domain.comm.bcast(self._inner.agents().get(name))
        return None if values is None else read_only(values)
