"""Steps an ensemble of swarms, which are spread over the MPI ranks."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain.partition import Partition
from fe_swarm.errors import InputError, RunError, require_number, warn
from fe_swarm.forcing import pace
from fe_swarm.forcing.force import Force, way_at
from fe_swarm.forcing.medium import NodalMedium
from fe_swarm.host.limits import MAX_PARTICLES, require_memory
from fe_swarm.host.parallel import on_root, together
from fe_swarm.host.petsc_options import Options
from fe_swarm.models import Model
from fe_swarm.models.company import Company
from fe_swarm.models.faults import out_of_range
from fe_swarm.models.formula import Cues
from fe_swarm.models.model import implied_k0
from fe_swarm.particles.any_rule import RuleMethod
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.births import Start, mass_in_format_1
from fe_swarm.particles.density import ball
from fe_swarm.particles.deposit import deposit
from fe_swarm.particles.dynamics import Dynamics, Felt, Sensed
from fe_swarm.particles.inflow import AgentInflow, Arrivals
from fe_swarm.particles.methods import Method, method_for
from fe_swarm.particles.sensing import SensingMethod
from fe_swarm.particles.swarm import FEW, REMEDY, Agents, Swarm, bytes_for
from fe_swarm.particles.turnover import Demography
from fe_swarm.run.swarm import Member, SwarmSolver
from fe_swarm.state import nematic
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.deposit import Vertices
from fe_swarm.state.element import nodes, repulsive_flux
from fe_swarm.state.initial import Initial, Spread
from fe_swarm.state.levels import PARTICLES
from fe_swarm.state.means import deviations_of

_MEMORY = 10
"""The most steps that the flux through a door is averaged over."""
_HEADROOM = 4
"""How many times its own size a newcomer needs besides: arrays are made anew as a swarm grows, and
a source is evaluated for all agents at once."""
NO_COUNT = (
    "particles.count is missing; give the number of agents, in a case under [particles]. Only a "
    "start from tracks or from given agents needs none"
)


class Share(NamedTuple):
    """One population's part of all agents."""

    count: int  # type: ignore[assignment]
    total: int
    mass_each: float


