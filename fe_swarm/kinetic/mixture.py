"""Several populations at the kinetic level."""

from typing import Any

from fe_swarm.domain import Domain
from fe_swarm.kinetic.directions import MOST
from fe_swarm.kinetic.solver import KineticSolver
from fe_swarm.kinetic.step import Step
from fe_swarm.models import Model
from fe_swarm.run.continuum import ContinuumMixture
from fe_swarm.run.swarm import Member
from fe_swarm.state import nematic
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.initial import Initial
from fe_swarm.state.levels import KINETIC
from fe_swarm.state.population import Populations


class KineticMixture(ContinuumMixture[KineticSolver]):
    """By default each population has as many directions as its own equilibrium needs."""

    kind = KINETIC

    def __init__(
        self,
        domain: Any,
        populations: Populations,
        initial: Any,
        boundaries: Conditions | None,
        counts: dict[str, int] | None = None,
        **options: Any,
    ) -> None:
        self._options, self._counts = options, counts or {}
        super().__init__(domain, populations, initial, boundaries, options["degree"])

    def _make(
        self, domain: Domain, model: Model, initial: Initial, sides: Conditions, member: Member
    ) -> KineticSolver:
        count = self._counts.get(member.kin.name, self._options["directions"])
        options: dict[str, Any] = self._options | {"directions": count}
        return KineticSolver(domain, model, initial, sides, **options, member=member)

    def _join(self) -> None:
        self._prepare(self.members[0].space)
        self._step = Step(self.members, self.reactions, self.encounters)
        self._meet()
        self._warn_if_ill_posed()

    def _meet(self) -> None:
        if self.mingle:
            self._step.meet(self.time)

    def _longest_step(self) -> float:
        return self._step.longest(self.time)

    def _advance(self, dt: float) -> float:
        if self.steps:
            self._warn_if_ill_posed()
        try:
            return self._step.take(self.time, dt, is_reversed=bool(self.steps % 2))
        finally:
            self._meet()

    def _history(self, each: list[dict[str, Any]]) -> dict[str, Any]:
        return nematic.history(sum(member.total_tensor() for member in self.members))

    def settings(self) -> dict[str, Any]:
        counts = {member.directions.count for member in self.members}
        return super().settings() | {"directions": counts.pop() if len(counts) == 1 else None}

    def remade(self, halvings: int) -> "KineticMixture":
        counts = {
            name: min(member.directions.count * 2**halvings, MOST)
            for name, member in self.populations.items()
        }
        dt = self._options["dt"] and self._options["dt"] / 2**halvings
        return KineticMixture(*self.problem(halvings), counts, **self._options | {"dt": dt})
