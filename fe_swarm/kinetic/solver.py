"""The distribution of one population, and each part of its step."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.cg.smoothing import Smoother
from fe_swarm.compiling import team
from fe_swarm.compiling.kernels import aligned
from fe_swarm.dg.halo import Halo
from fe_swarm.dg.options import check_options, check_radius, choose_backend
from fe_swarm.dg.outside import swarm_data
from fe_swarm.dg.ripples import Ripples
from fe_swarm.dg.runge_kutta import COURANT, METHODS
from fe_swarm.dg.space import Space
from fe_swarm.domain.tangents import Places
from fe_swarm.errors import InputError, RunError, position, require_number
from fe_swarm.forcing import pace
from fe_swarm.forcing.encounters import Encounters, lengths_of
from fe_swarm.forcing.force import force_on
from fe_swarm.forcing.growth import Growth
from fe_swarm.forcing.medium import NodalMedium
from fe_swarm.host.limits import require_memory
from fe_swarm.host.parallel import together
from fe_swarm.kinetic import collisions
from fe_swarm.kinetic.directions import MOST, Directions
from fe_swarm.kinetic.inflow import Incoming
from fe_swarm.kinetic.operators import Operator, RuleOperator, operator_for
from fe_swarm.kinetic.sensing import SensingOperator
from fe_swarm.kinetic.step import Step
from fe_swarm.kinetic.transport import AssembledStreaming, FusedStreaming
from fe_swarm.models import Model, fields
from fe_swarm.models.behaviour import Behaviour
from fe_swarm.models.company import Kin
from fe_swarm.models.faults import out_of_range
from fe_swarm.models.formula import Cues, Formula
from fe_swarm.models.model import implied_k0
from fe_swarm.models.tabulated import Tabulated
from fe_swarm.run.swarm import Member, SwarmSolver
from fe_swarm.state import nematic
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.frame import moment_fields
from fe_swarm.state.initial import Initial, cell_masses, on_cells, spread_of
from fe_swarm.state.levels import KINETIC
from fe_swarm.state.local import Local
from fe_swarm.state.perturbation import Newcomers, Perturbation

type Distribution = Callable[[Array, float], Any]

_FOLLOWING = 1.0
"""Following others is explicit, so a step is at most this share of the time that it takes."""


class KineticSolver(SwarmSolver):
    kind = KINETIC

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial | Distribution | None,
        boundaries: Conditions | None,
        *,
        epsilon: float,
        radius: float | None,
        directions: int | None,
        degree: int,
        cfl: float,
        dt: float | None,
        backend: str,
        petsc: Mapping[str, Any] | None,
        member: Member | None = None,
    ) -> None:
        clock = time.perf_counter()
        check_options(degree, cfl, dt, backend)
        require_number("epsilon", epsilon, above=0)
        if hasattr(initial, "ufl_shape"):
            raise InputError("initial must be a fe_swarm.Initial, which takes UFL as rho or omega")
        self._given = initial if callable(initial) else None
        moments = Initial(
            lambda x: self._sample(x).mean(axis=1) * 2 * math.pi,
            omega=lambda x: (self._sample(x) @ self.directions.headings.T).T,
        )
        problem = domain, model, moments if callable(initial) else initial, boundaries
        super().__init__(*problem, degree, petsc, member)
        self._petsc = petsc
        if self.comm.rank == 0:
            idle = () if radius or self.push else ("", "projection_")
            self.petsc.warn_if_any(idle, "without a radius or repulsion")
            self.petsc.warn_if_any(("newton_", "modes_"), "at the kinetic level")
        check_radius(radius, self.mesh.diameter)
        self._turn: tuple[Perturbation, Newcomers] | None = None
        behaviour = _behaviour(model, self.mesh.dim)
        space = self.space = Space(self.partition, degree)
        self.nodal_medium = NodalMedium(
            self.medium, self.inputs, self.mesh, space.cells, space.reference.nodes
        )
        self._operator = self._choose_operator(behaviour, directions)
        self.directions = grid = self._operator.directions
        self._options: dict[str, Any] = {
            "epsilon": epsilon,
            "radius": radius or None,
            "directions": grid.count,
            "degree": degree,
            "cfl": cfl,
            "dt": dt,
        }
        self._epsilon, self._spin, self._cfl, self._dt = (
            epsilon,
            behaviour.spin,
            cfl,
            dt or math.inf,
        )
        # A speed that varies goes into what the unit velocities carry.
        self._speed = 1.0 if self._operator.speed is None else self._operator.speed
        mesh, comm, stride = self.mesh, self.comm, -(-grid.count // 8) * 8
        size = 56 * stride * (degree + 1) ** 2 * len(mesh.cells) / comm.size
        require_memory(
            size, f"{grid.count} directions on this mesh", "use larger cells or more nodes"
        )

        space.warn_of_slivers()
        with together(comm):
            start = space.project(self._start, grid.count)
        self.force = force_on(space, self.forcing, self.inputs, self.petsc["way_"])
        source = self.source
        self._growth = Growth(space, source, self.initial, self._spread) if source else None
        self.accept_start(grid.spacing * space.total(space.means(start).sum(axis=1)))
        self.warn_if_undirected()
        self.warn_of_pushing_at_inlets()
        held = swarm_data(self.boundaries.fixed, self._held, self.nodal_medium.moment)
        self._inflow = Incoming(space, self.boundaries, grid, held, self._speed, stride)
        velocities = np.pad(self._speed * grid.headings, [(0, 0), (0, stride - grid.count)])
        arguments = (space, self._inflow, velocities)
        chosen: tuple[str, Any] = choose_backend(
            backend, lambda: FusedStreaming(*arguments), lambda: AssembledStreaming(*arguments)
        )
        self.backend, self._backend = chosen

        shape = (len(self.partition.cells), len(space.reference.nodes), stride)
        self._f, *self._spare = (aligned(*shape) for _ in range(5 if degree == 3 else 4))
        self._flux = [aligned(*shape) for _ in range(2 * (self._operator.speed is None))]
        places = np.arange(shape[1])[:, None] * stride + np.arange(grid.count)
        self._halo = Halo(
            self.partition, lambda cells: cells[:, None, None] * shape[1] * stride + places
        )
        self._values(self._spare[0])[:] = start
        self._backend.stage(0.0, 1.0, *[self._spare[0]] * 3, self._f)

        self._strongest: float | None = None if self.force else 0.0
        self._width = COURANT[mesh.cell_type][degree] * space.narrowest
        self._area = implied_k0(radius or 0, 1, 2)
        self._smoother: Smoother | None = None
        self._ripples, self.fastest = Ripples(space), self._speed
        self._work = self._spare[0][:0]
        self.collide(0.0, 1.0, False)  # compiles the kernels
        self._work = self._f
        """The state that a step is working on, and between steps the present one."""
        if self.response is not None:
            self._checked_speed()
        if radius:
            self._smoother = Smoother("neighbourhood", space, self.petsc, vectors=True)
            self._smoother.implicit  # noqa: B018  (its compilation is part of the set-up)
        self._inflow.update(self._f, self._inflow.held.values)
        self._step = None if self.mingles else self._step_alone()
        self._meet()
        self.seconds["setup"] = time.perf_counter() - clock

    def _step_alone(self) -> Step:
        encounters = None
        if self.push is not None and self.push.alpha * self.push.diffusion:
            kin = Kin("", ("",), {"": 1.0}, {})
            encounters = Encounters(self.space, [kin], [self.push], 0.0, 0.0, self.petsc)
        return Step([self], self._growth.reactions if self._growth else None, encounters)

    def _meet(self) -> None:
        if self._step is not None:
            self._step.meet(self.time)

    def _choose_operator(self, behaviour: Behaviour, count: int | None) -> Operator:
        if self.limit is None and self.response is None:
            self.coefficients = self.model.coefficients(2)
            return operator_for(behaviour, count)
        if self._given is not None:  # its density is needed to choose the directions
            self.directions = Directions([np.ones_like], 8, 64)
        media = self.nodal_medium.samples(0.0)
        with together(self.comm):
            masses = cell_masses(self.mesh, self.initial)[0]
            start = spread_of(masses, self.mesh)
            if self.response is not None:
                return SensingOperator(self.response, start, media, count)
            table = self.tabulate_rule(start)
            sparse = _sparse(table, masses / self.mesh.measures, masses, MPI.COMM_SELF)
            return RuleOperator(table, start._replace(lowest=sparse), count)

    def distribution(self, points: ArrayLike) -> Array:
        frame = self.frame()
        extended = replace(frame, fields={**frame.fields, "f": self._values(self._f)})
        return extended.sample(points)["f"]

    def _sample(self, x: Array) -> Array:
        """The user's f at points (2, n): shape (n, directions). θ is passed in [−π, π)."""
        given = self._given
        assert given is not None
        angles = (self.directions.angles + math.pi) % (2 * math.pi) - math.pi
        return np.column_stack(
            [fields.density("the initial f", given(x, angle), x) for angle in angles]
        )

    def _start(self, places: Places) -> Array:
        x = places.x
        grid, earlier, points = self.directions, self.earlier, x.reshape(-1, 2).T
        if self._given is not None:
            return self._sample(points).reshape(*x.shape[:2], -1)
        if earlier is not None and (f := earlier.distribution(points, grid.count)) is not None:
            return f.reshape(*x.shape[:2], -1)
        local = on_cells(self.initial, places)
        if earlier is not None and self.response is not None:
            local, earlier = earlier.with_order(local, self.of_rods), None
            if local.order is not None:
                local = local._replace(order=local.order.clip(max=grid.reach))
        f = self._spread(local).reshape(*x.shape[:2], -1)
        if earlier is None:
            return f
        ordered = earlier.coherence(points, self._operator.order).reshape(*x.shape[:2], 1)
        return ordered * f + (1 - ordered) * f.mean(axis=2, keepdims=True)

    def _spread(self, local: Local) -> Array:
        """Its agents over the directions: shape (points, directions)."""
        if local.order is not None:
            return self.directions.von_mises(local.rho, local.omega, local.order)
        return self._operator.equilibrium(local.rho, local.omega, self.medium.at(local.x, local.t))

    @property
    def unknowns(self) -> int:
        return super().unknowns * self.directions.count

    def remade(self, halvings: int) -> "KineticSolver":
        finer = {
            "dt": self._options["dt"] and self._dt / 2**halvings,
            "directions": min(self.directions.count * 2**halvings, MOST),
        }
        domain = self.domain.refine(halvings) if halvings else self.domain
        problem = (domain, self.model, self._given or self.initial, self.conditions)
        return KineticSolver(
            *problem, **self._options | finer, backend=self.backend, petsc=self._petsc
        )

    def perturb(self, perturbation: Perturbation) -> None:
        self._turn = perturbation, Newcomers(0.0)
        self._turn_newcomers(*self._turn)

    def _turn_newcomers(self, perturbation: Perturbation, newcomers: Newcomers) -> None:
        """A small turn hands a share of f on to the next direction."""
        f, space = self._values(self._f), self.space
        if share := newcomers.share(space.total(space.means(self._density(f)[..., None])[:, 0])):
            shift = share * perturbation.angles(space.coordinates()) / self.directions.spacing
            f += np.abs(shift) * (np.where(shift > 0, np.roll(f, 1, 2), np.roll(f, -1, 2)) - f)

    def _values(self, state: Array) -> Array:
        return state[: len(self.space.cells), :, : self.directions.count]

    def _density(self, f: Array) -> Array:
        rho, grid = np.empty(f.shape[:-1]), self.directions
        _each(f, lambda rows: f[rows, ..., : grid.count].sum(axis=-1, out=rho[rows]))
        return rho * grid.spacing

    def _carried(self, f: Array, medium: Array, out: Array | None = None) -> Array:
        if self._operator.speed is not None:
            return f
        carried = np.empty_like(f) if out is None else out
        medium = medium.reshape(len(medium), *f.shape[:-1])

        def carry(rows: slice) -> None:
            speeds = self._operator.speed_at(self._operator.cues(f[rows], medium[:, rows]))
            np.multiply(f[rows], speeds[..., None], out=carried[rows])

        _each(f, carry)
        return carried

    def _moving(self, state: Array, medium: Array) -> Array:
        """What the velocities carry, as a state in scratch space if it is not f itself."""
        if not self._flux:
            return state
        self._carried(self._values(state), medium, out=self._values(self._flux[0]))
        return self._positive(*self._flux)

    def _held(self, local: Local) -> Array:
        if self.medium.company:  # its speed changes with the others, so `_outside` applies it
            return self._spread(local)
        return self._carried(self._spread(local), self.medium.at(local.x, local.t))

    def _outside(self, medium: Array) -> Array:
        """What the velocities carry in. Beyond a boundary, the others are as they are inside it."""
        held = self._inflow.held
        if not (self.medium.company and len(held.facets)):
            return held.values
        nodal = medium.reshape(len(medium), len(self.space.cells), -1)
        return self._carried(held.values, nodal[:, held.facets[:, :1], held.nodes])

    def _cues(self, state: Array, t: float) -> Cues:
        return self._operator.cues(self._values(state), self.nodal_medium.at(t))

    def _spins(self, medium: Array) -> Array:
        spin = self._spin
        spins = spin.at(Cues(0.0, 0.0, medium)) if isinstance(spin, Formula) else spin
        return np.broadcast_to(spins, medium.shape[1:]).astype(float)

    def collide(
        self,
        t: float,
        duration: float,
        steer_first: bool,
        force: Array | None = None,
        others: Array | None = None,
    ) -> None:
        """Align and steer, with the force and the medium at the time `t`.

        Other populations may add a `force`, and `others` to the current that agents align with.
        """
        state, grid = self._work, self.directions
        rows = self.padded.reshape(-1, state.shape[2])
        medium = self.nodal_medium.at(t)[:, : len(rows)]

        def steer() -> None:
            if self.force or self._spin or force is not None:
                pull = self.force.at(t) if self.force else self.space.zeros(2)
                pull = (pull if force is None else pull + force).reshape(-1, 2)
                spins, turn = self._spins(medium), collisions.steer
                _each(rows, lambda r: turn(rows[r], grid.headings, pull[r], spins[r], duration))

        def align() -> None:
            relaxing, collide = duration / self._epsilon, self._operator.collide
            more = self._excess(t, relaxing) if others is None else others / grid.spacing
            more = more.reshape(-1, 2)
            _each(rows, lambda r: collide(rows[r], relaxing, more[r], medium[:, r]))

        for action in (steer, align) if steer_first else (align, steer):
            action()

    def _following(self, state: Array, t: float) -> float:
        return self.comm.allreduce(self._operator.following(self._cues(state, t)), MPI.MAX)

    def _excess(self, t: float, relaxing: float, current: Array | None = None) -> Array:
        """What the radius adds to Σ f ω at each node, while collisions act for `relaxing` ε.

        It is what is left once the current has followed for that long. That makes the step
        implicit, so it is stable however long.
        """
        f = self._values(self._work)
        if self._smoother is None:
            return np.zeros((*f.shape[:2], 2))
        turns = relaxing * self._following(self._work, t)
        current = f @ self._operator.aligned.T if current is None else current
        smooth, change = self._smoother.solved(current, self._area * (1 + turns), self.time)
        change = change / (1 + turns)
        # Where the current is thinned, so must its jumps be, or they would turn it ever further.
        lost = (1 - lengths_of(smooth + change) / (lengths_of(smooth) + 1e-300)).clip(min=0)
        change, smooth, lost = map(self._smoother.at_nodes, (change, smooth, lost[:, None]))
        return change - lost * (current - smooth)

    def polar_excess(self, current: Array, t: float, duration: float) -> Array:
        """The same for its `current`, even if it is of rods."""
        return self._excess(t, duration / self._epsilon, current)

    def _checked_speed(self) -> float:
        """A bound on the speeds of a rule that senses more, which must be within its range."""
        response, operator, t = self.response, self._operator, self.time
        assert response is not None and isinstance(operator, SensingOperator)
        cues = self._cues(self._f, t)
        with pace.at_time(t, self.comm):
            if fault := response.fault(cues, self.nodal_medium.x):
                raise InputError(fault)
        operator.warn_if_coarse(cues, self.comm)
        operator.warn_if_ill_posed(cues, self.comm)
        return self._fastest(cues)

    def _fastest(self, cues: Cues) -> float:
        assert self.response is not None
        return self.comm.allreduce(float(self.response.fastest(cues).max(initial=0)), MPI.MAX)

    def longest_step(self) -> float:
        assert self._step is not None
        return self._step.longest(self.time)

    def own_step(self, force: Array | None) -> float:
        """The longest that its transport and collisions allow, with this `force` of others."""
        speed = self._speed if self.response is None else self._checked_speed()
        if isinstance(rule := self._operator, RuleOperator) and rule.table.varies:
            self._inflow.held.update(self.time)
            speed = rule.table.fastest(*self._checked_densities(self._f, self.time))
        if self.force and (self._strongest is None or self.force.varies):
            self._strongest = self._greatest(self.force.at(self.time))
        self.fastest, more = speed, 0.0 if force is None else self._greatest(force)
        step = self._with_collisions(self._stable_step(speed, self.time, more))
        return min(self._cfl * step, self._dt)

    def _greatest(self, force: Array) -> float:
        return self.comm.allreduce(float(lengths_of(force).max(initial=0)), MPI.MAX)

    def _stable_step(self, speed: float, t: float, force: float = 0.0) -> float:
        spin = np.abs(self._spins(self.nodal_medium.samples(t))).max()
        turning = (2 * ((self._strongest or 0) + spin) + force) / self.directions.spacing
        return 1 / max((speed or 1) / self._width, turning)

    def _step_in_medium(self, t: float) -> float:
        return self._cfl * self._stable_step(self._fastest(self._cues(self._f, t)), t)

    def _with_collisions(self, step: float) -> float:
        """Collisions are implicit, and stable in any step. This one follows what they change.

        A start that is no equilibrium relaxes in the time ε, and a radius gives a viscosity.
        """
        unsettled = self._given is not None or self.starts_unsettled
        follows = self.kin is not None and self.kin.follows_others
        if not (self._smoother or follows or (unsettled and pace.after_start(self.time, 0) < step)):
            return step
        f, narrowest = self._values(self._f), self.space.narrowest
        rate = self._following(self._f, self.time) / self._epsilon + 1e-100
        if unsettled:
            step = min(step, pace.after_start(self.time, 1 / rate))
        if follows:
            step = min(step, _FOLLOWING / rate)
        if self._smoother:
            # Viscosity crosses a ripple at about this over its length, as a wave would.
            viscosity = rate * self._area
            spreading = 8 * viscosity
            if narrowest * self._ripples.shortest < step * spreading:
                current = f @ self._operator.aligned.T
                length = self._ripples.wavelength(current, self._ripples.gradients(current))
                step = min(step, narrowest * length / spreading)
        return step

    def _checked_densities(self, state: Array, t: float) -> tuple[float, float]:
        """The least and the greatest, which must be ones that the rule can be followed at."""
        rule, rho, held = self._operator, self._density(self._values(state)), self._inflow.held
        assert isinstance(rule, RuleOperator)
        extremes = np.array([-rho.min(initial=held.lowest), rho.max(initial=held.densest)])
        self.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        lowest, densest = -extremes[0], extremes[1]
        if fault := rule.table.fault(lowest, densest):
            raise RunError(out_of_range(t, lowest, densest, fault))
        means = self.space.means(rho[..., None])[:, 0]
        sparse = _sparse(rule.table, means, means * self.space.measures, self.comm)
        if self.comm.rank == 0:
            rule.warn_if_coarse(sparse, densest)
            rule.warn_if_ill_posed(lowest, densest)
        return lowest, densest

    def advance(self, dt: float) -> float:
        assert self._step is not None
        dt = self._step.take(self.time, dt, is_reversed=False)
        self._meet()
        return dt

    # The parts of a `Step`. They work on a copy of f, from `begin` until it is accepted.

    def followed(self, dt: float) -> float:
        """A step of at most `dt` that resolves the changes of its force and its medium."""
        if self.force is not None:
            dt = self.force.followed(self.time, dt, self.directions.spacing / 2)
        return self.nodal_medium.followed(self.time, dt, self._step_in_medium)

    def begin(self) -> None:
        self._work = work = self._spare[0]
        _each(work, lambda rows: np.copyto(work[rows], self._f[rows]))
        self.passed, self._born = np.zeros(len(self.boundaries.doors)), 0.0

    @property
    def padded(self) -> Array:
        """f on the owned cells, with its spare directions."""
        return self._work[: len(self.space.cells)]

    def density(self) -> Array:
        return self._density(self._values(self._work))

    def moments(self) -> tuple[Array, Array]:
        """The density and the current, in one pass over f."""
        f, grid = self.padded.reshape(-1, self._work.shape[2]), self.directions
        weights, found = np.zeros((f.shape[1], 4)), np.empty((len(f), 4))
        weights[: grid.count, :3] = grid.spacing * np.vstack([np.ones(grid.count), grid.headings]).T
        _each(f, lambda rows: np.matmul(f[rows], weights, out=found[rows]))
        found = found.reshape(*self.padded.shape[:2], 4)
        return found[..., 0], found[..., 1:3].copy()

    def grow(self, rho: Array, change: Array, t: float) -> None:
        assert self._growth is not None
        f = self._values(self._work)
        f[:], born = self._growth.grown(f, rho, change, t)
        self._born += born

    def transport(self, t: float, dt: float) -> None:
        method = METHODS[self.degree + 1]

        def stage(i: int, source: Array, base: Array, result: Array) -> None:
            medium = self.nodal_medium.at(t + method.starts[i] * dt)
            self._halo.exchange(carried := self._moving(source, medium))
            self._inflow.held.update(t + method.starts[i] * dt)
            leaving = self._inflow.update(carried, self._outside(medium))
            self.passed += dt * method.shares[i] * leaving
            self._backend.stage(
                dt / method.reach, float(method.weights[i]), carried, source, base, result
            )

        self._make_positive()
        self._work = method.step(stage, self._work, self._free())

    def check(self, t: float) -> None:
        self._make_positive()
        with together(self.comm):
            owned = self.padded
            if not math.isfinite(sum(_each(owned, lambda rows: owned[rows].sum()))):
                cell = self.space.cells[np.isfinite(owned).all(axis=(1, 2)).argmin()]
                where = position(self.mesh.centre(cell))
                raise RunError(
                    f"the solution blew up at t = {self.time:.6g}: f is not finite near {where}"
                )
        if self.limit is not None and self.limit.varies:
            self._checked_densities(self._work, t)

    def accept(self, dt: float) -> None:
        self._spare, self._f = [self._f, *self._free()], self._work
        self.balance.enter(self.passed, self._born)
        if self.push is not None and self.push.diffusion:
            self.balance.recent = self.passed / dt
        if self._turn is not None:
            self._turn_newcomers(*self._turn)

    def end(self) -> None:
        self._work = self._f

    def _free(self) -> list[Array]:
        return [state for state in self._spare if state is not self._work]

    def _make_positive(self) -> None:
        self._work = self._positive(self._work, self._free()[0])

    def _positive(self, state: Array, other: Array) -> Array:
        """Above degree 1, positive nodes are not enough. The result may be in the `other` array."""
        if self.degree < 2:
            return state
        space = self.space
        if space.mesh.cell_type == "triangle" and len(space.curved):
            # A curved triangle's corners can weigh less than nothing in its mean.
            means = np.einsum("cn,cnk->ck", space.curved_mean, state[space.curved])
            total = means.sum(axis=1, keepdims=True).clip(min=0)
            share = total / (means.clip(min=0).sum(axis=1, keepdims=True) + 1e-300)
            state[space.curved] *= np.where(means > 0, share, 0)[:, None]
        self._backend.stage(0.0, 1.0, state, state, state, other)
        return other

    def fields(self) -> dict[str, Array]:
        f, grid = self._values(self._f), self.directions
        rho, current = self._density(f), f @ grid.headings.T * grid.spacing
        cues = self._operator.cues(f, self.nodal_medium.if_possible(self.time))
        found = self.with_drift(moment_fields(rho, current, self._operator.speed_at(cues)))
        return found | (nematic.fields_of(rho, self._tensors()) if self._operator.fold == 2 else {})

    def _tensors(self) -> Array:
        """ρ⟨ω⊗ω⟩ at the nodes."""
        f, grid = self._values(self._f), self.directions
        outer = (grid.headings[:, None] * grid.headings).reshape(4, -1)
        return (f @ outer.T * grid.spacing).reshape(*f.shape[:2], 2, 2)

    def total_tensor(self) -> Array:
        """∫ρ⟨ω⊗ω⟩."""
        means = self.space.means(self._tensors().reshape(*self._values(self._f).shape[:2], 4))
        return self.comm.allreduce(self.space.measures @ means).reshape(2, 2)

    def history(self) -> dict[str, Any]:
        return nematic.history(self.total_tensor())

    def leaving(self) -> Array:
        """Where repulsion pushes, it is what the last step passed."""
        self._inflow.held.update_if_possible(self.time)
        medium, sides = self.nodal_medium.if_possible(self.time), self.boundaries
        present = self._inflow.update(self._moving(self._f, medium), self._outside(medium))
        if self.balance.recent is None:
            return present
        return np.where(np.isin(sides.doors, sides.exit), self.balance.recent, present)

    def settings(self) -> dict[str, Any]:
        return self._options

    def state(self) -> dict[str, Array]:
        return {"cells": self.space.cells, "f": self._values(self._f)}

    def restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        with together(self.comm):
            self._values(self._f)[:] = self.space.collect(parts, "f", self.directions.count)
        self._meet()


def _each[T](f: Array, task: Callable[[slice], T]) -> list[T]:
    """Share the rows of f among the threads, by sixteens: a row's round-off follows its lane."""
    least = 1 + 2500 // math.prod(f.shape[1:])
    return team.each(lambda s: task(slice(16 * s.start, 16 * s.stop)), -(-len(f) // 16), least)


def _sparse(table: Tabulated, rho: Array, masses: Array, comm: MPI.Comm) -> float:
    """The density below which 1% of the mass lies. The directions need not resolve that part."""
    by_row = np.bincount(table.row(rho).astype(int), masses, len(table.densities)).astype(float)
    comm.Allreduce(MPI.IN_PLACE, by_row)
    return float(table.densities[np.argmax(by_row.cumsum() >= 0.01 * by_row.sum())])


def _behaviour(model: Model, dim: int) -> Behaviour:
    behaviour = KINETIC.behaviour_of(model)
    if dim != 2:
        raise InputError("the kinetic level is 2D only; in 3D the levels are: macro, particles")
    if behaviour.k0:
        raise InputError("the kinetic level needs k0 = 0; give it the radius that k0 stands for")
    return behaviour
