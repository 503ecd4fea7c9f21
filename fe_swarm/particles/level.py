"""The particle level."""

from collections.abc import Mapping
from typing import Any

from fe_swarm.arrays import Array
from fe_swarm.models import Model
from fe_swarm.particles.mixture import ParticleMixture
from fe_swarm.particles.solver import ParticleSolver
from fe_swarm.run.level import Level
from fe_swarm.run.readings import read_only
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.initial import Initial
from fe_swarm.state.population import Populations


class Particles(Level[ParticleSolver | ParticleMixture]):
    """The agents themselves, which align at the rate 1/`epsilon` with those within `radius`.

    The fields are the mean of `runs` realisations, which are spread over the MPI ranks. Each agent
    is shared among the vertices of its cell, so the mesh only sets how the fields are smoothed.

    Args:
        domain: The arena.
        model: What the agents do. It must be a model that has agents, or a dictionary with a
            `Population` for each name.
        initial: The density and direction that the agents are drawn from, or the agents
            themselves, from `Initial.from_agents` or from an `as_initial()`.
        boundaries: Maps the names of boundaries, or "default", to "wall", "exit", "open", "fixed"
            or a `Fixed`. By default all are walls.
        count: The number of agents in each run at the start, of all populations together. It may
            be left out only if the start gives the agents, as tracks do.
        radius: Within which an agent sees others, in the mesh's unit of length.
        epsilon: The time in which an agent aligns.
        repulsion_radius: Within which agents repel and avoid each other; by default `radius`.
        dt: The longest time step; by default one that resolves the alignment.
        runs: The number of independent realisations. With four or more, the stated noise includes
            the agents' collective fluctuations.
        seed: Of the random numbers. The same seed gives the same run on any number of ranks.
        petsc: PETSc options for the only solve that agents can need, that of the way to a goal.
            So each starts with `way_`.
    """

    def __init__(
        self,
        domain: Any,
        model: Model | Populations,
        initial: Initial | None = None,
        boundaries: Conditions | None = None,
        *,
        count: int | None = None,
        radius: float,
        epsilon: float,
        repulsion_radius: float | None = None,
        dt: float | None = None,
        runs: int = 1,
        seed: int = 0,
        petsc: Mapping[str, Any] | None = None,
    ) -> None:
        kind: Any = ParticleMixture if isinstance(model, Mapping) else ParticleSolver
        solver = kind(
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
            petsc=petsc,
        )
        super().__init__(solver)

    @property
    def positions(self) -> Array:
        """Of the first run's agents, in the order of their `numbers`: shape (n, dim)."""
        return self._of_agents("positions")

    @property
    def headings(self) -> Array:
        """Their unit headings."""
        return self._of_agents("headings")

    @property
    def numbers(self) -> Array:
        """Their identities. An agent keeps its number, and a newcomer gets a greater one."""
        return self._of_agents("numbers")

    @property
    def curvatures(self) -> Array | None:
        """Their curvatures, for PTWA."""
        return self._of_agents("curvatures")

    def _of_agents(self, name: str) -> Any:
        values = self.domain.comm.bcast(self._inner.agents().get(name))
        return None if values is None else read_only(values)
