"""What the solvers of several populations share, at all levels.

Each population has a solver of its own, as a single model would. A mixture steps them together.
"""

import time
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from types import MappingProxyType
from typing import Any
from weakref import ref

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain
from fe_swarm.errors import InputError, RunError, warn
from fe_swarm.front import inner
from fe_swarm.host.parallel import on_root
from fe_swarm.models import Model
from fe_swarm.models.among import among, senses_followed_current
from fe_swarm.models.company import PREFIX
from fe_swarm.run.given import Given
from fe_swarm.run.solver import Solver
from fe_swarm.run.swarm import Member, SwarmSolver, as_domain
from fe_swarm.state.boundaries import Conditions, with_barriers
from fe_swarm.state.detail import labelled, parts_of
from fe_swarm.state.frame import Frame
from fe_swarm.state.initial import (
    Initial,
    as_it_is_now,
    cell_masses,
    require_mass,
    start_of_population,
)
from fe_swarm.state.inputs import Inputs
from fe_swarm.state.perturbation import Perturbation
from fe_swarm.state.pooling import pooled_balance, pooled_fields, true_moments, with_populations
from fe_swarm.state.population import Populations, kin_of, require_populations

TRACE = 1e-12
"""A population that starts with no agents is given this share of the mean density."""


@contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        raise type(error)(f"population '{name}': {error}") from None


class _Balances:
    def __init__(self, members: Mapping[str, SwarmSolver]) -> None:
        self._each = {name: member.balance for name, member in members.items()}

    def warn_of_inflow(self, time: float) -> None:
        for balance in self._each.values():
            balance.warn_of_inflow(time)

    def state(self) -> dict[str, Array]:
        return _labelled({name: balance.state() for name, balance in self._each.items()})

    def restore(self, state: Mapping[str, Array]) -> None:
        for name, balance in self._each.items():
            balance.restore(next(parts_of(name, [state])))


