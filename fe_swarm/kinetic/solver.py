"""Steps the kinetic equation: transport, between two half steps of collisions."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.compiling import team
from fe_swarm.compiling.kernels import aligned
from fe_swarm.dg.halo import Halo
from fe_swarm.dg.options import check_options, check_radius, choose_backend
from fe_swarm.dg.outside import swarm_data
from fe_swarm.dg.ripples import Ripples
from fe_swarm.dg.runge_kutta import COURANT, METHODS
from fe_swarm.dg.space import Space
from fe_swarm.errors import InputError, RunError, position, require_number
from fe_swarm.forcing import pace
from fe_swarm.forcing.force import force_on
from fe_swarm.forcing.growth import growth_on
from fe_swarm.forcing.medium import NodalMedium
from fe_swarm.host.limits import require_memory
from fe_swarm.host.parallel import together
from fe_swarm.kinetic import collisions
from fe_swarm.kinetic.directions import MOST, Directions
from fe_swarm.kinetic.inflow import Incoming
from fe_swarm.kinetic.operators import Operator, RuleOperator, operator_for
from fe_swarm.kinetic.sensing import SensingOperator
from fe_swarm.kinetic.transport import AssembledStreaming, FusedStreaming
from fe_swarm.models import Model, fields
from fe_swarm.models.behaviour import Behaviour
from fe_swarm.models.faults import out_of_range
from fe_swarm.models.formula import Cues, Formula
from fe_swarm.models.tabulated import Tabulated
from fe_swarm.run.solver import Solver
from fe_swarm.state import nematic
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.frame import moment_fields
from fe_swarm.state.initial import Initial, cell_masses, on_cells, spread_of
from fe_swarm.state.levels import KINETIC
from fe_swarm.state.local import Local
from fe_swarm.state.perturbation import Newcomers, Perturbation

type Distribution = Callable[[Array, float], Any]


class KineticSolver(Solver):
    kind = KINETIC

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial | Distribution,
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
        super().__init__(
            domain, model, moments if callable(initial) else initial, boundaries, degree, petsc
        )
        self._petsc = petsc
        if self.comm.rank == 0:
            self.petsc.warn_if_any(() if radius else ("", "projection_"), "without a radius")
            self.petsc.warn_if_any(("newton_", "modes_"), "at the kinetic level")
        check_radius(radius, self.mesh.diameter)
        self._turn: tuple[Perturbation, Newcomers] | None = None
        behaviour = _behaviour(model, self.mesh.dim)
        space = self._space = Space(self.partition, degree)
        self._medium = NodalMedium(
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
        self._growth = growth_on(space, self.forcing, self.inputs, self.initial, self._spread)
        self.source = self._growth.source if self._growth else None
        self.accept_start(grid.spacing * space.total(space.means(start).sum(axis=1)))
        self.warn_if_undirected()
        held = swarm_data(self.boundaries.fixed, self._held, self._medium.moment)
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
        self._neighbourhood: Any = None
        self._ripples = Ripples(space)
        self._collide(self._spare[0][:0], 0.0, 1.0)  # compiles the kernels
        if self.response is not None:
            self._checked_speed()
        if radius:
            from fe_swarm.kinetic.neighbourhood import Neighbourhood

            self._neighbourhood = Neighbourhood(space, radius, self.petsc)
        self._inflow.update(self._f)
        self.seconds["setup"] = time.perf_counter() - clock

    def _choose_operator(self, behaviour: Behaviour, count: int | None) -> Operator:
        if self.limit is None and self.response is None:
            self.coefficients = self.model.coefficients(2)
            return operator_for(behaviour, count)
        if self._given is not None:  # its density is needed to choose the directions
            self.directions = Directions([np.ones_like], 8, 64)
        media = self._medium.samples(0.0)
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

    def _start(self, x: Array) -> Array:
        grid, earlier, points = self.directions, self.earlier, x.reshape(-1, 2).T
        if self._given is not None:
            return self._sample(points).reshape(*x.shape[:2], -1)
        if earlier is not None and (f := earlier.distribution(points, grid.count)) is not None:
            return f.reshape(*x.shape[:2], -1)
        local = on_cells(self.initial, x)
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
        f, space = self._values(self._f), self._space
        if share := newcomers.share(space.total(space.means(self._density(f)[..., None])[:, 0])):
            shift = share * perturbation.angles(space.coordinates()) / self.directions.spacing
            f += np.abs(shift) * (np.where(shift > 0, np.roll(f, 1, 2), np.roll(f, -1, 2)) - f)

    def _values(self, state: Array) -> Array:
        return state[: len(self._space.cells), :, : self.directions.count]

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
        return self._positive(*self._flux)[0]

    def _held(self, local: Local) -> Array:
        return self._carried(self._spread(local), self.medium.at(local.x, local.t))

    def _cues(self, state: Array, t: float) -> Cues:
        return self._operator.cues(self._values(state), self._medium.at(t))

    def _spins(self, medium: Array) -> Array:
        spin = self._spin
        spins = spin.at(Cues(0.0, 0.0, medium)) if isinstance(spin, Formula) else spin
        return np.broadcast_to(spins, medium.shape[1:]).astype(float)

    def _collide(self, state: Array, t: float, duration: float, steer_first: bool = False) -> None:
        """Align and steer, with the force and the medium at the time `t`."""
        grid, rows = self.directions, state[: len(self._space.cells)].reshape(-1, state.shape[2])
        medium = self._medium.at(t)[:, : len(rows)]

        def steer() -> None:
            if self.force or self._spin:
                force = (self.force.at(t) if self.force else self._space.zeros(2)).reshape(-1, 2)
                spins, turn = self._spins(medium), collisions.steer
                _each(rows, lambda r: turn(rows[r], grid.headings, force[r], spins[r], duration))

        def align() -> None:
            relaxing = duration / self._epsilon
            others, collide = self._others(state, t, relaxing), self._operator.collide
            _each(rows, lambda r: collide(rows[r], relaxing, others[r], medium[:, r]))

        for action in (steer, align) if steer_first else (align, steer):
            action()

    def _following(self, state: Array, t: float) -> float:
        return self.comm.allreduce(self._operator.following(self._cues(state, t)), MPI.MAX)

    def _others(self, state: Array, t: float, relaxing: float) -> Array:
        """What the radius adds to Σ f ω at each node, while collisions act for `relaxing` ε."""
        f = self._values(state)
        if self._neighbourhood is None:
            return np.zeros((f.shape[0] * f.shape[1], 2))
        turns, current = relaxing * self._following(state, t), f @ self._operator.aligned.T
        return self._neighbourhood.excess(current, turns, self.time).reshape(-1, 2)

    def _checked_speed(self) -> float:
        """A bound on the speeds of a rule that senses more, which must be within its range."""
        response, operator, t = self.response, self._operator, self.time
        assert response is not None and isinstance(operator, SensingOperator)
        cues = self._cues(self._f, t)
        with pace.at_time(t, self.comm):
            if fault := response.fault(cues, self._medium.x):
                raise InputError(fault)
        operator.warn_if_coarse(cues, self.comm)
        operator.warn_if_ill_posed(cues, self.comm)
        return self._fastest(cues)

    def _fastest(self, cues: Cues) -> float:
        assert self.response is not None
        return self.comm.allreduce(float(self.response.fastest(cues).max(initial=0)), MPI.MAX)

    def longest_step(self) -> float:
        speed = self._speed if self.response is None else self._checked_speed()
        if isinstance(rule := self._operator, RuleOperator) and rule.table.varies:
            self._inflow.held.update(self.time)
            speed = rule.table.fastest(*self._checked_densities(self._f, self.time))
        if self.force and (self._strongest is None or self.force.varies):
            sizes = np.linalg.norm(self.force.at(self.time), axis=2)
            self._strongest = self.comm.allreduce(sizes.max(initial=0), MPI.MAX)
        step = self._with_collisions(self._stable_step(speed, self.time))
        step = min(self._cfl * step, self._dt)
        if self._growth is None:
            return step
        return min(
            step, self._growth.longest_duration(self._density(self._values(self._f)), self.time)
        )

    def _stable_step(self, speed: float, t: float) -> float:
        spin = np.abs(self._spins(self._medium.samples(t))).max()
        turning = 2 * ((self._strongest or 0) + spin) / self.directions.spacing
        return 1 / max((speed or 1) / self._width, turning)

    def _step_in_medium(self, t: float) -> float:
        return self._cfl * self._stable_step(self._fastest(self._cues(self._f, t)), t)

    def _with_collisions(self, step: float) -> float:
        """Collisions are implicit, and stable in any step. This one follows what they change.

        A start that is no equilibrium relaxes in the time ε, and a radius gives a viscosity.
        """
        unsettled = self._given is not None or self.starts_unsettled
        if not (self._neighbourhood or (unsettled and pace.after_start(self.time, 0) < step)):
            return step
        f, narrowest = self._values(self._f), self._space.narrowest
        rate = self._following(self._f, self.time) / self._epsilon + 1e-100
        if unsettled:
            step = min(step, pace.after_start(self.time, 1 / rate))
        if self._neighbourhood:
            # Viscosity crosses a ripple at about this over its length, as a wave would.
            viscosity = rate * self._options["radius"] ** 2 / 8
            spreading = 8 * viscosity
            if narrowest * self._ripples.shortest < step * spreading:
                current = f @ self._operator.aligned.T
                length = self._ripples.wavelength(current, self._ripples.gradients(current))
                step = min(step, narrowest * length / spreading)
        return step

    def _grow(self, state: Array, t: float, dt: float) -> float:
        """Returns the mass that this rank has gained."""
        if self._growth is None:
            return 0.0
        f = self._values(state)
        f[:], born = self._growth.grown(f, self._density(f), t, dt)
        return born

    def _checked_densities(self, state: Array, t: float) -> tuple[float, float]:
        """The least and the greatest, which must be ones that the rule can be followed at."""
        rule, rho, held = self._operator, self._density(self._values(state)), self._inflow.held
        assert isinstance(rule, RuleOperator)
        extremes = np.array([-rho.min(initial=held.lowest), rho.max(initial=held.densest)])
        self.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        lowest, densest = -extremes[0], extremes[1]
        if fault := rule.table.fault(lowest, densest):
            raise RunError(out_of_range(t, lowest, densest, fault))
        means = self._space.means(rho[..., None])[:, 0]
        sparse = _sparse(rule.table, means, means * self._space.measures, self.comm)
        if self.comm.rank == 0:
            rule.warn_if_coarse(sparse, densest)
            rule.warn_if_ill_posed(lowest, densest)
        return lowest, densest

    def advance(self, dt: float) -> float:
        """Strang's splitting: half the collisions, the transport, and the other half."""
        method, (first, *spare), t = METHODS[self.degree + 1], self._spare, self.time
        if self.force is not None:
            dt = self.force.followed(t, dt, self.directions.spacing / 2)
        dt = self._medium.followed(t, dt, self._step_in_medium)
        if self._growth is not None:
            dt = self._growth.followed(self._density(self._values(self._f)), t, dt)

        passed = np.zeros(len(self.boundaries.doors))

        def stage(i: int, source: Array, base: Array, result: Array) -> None:
            carried = self._moving(source, self._medium.at(t + method.starts[i] * dt))
            self._halo.exchange(carried)
            self._inflow.held.update(t + method.starts[i] * dt)
            passed[:] += dt * method.shares[i] * self._inflow.update(carried)
            self._backend.stage(
                dt / method.reach, float(method.weights[i]), carried, source, base, result
            )

        _each(first, lambda rows: np.copyto(first[rows], self._f[rows]))
        born = self._grow(first, t, dt / 2)
        self._collide(first, t, dt / 2)
        first, spare[0] = self._positive(first, spare[0])
        result = method.step(stage, first, spare)
        self._collide(result, t + dt, dt / 2, steer_first=True)
        born += self._grow(result, t + dt / 2, dt / 2)
        result = self._positive(result, first)[0]
        with together(self.comm):
            owned = result[: len(self._space.cells)]
            if not math.isfinite(sum(_each(owned, lambda rows: owned[rows].sum()))):
                cell = self._space.cells[
                    np.isfinite(self._values(result)).all(axis=(1, 2)).argmin()
                ]
                where = position(self._space.mesh.centre(cell))
                raise RunError(
                    f"the solution blew up at t = {self.time:.6g}: f is not finite near {where}"
                )
        if self.limit is not None and self.limit.varies:
            self._checked_densities(result, self.time + dt)
        self._spare = [state for state in (self._f, *self._spare) if state is not result]
        self._f = result
        self.balance.enter(passed, born)
        if self._turn is not None:
            self._turn_newcomers(*self._turn)
        return dt

    def _positive(self, state: Array, other: Array) -> tuple[Array, Array]:
        """Above degree 1, positive nodes are not enough. Returns the result and the free array."""
        if self.degree < 2:
            return state, other
        space = self._space
        if space.mesh.cell_type == "triangle" and len(space.curved):
            # A curved triangle's corners can weigh less than nothing in its mean.
            means = np.einsum("cn,cnk->ck", space.curved_mean, state[space.curved])
            total = means.sum(axis=1, keepdims=True).clip(min=0)
            share = total / (means.clip(min=0).sum(axis=1, keepdims=True) + 1e-300)
            state[space.curved] *= np.where(means > 0, share, 0)[:, None]
        self._backend.stage(0.0, 1.0, state, state, state, other)
        return other, state

    def fields(self) -> dict[str, Array]:
        f, grid = self._values(self._f), self.directions
        rho, current = self._density(f), f @ grid.headings.T * grid.spacing
        cues = self._operator.cues(f, self._medium.if_possible(self.time))
        found = moment_fields(rho, current, self._operator.speed_at(cues))
        return found | (nematic.fields_of(rho, self._tensors()) if self._operator.fold == 2 else {})

    def _tensors(self) -> Array:
        """ρ⟨ω⊗ω⟩ at the nodes."""
        f, grid = self._values(self._f), self.directions
        outer = (grid.headings[:, None] * grid.headings).reshape(4, -1)
        return (f @ outer.T * grid.spacing).reshape(*f.shape[:2], 2, 2)

    def history(self) -> dict[str, float]:
        space = self._space
        means = space.means(self._tensors().reshape(*self._values(self._f).shape[:2], 4))
        total = self.comm.allreduce(space.measures @ means).reshape(2, 2)
        return {"nematic": float(nematic.fields_of(total.trace(), total)["nematic"])}

    def leaving(self) -> Array:
        self._inflow.held.update_if_possible(self.time)
        return self._inflow.update(self._moving(self._f, self._medium.if_possible(self.time)))

    def settings(self) -> dict[str, Any]:
        return self._options

    def state(self) -> dict[str, Array]:
        return {"cells": self._space.cells, "f": self._values(self._f)}

    def restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        with together(self.comm):
            self._values(self._f)[:] = self._space.collect(parts, "f", self.directions.count)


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