class ParticleSolver(SwarmSolver):
    kind = PARTICLES

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial | None,
        boundaries: Conditions | None,
        *,
        count: int | None,
        radius: float,
        epsilon: float,
        repulsion_radius: float | None,
        dt: float | None,
        runs: int,
        seed: int,
        petsc: Options | None,
        member: Member | None = None,
        share: Share | None = None,
    ) -> None:
        clock = time.perf_counter()
        repulsion_radius = radius if repulsion_radius is None else repulsion_radius
        if count is not None:
            require_number("count", count, at_least=1, at_most=MAX_PARTICLES, integer=True)
        require_number("runs", runs, at_least=1, at_most=100_000, integer=True)
        require_number("seed", seed, at_least=0, integer=True)
        lengths = {"radius": radius, "epsilon": epsilon, "repulsion_radius": repulsion_radius}
        for name, value in (*lengths.items(), ("dt", 1 if dt is None else dt)):
            require_number(name, value, above=0)
        super().__init__(domain, model, initial, boundaries, 1, petsc, member)
        dim, comm = self.mesh.cell_dim, self.comm
        if comm.rank == 0:
            self.petsc.warn_if_any(("", "projection_", "newton_", "modes_"), "among particles")
        count = share.count if share else count or self._given_count()
        self._usual = count or (share.total if share else 1)
        """The number of agents that its typical density stands for."""
        self.others: Mapping[str, ParticleSolver] = {}
        """All populations, if it is one of several."""
        self._options: dict[str, Any] = {
            "count": count,
            **lengths,
            "dt": dt,
            "runs": runs,
            "seed": seed,
        }
        self._runs, self._seed = runs, seed

        with together(comm):
            self._behaviour = self.kind.behaviour_of(model)
            if not (self.limit or self.response):  # this refuses a model in the wrong dimension
                self.coefficients = model.coefficients(dim)
            self._require_memory(count, f"{runs} × {count:,} particles", "use fewer, or more nodes")
            self.arena = Arena(self.mesh, self.boundaries)
        self.force = self._steering()
        mesh, self._cells = self.mesh, np.arange(len(self.mesh.cells))
        corners = nodes(mesh.cell_type, 1)
        self._medium = NodalMedium(self.medium, self.inputs, mesh, self._cells, corners)
        """On every cell, since any rank may hold a swarm."""
        self._widths = mesh.widths(self._cells) if len(self.medium) else np.ones(1)
        if self.medium.company:  # the steps are for the greatest densities that others start with
            rows = list(self.medium.company)
            peaks = self._medium.at(0.0)[rows].max(axis=1, keepdims=True)
            halves = np.repeat(self._cells % 2, len(corners))  # and for none of them
            self._medium.meet([peaks * halves])
        medium = self._medium.at(0.0)
        if self.response is not None:
            self._medium.require_range(self.response)
        with together(comm):
            start = Start(self.arena, self.initial)
            mass_each = share.mass_each if share else start.mass / count
            spread = start.spread
            if not count:  # it may yet grow as dense as the others
                spread = Spread(*[self._usual * mass_each / mesh.measures.sum()] * 4)
            self.first_density, self._densest, self._tension = spread.typical, spread.densest, 0.0
            self.method = self._choose_method(spread)
            self.method.frames = self.arena.frames
            self.method.prepare(medium, self._widths)
            self._equip(mass_each)
            self.swarms = {
                run: self._sample(start, run, count) for run in range(comm.rank, runs, comm.size)
            }
        self._steer(0.0)
        if not self.mingles:
            with together(comm):  # compiles the kernels
                nobody, random = self._empty(0), self._random(0, 0)
                if fault := self.dynamics.step(
                    nobody, random, 0.0, 1e-100, [], self._counter()
                ).fault:
                    raise fault
        self.accept_start(count * mass_each if share and count else start.mass)
        if (dt or 0) > epsilon * max(1, 5 * self.method.pace) and comm.rank == 0:
            warn(
                "dt exceeds epsilon: the agents stay in equilibrium, but align once a step, "
                "so they act as a jump process with epsilon near dt"
            )
        self.warn_of_pushing_at_inlets()
        least = min(radius, repulsion_radius) if self.dynamics.diffusion else radius
        self._implied = {
            "k0": implied_k0(radius, epsilon, dim),
            "neighbours": ball(least, dim) * start.spread.typical / mass_each,
        }
        self.seconds["setup"] = time.perf_counter() - clock

    def _require_memory(self, count: float, what: str, remedy: str) -> None:
        """For all the runs of this node, if each has `count` agents."""
        charts = 4 * self.mesh.is_surface  # about so many more copies, with the images
        each_rank = bytes_for(count, self.mesh.dim, math.ceil(self._runs / self.comm.size) + charts)
        require_memory(each_rank * min(self._runs, self.ranks_on_node), what, remedy)

    def _counter(self) -> Array:
        return np.zeros(len(self.boundaries.doors), dtype=np.int64)

    def agents(self) -> dict[str, Array]:
        if 0 not in self.swarms:
            return {}
        swarm = self.swarms[0]
        columns = swarm.present()
        in_order = swarm.agents.take(columns[np.argsort(swarm.agents.number[columns])])
        x, heading, curvature, _, number = self.arena.off_chords(in_order)
        found = {"positions": x.T, "headings": heading.T, "numbers": number}
        return found | {"curvatures": curvature[0]} if len(curvature) else found

    def _given_count(self) -> int:
        if self.earlier is None or not self.earlier.has_given_agents:
            raise InputError(NO_COUNT)
        return self.earlier.swarms[0].x.shape[1]

    def _choose_method(self, start: Spread) -> Method:
        if self.response is not None:
            return SensingMethod(self.response, self.medium, start, self._medium.x[:, 0])
        if self.coefficients is not None:
            return method_for(self._behaviour.process, self.coefficients, self.mesh.cell_dim)
        return RuleMethod(
            self.tabulate_rule(start), self.mesh.cell_dim, start.typical, start.densest
        )

    def _steering(self) -> Force | None:
        """On every cell, since any rank may hold a swarm."""
        if not self.forcing.steers:
            return None
        arena, mesh = self.arena, self.arena.mesh

        def way(names: tuple[str | int, ...]) -> Array:
            """Found on one rank, so that the agents' paths do not depend on the number of ranks."""
            whole = Partition(self.mesh, MPI.COMM_SELF)
            found = way_at(
                whole, arena.pieces.reshape(-1, mesh.cell_dim), names, self.petsc["way_"]
            )
            return found[np.argsort(whole.owned)].reshape(*mesh.cells.shape, mesh.dim)

        cells, nodes = np.arange(len(mesh.cells)), mesh.element.points
        return Force(
            self.forcing,
            self.inputs,
            mesh,
            cells,
            nodes,
            lambda n: on_root(self.comm, lambda: way(n)),
        )

    def _steer(self, t: float) -> None:
        if self.force is not None:
            self.dynamics.steer(self.force.at(t))

    def _equip(self, mass_each: float) -> None:
        """Make all that depends on the mass of an agent."""
        arena, method, options = self.arena, self.method, self._options
        lengths = {name: float(options[name]) for name in ("radius", "epsilon", "repulsion_radius")}
        self.mass_each: float = mass_each
        inflow = AgentInflow(arena, self.boundaries, method, mass_each)
        self.balance.unit, self._crossing_time = mass_each / self._runs, inflow.crossing_time()
        demography = None
        if self.source is not None:
            sizes = (mass_each, lengths["radius"], self.first_density)
            demography = Demography(arena, self.source, self.initial, method, *sizes)
        self._vertices = Vertices(arena.whole, mass_each)
        self.dynamics = Dynamics(
            arena,
            method,
            self._behaviour,
            inflow,
            demography,
            self._usual,
            mass_each,
            **lengths,
            mingles=self.mingles,
        )

    def _empty(self, capacity: int) -> Swarm:
        return Swarm(capacity, self.mesh.dim, self.method.curvature_spread > 0)

    def _random(self, run: int, step: int) -> np.random.Generator:
        kind = [1 + self.kin.index] if self.kin and self.kin.others else []
        return np.random.default_rng([self._seed, run, step, *kind])

    def _sample(self, start: Start, run: int, count: int) -> Swarm:
        swarm, random = self._empty(int(1.05 * count)), self._random(run, 0)
        if earlier := start.earlier_swarms(self._runs):
            source, sizes = earlier[run], [swarm.x.shape[1] for swarm in earlier]
            count = round(count * sizes[run] / np.mean(sizes)) if any(sizes) else count
            # A run's agents get new numbers, or each would meet the same noise after every restart.
            swarm.born = source.born
            carried = start.carry(self.method, random, source, count)
            columns = swarm.add(carried)
            if self.earlier is not None and self.earlier.has_given_agents:
                swarm.agents.number[columns], swarm.born = carried.number, source.born
        for batch in start.sample(self.method, random, count - swarm.size):
            swarm.add(batch)
        return swarm

    def longest_step(self) -> float:
        self._steer(self.time)
        return self._step_in_medium(self.time)

    def _step_in_medium(self, t: float) -> float:
        self.method.prepare(self._medium.at(t), self._widths)
        accurate = self._options["dt"] or self.dynamics.accurate_step(self._densest, self._tension)
        return min(accurate, self.dynamics.stable_step(self._densest))

    def advance(self, dt: float) -> float:
        self.begin(dt := self.followed(dt))
        self.enter(sensed := [self.move(run, dt) for run in self.swarms], dt)
        try:
            self.require_sound(sensed, dt)
        except Exception:
            # Runs share their scratch space, so this is known only once they have all moved.
            self.time, self.steps = self.time + dt, self.steps + 1
            raise
        return dt

    # The parts of a step.

    def followed(self, dt: float) -> float:
        """A step of at most `dt` that resolves its force, its medium and its source."""
        if self.force is not None:
            dt = self.force.followed(self.time, dt, math.inf if self._options["dt"] else 0.15)
        dt = self._medium.followed(self.time, dt, self._step_in_medium)
        if (demography := self.dynamics.demography) is None:
            return dt
        fields = demography.source.company
        company = [sum(self.others[name].typical() for name in field.names) for field in fields]
        return demography.followed(self.time, dt, self._grown(), company, self.comm)

    def _grown(self) -> float:
        sizes = [len(swarm.present()) for swarm in self.swarms.values()]
        return self.comm.allreduce(max(sizes, default=0), MPI.MAX) / self._usual

    def typical(self) -> float:
        """About the density around its average agent."""
        return self.first_density * self._grown()

    def begin(self, dt: float) -> None:
        self._steer(self.time + dt / 2)
        self._randoms = {run: self._random(run, self.steps + 1) for run in self.swarms}
        self._coming, self._left = self._arrivals(self._randoms, dt), self._counter()

    def move(self, run: int, dt: float, felt: Felt | None = None) -> Sensed:
        swarm, random, arrivals = self.swarms[run], self._randoms[run], self._coming[run]
        return self.dynamics.step(swarm, random, self.time, dt, arrivals, self._left, felt)

    def enter(self, sensed: list[Sensed], dt: float) -> None:
        self._enter(self._left, sum(each.born for each in sensed), dt)
        rows = [(s.pressed, s.tension, -s.lowest, s.densest) for s in (Sensed(), *sensed)]
        extremes = np.max(rows, axis=0)
        self.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        self._densest, self._tension = map(float, extremes[:2])
        self._met = -extremes[2], extremes[3]

    def require_sound(self, sensed: list[Sensed], dt: float) -> None:
        with pace.at_time(self.time + dt, self.comm):
            for each in sensed:
                if each.fault:
                    raise each.fault
            lowest, densest = self._met
            if lowest <= densest and (fault := self.method.fault(lowest, densest)):
                message = out_of_range(self.time, lowest, densest, fault)
                raise RunError(f"{message}. An agent's count of its neighbours scatters widely")

    def _arrivals(self, randoms: Mapping[int, Any], dt: float) -> dict[int, list[Arrivals]]:
        """Drawn before anything moves, so that a failure leaves the state whole."""
        arrivals = {}
        with pace.at_time(self.time + dt / 2, self.comm):
            for run, swarm in self.swarms.items():
                arrivals[run] = self.dynamics.arrivals(swarm, randoms[run], self.time, dt)
                size = swarm.size + sum(len(group.reach) for group in arrivals[run])
                if (gained := size - self._options["count"]) * self._runs > FEW:
                    grown = f"a swarm that has grown to {self._runs} × {size:,} agents"
                    self._require_memory(size + _HEADROOM * gained, grown, REMEDY)
                swarm.reserve(size)
        return arrivals

    def _enter(self, left: Array, born: int, dt: float) -> None:
        """Few cross in one step, so the flux is a fading mean over the last few."""
        self.comm.Allreduce(MPI.IN_PLACE, left)
        left *= self.comm.rank == 0  # so that the round-off is the same on any ranks
        self.balance.enter(left, born)
        recent, memory = self.balance.recent, min(self._crossing_time, self.time + dt)
        share = 1.0 if recent is None else min(1.0, max(1 / _MEMORY, dt / (memory + 1e-300)))
        self.balance.recent = share * left / dt + (0 if recent is None else (1 - share) * recent)

    def leaving(self) -> Array:
        if self.balance.recent is not None:
            return self.balance.recent
        if not len(self.boundaries.doors):
            return np.zeros(0)
        span = min(self._crossing_time, _MEMORY * self._options["epsilon"])
        rates = [
            self.dynamics.inflow.leaving(swarm, self._random(run, 0), self.time, span)
            for run, swarm in self.swarms.items()
        ]
        return sum(rates, np.zeros(len(self.boundaries.doors)))

    def _of_runs(self, function: Callable[[Swarm], Array]) -> Iterator[Array]:
        """In the order of the runs, whatever the number of ranks."""
        comm = self.comm
        for first in range(0, self._runs, comm.size):
            swarm = self.swarms.get(first + comm.rank)
            yield from comm.allgather(swarm and function(swarm))[: self._runs - first]

    def _moments(self) -> Iterator[Array]:
        return self._of_runs(lambda swarm: deposit(swarm, self.arena, self._vertices))

    def _tensors_at_vertices(self, swarm: Swarm) -> Array:
        """ρ⟨ω⊗ω⟩, a row at a time."""
        dim = self.mesh.dim
        rows = [deposit(swarm, self.arena, self._vertices, row) for row in range(dim)]
        return np.hstack([moments[:, 1 : 1 + dim] for moments in rows])

    def history(self) -> dict[str, Any]:
        return nematic.history(self.total_tensor(), self.mesh.is_surface)

    def total_tensor(self) -> Any:
        """Σ ω⊗ω over the agents of all runs."""

        def tensor(swarm: Swarm) -> Array:
            headings = swarm.agents.heading[:, swarm.present()]
            return np.einsum("in,jn->ij", headings, headings)

        return sum(self._of_runs(tensor))

    def deviations(self, groups: int) -> list[Array]:
        if self._runs == 1:
            return []
        runs = (moments[:, : 1 + self.mesh.dim] for moments in self._moments())
        return [self._vertices.on(self.partition.owned, d) for d in deviations_of(runs, groups)]

    def deposited(self) -> dict[str, Array]:
        """Its fields on all cells, for the speed 1."""
        return self._vertices.fields(self._moments(), self._cells)

    def fields(self) -> dict[str, Array]:
        # On all cells, since the round-off of a matrix product depends on its number of rows.
        mesh, cells = self.mesh, self._cells
        fields = self.deposited()
        rho, current = fields["rho"], np.linalg.norm(fields["flux"], axis=2)
        if self._behaviour.is_nematic:
            tensors = np.divide(sum(self._of_runs(self._tensors_at_vertices)), self._runs)
            density = np.zeros(len(tensors))
            density[self._vertices.numbers] = rho
            axes = nematic.fields_from_flat(density, tensors, mesh.is_surface)
            fields |= self._vertices.spread(cells, axes)
            current = rho * fields["nematic"]
        medium = self._medium.if_possible(self.time).reshape(len(self.medium), *rho.shape).copy()
        senses = self.medium.company or self.dynamics.diffusion
        each = {name: part.deposited() for name, part in self.others.items()} if senses else {}
        for place, field in self.medium.company.items():
            medium[place] = self._at_vertices(field, each, current)
        fields["flux"] *= self.method.speed_at(Cues(rho, current, medium))[..., None]
        if diffusion := self.dynamics.diffusion:
            crowd = np.sum([part["rho"] for part in each.values()], axis=0) if each else rho
            share = np.divide(rho, crowd, out=np.ones_like(rho), where=crowd > 0)[..., None]
            fields["flux"] += share * repulsive_flux(diffusion, crowd, mesh, cells, 1)
        return {name: values[self.partition.owned] for name, values in fields.items()}

    def _at_vertices(self, field: Company, each: Mapping[str, Any], current: Array) -> Any:
        """From the `deposited` fields of each population, and the length of its own current."""
        assert self.kin is not None
        if field.what != "current":
            return sum(each[name]["rho"] for name in field.names) + (field.what == "presence")
        followed = sum(weight * each[name]["flux"] for name, weight in self.kin.follows.items())
        return np.linalg.norm(followed, axis=2) - self.kin.own_weight * current

    def settings(self) -> dict[str, Any]:
        return self._options

    def origin(self) -> dict[str, Any]:
        return super().origin() | {"implied": self._implied}

    def state(self) -> dict[str, Array]:
        state = {"densest": np.array(self._densest), "mass_each": np.array(self.mass_each)}
        state |= {"tension": np.array(self._tension)} if self.mingles else {}
        for run, swarm in self.swarms.items():
            arrays = swarm.agents.take(slice(swarm.size))._asdict() | {"born": np.array(swarm.born)}
            state |= {f"{run}-{name}": values for name, values in arrays.items()}
        return state

    def restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        with together(self.comm):
            mass_each = start_mass = None
            for part in parts:
                self._densest, mass_each = float(part["densest"]), part.get("mass_each")
                start_mass, self._tension = part.get("start_mass"), float(part.get("tension", 0))
                for run, swarm in self.swarms.items():
                    if f"{run}-born" in part:
                        agents = Agents(*(part[f"{run}-{name}"] for name in Agents._fields))
                        swarm.size = 0
                        columns = swarm.add(agents)
                        swarm.agents.number[columns] = agents.number
                        swarm.born = int(part[f"{run}-born"])
            if mass_each is None and self.mesh.cell_dim == 3:  # in 2D the rule has not changed
                # The stored mass is best: where data jump, the rule's depends on the CPU.
                mass = float(start_mass or mass_in_format_1(self.mesh, self.initial))
                self._equip(mass / self._options["count"])
            elif mass_each is not None and mass_each != self.mass_each:
                self._equip(float(mass_each))