class Mixture[S: SwarmSolver](Solver):
    """A subclass says how to make its `members`, and how they step together."""

    populations: Mapping[str, S]

    def __init__(
        self,
        domain: Any,
        populations: Populations,
        initial: Initial | None,
        boundaries: Conditions | None,
        degree: int,
    ) -> None:
        clock, given = time.perf_counter(), as_domain(domain)
        require_populations(populations)
        self.conditions, self.members = boundaries, list[S]()
        domain = with_barriers(given, boundaries)
        super().__init__(domain, MappingProxyType(dict(populations)), degree, Inputs(domain.comm))
        self._given_partition = inner(given)
        self.starts, self.masses = self._starts(initial)
        """The initial state of each population, and its mass."""
        self.populations = {name: self._member(name, populations) for name in populations}
        self.members = list(self.populations.values())
        self.balance, self.backend = _Balances(self.populations), self.members[0].backend
        self.mingle = self.members[0].mingles
        """If not, there is one population, which takes its own steps."""
        if self.mingle:
            self._join()
        else:
            self.coefficients = self.members[0].coefficients
        self.seconds["setup"] = time.perf_counter() - clock

    def _starts(self, shared: Initial | None) -> tuple[dict[str, Initial], dict[str, float]]:
        if not isinstance(shared, Initial | None):
            raise InputError(f"with populations, initial must be an Initial, not {shared!r}")
        if shared is not None and all(each.initial for each in self.model.values()):
            raise InputError(
                "every population has a start of its own, so the level's initial would have no "
                "effect; leave out one or the other"
            )
        starts, masses, mesh = {}, {}, self.mesh
        for name, population in self.model.items():
            with blaming(name):
                if (initial := population.initial or shared) is None:
                    raise InputError("it has no initial state")
                start = starts[name] = as_it_is_now(start_of_population(name, initial, mesh))
                masses[name] = on_root(self.comm, lambda: cell_masses(mesh, start)[0].sum())  # noqa: B023
        require_mass(total := float(sum(masses.values())))
        self.mean_density = total / float(mesh.measures.sum())
        for name in (name for name in starts if not masses[name]):
            start = starts[name]
            starts[name] = Initial(
                TRACE * self.mean_density, start.theta, start.omega, order=start.order
            )
        return starts, masses

    def _member(self, name: str, populations: Populations) -> S:
        population, start = populations[name], self.starts[name]
        shared, own = self.conditions or {}, population.boundaries or {}
        conditions, named = {**shared, **own}, set(shared) - set(own) - {"default"}
        if named and own.get("default") == shared.get("default", "wall") and self.comm.rank == 0:
            listed = ", ".join(sorted(map(str, named)))
            warn(
                f"the default boundary of population '{name}' changes nothing, since it does not "
                f"hold for those that the level names; name them too: {listed}"
            )
        densities = {other: start.rho for other, start in self.starts.items()}
        with blaming(name):
            kin = kin_of(name, populations)
            member = Member(kin, population.model, self.inputs, densities)
            solver = self._make(
                self.domain, among(population.model, kin), start, conditions, member
            )
            if not np.array_equal(solver.mesh.barriers, self.mesh.barriers):
                raise InputError(
                    "a wall inside the arena holds for all populations, so give it among the "
                    "level's boundaries"
                )
            if solver.boundaries.anchors and kin.mingles:
                raise InputError('anchors are for a single model; make that boundary a "wall"')
            data: list[Any] = [side.state for side in solver.boundaries.fixed]
            data += [start] * (inner(start) is None)
            if senses_followed_current(population.model, kin) and None in (d.order for d in data):
                raise InputError(
                    "its rule senses the current of others, so it has no equilibrium of its own; "
                    "give an order to its start, and to each fixed boundary that has a direction"
                )
        return solver

    @abstractmethod
    def _make(
        self, domain: Domain, model: Model, initial: Initial, sides: Conditions, member: Member
    ) -> S:
        """The solver of one population."""

    @abstractmethod
    def _join(self) -> None:
        """Make what the members need in order to step together."""

    @abstractmethod
    def _longest_step(self) -> float: ...

    @abstractmethod
    def _advance(self, dt: float) -> float: ...

    def _meet(self) -> None:
        """Show each member the others as they are now, for its fields and its next step."""

    def __setattr__(self, name: str, value: Any) -> None:
        """The members keep the mixture's clock."""
        super().__setattr__(name, value)
        for member in self.members if name in ("time", "steps", "is_coupled") else ():
            setattr(member, name, value)

    def longest_step(self) -> float:
        return self._longest_step() if self.mingle else self.members[0].longest_step()

    def advance(self, dt: float) -> float:
        if self.mingle:
            return self._advance(dt)
        alone = self.members[0]
        try:
            return alone.advance(dt)
        finally:
            self.time, self.steps = alone.time, alone.steps

    def following_boundaries(self, dt: float) -> float:
        for name, member in self.populations.items():
            with blaming(name):
                dt = member.following_boundaries(dt)
        return dt

    def frame(self) -> Frame:
        home = ref(self._given_partition)
        each = {name: replace(part.frame(), home=home) for name, part in self.populations.items()}
        frames = list(each.values())
        fields = self._pooled([frame.fields for frame in frames])
        whole = replace(
            frames[0],
            fields=fields | (self.coupling.fields() if self.coupling else {}),
            outflow=np.sum([frame.outflow for frame in frames], axis=0),
            origin=self.origin(),
            balance=pooled_balance(frame.balance for frame in frames),
            c1=self.equilibrium_order(fields["rho"]),
        )
        self.refresh(fields)
        return with_populations(whole, each)

    def fields(self) -> dict[str, Array]:
        each = {name: member.fields() for name, member in self.populations.items()}
        densities = {PREFIX + name: fields["rho"] for name, fields in each.items()}
        return self._pooled(list(each.values())) | densities

    def _pooled(self, each: list[Mapping[str, Array]]) -> dict[str, Array]:
        pairs = zip(self.members, each, strict=True)
        orders = [member.equilibrium_order(fields["rho"]) for member, fields in pairs]
        deviations = self.deviations(self.settings().get("runs", 1))
        of_all = [d[..., : 1 + self.mesh.dim] for d in deviations]
        return pooled_fields(each, orders, of_all, self.mesh.is_surface)

    def deviations(self, groups: int) -> list[Array]:
        each = [member.deviations(groups) for member in self.members]
        if not each[0]:
            return []
        orders = [member.equilibrium_order(member.fields()["rho"]) for member in self.members]
        found = []
        for parts in zip(*each, strict=True):
            whole = sum(map(true_moments, parts, orders)) if len(parts) > 1 else parts[0]
            found.append(np.concatenate([whole, *parts], axis=-1))
        return found

    def equilibrium_order(self, rho: Array) -> Array | float:
        return self.members[0].equilibrium_order(rho) if len(self.members) == 1 else 1.0

    def detach_snapshots(self) -> None:
        for member in self.members:
            member.detach_snapshots()

    def origin(self) -> dict[str, Any]:
        each = {name: member.origin() for name, member in self.populations.items()}
        first, *rest = (origin["model"] for origin in each.values())
        shared = [key for key in ("alignment", "k0") if key in first]
        model = {key: first[key] for key in shared if all(m.get(key) == first[key] for m in rest)}
        found = next(iter(each.values())) | {"model": {"kind": "Populations", **model}}
        found["settings"] = found["settings"] | self.settings()
        coupled = {"coupled": sorted(self.coupling.state)} if self.coupling else {}
        return found | {"populations": each} | coupled

    def given(self) -> dict[str, Given]:
        return {
            f"{what} of population '{name}'": given
            for name, member in self.populations.items()
            for what, given in member.given().items()
        }

    def facets(self) -> dict[str, Array]:
        return _labelled({name: member.facets() for name, member in self.populations.items()})

    def history(self) -> dict[str, Any]:
        each = {name: member.history() for name, member in self.populations.items()}
        if len(each) == 1:
            return next(iter(each.values())) | {"populations": each}
        return self._history(list(each.values())) | {"populations": each}

    @abstractmethod
    def _history(self, each: list[dict[str, Any]]) -> dict[str, Any]:
        """That of all agents."""

    def settings(self) -> dict[str, Any]:
        return self.members[0].settings()

    @property
    def unknowns(self) -> int:
        return sum(member.unknowns for member in self.members)

    def problem(self, halvings: int) -> tuple[Domain, Populations, None, Conditions | None]:
        """The first arguments of the same mixture, on a mesh that is halved this many times."""
        each = {name: replace(p, initial=self.starts[name]) for name, p in self.model.items()}
        return (
            self.domain.refine(halvings) if halvings else self.domain,
            each,
            None,
            self.conditions,
        )

    def perturb(self, perturbation: Perturbation) -> None:
        for member in self.members:
            member.perturb(perturbation)
        self._meet()

    def state(self) -> dict[str, Array]:
        return _labelled({name: member.state() for name, member in self.populations.items()})

    def restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        parts = list(parts)
        for name, member in self.populations.items():
            member.restore(parts_of(name, parts))
        self._meet()


def _labelled(each: Mapping[str, Mapping[str, Array]]) -> dict[str, Array]:
    return {key: v for name, arrays in each.items() for key, v in labelled(name, arrays).items()}
