"""Repulsion as a drift: each population moves at the velocity −D∇ρ, where ρ is that of all.

Half an implicit step of ∂t ρ = ∇·(Σ Dρ ∇ρ) gives the velocity, so the drift is of second order, and
stable in long steps. The core then carries each population along it, with all that its agents have.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.smoothing import Smoother
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.dg.runge_kutta import COURANT
from fe_swarm.dg.space import Space
from fe_swarm.domain.tangents import facet_normals
from fe_swarm.equations.system import System
from fe_swarm.equations.variables import DENSITY, VECTOR, Kind, Named, State
from fe_swarm.errors import RunError
from fe_swarm.host.petsc_options import SolverOptions
from fe_swarm.state.boundaries import Boundaries
from fe_swarm.stepping.bounds import Bounds
from fe_swarm.stepping.stages import MassChange, Stages, StepTooLongError

_DECAY = 0.08
"""The share of its ripples that the density may lose in half a step. Their rate errs by 0.3%."""
_HALVINGS = 40
"""Only a density that is no longer finite makes a drift fail in so short a step."""


@dataclass(frozen=True)
class Carried(System):
    """So many densities, and perhaps a momentum, in a given flow."""

    given: ClassVar[Mapping[str, Kind]] = {"velocity": VECTOR}
    unreflected: ClassVar[tuple[str, ...]] = ("momentum",)
    densities: int
    has_momentum: bool

    @property
    def unknowns(self) -> Mapping[str, Kind]:  # type: ignore[override]
        kinds = {f"carried{i}": DENSITY for i in range(self.densities)}
        return kinds | ({"momentum": VECTOR} if self.has_momentum else {})

    def flux(self, q: State) -> Named:
        return {name: ufl.outer(q[name], q.velocity) for name in self.unknowns}

    def wave_speed(self, q: State, n: Expr) -> Expr:
        return abs(ufl.dot(q.velocity, n))


class Pushed(NamedTuple):
    """One population."""

    diffusion: float
    boundaries: Boundaries
    unit: float
    """Its density is this times the sum of the densities in its state."""


class _Carrier:
    """As agents are, the swarm is pushed out through exits, and across no other boundary."""

    def __init__(self, space: Space, system: Carried, sides: Boundaries, backend: str) -> None:
        shut, none = np.setdiff1d(space.mesh.exterior, sides.exit), sides.exit[:0]
        self._space, self._system, self.velocity = space, system, space.zeros(space.mesh.cell_dim)
        self._scheme = scheme = Discretisation(
            space,
            system,
            Boundaries(shut, none, sides.exit, ()),
            given=lambda _: self.velocity,
            limiter=False,
            local_steps=False,
        )
        self._stages = Stages(system, scheme, Bounds(system, scheme), 1.0, backend)
        self._doors = len(sides.doors), np.searchsorted(sides.doors, scheme.doors.codes)
        cells, facets = scheme.doors.facets.T
        self._exits = cells[:, None], space.reference.facet_nodes[facets]
        normals = facet_normals(space.mesh, 0, scheme.doors.codes)
        self._normals = normals / np.linalg.norm(normals, axis=2, keepdims=True)

    def steer(self, velocity: Array, rho: Array) -> None:
        """Beyond an exit, the density `rho` falls to zero within the width of a cell."""
        self.velocity, exits = velocity.copy(), self._exits
        outward = np.sum(velocity[exits] * self._normals, axis=2)
        missing = rho[exits] / self._space.widths[exits[0]] - outward
        np.add.at(self.velocity, exits, missing.clip(min=0)[..., None] * self._normals)

    def carried(self, state: Array, t: float, duration: float) -> tuple[Array, Array]:
        """A wider state goes in pieces. With it comes what has left through each door."""
        stages, size = self._stages, self._scheme.unknowns.size
        mass = MassChange(np.zeros((len(self._scheme.doors), self._system.densities)))
        result, passed = np.empty(state.shape), np.zeros(self._doors[0])
        for first in range(0, state.shape[2], size):
            piece = np.s_[..., first : first + size]
            moved = stages.step(stages.settled(state[piece], t, 0.0), t, duration, 0.0, mass)
            result[piece] = stages.backend.read(moved)
        passed[self._doors[1]] = mass.left.sum(axis=1)
        return result, passed


class Drift:
    """The states of the `populations` are made of pieces with the unknowns of the `system`."""

    def __init__(
        self,
        space: Space,
        system: Carried,
        populations: Sequence[Pushed],
        backend: str,
        options: SolverOptions,
    ) -> None:
        self._space, self._system, self._populations = space, system, populations
        self._carriers = {
            i: _Carrier(space, system, each.boundaries, backend)
            for i, each in enumerate(populations)
            if each.diffusion
        }
        self._smoother = smoother = Smoother("repulsion", space, options, vectors=False)
        self._diffusivities = {i: dolfinx.fem.Function(smoother.continuous) for i in self._carriers}
        smoother.stiffness = self._stiffness

    def _stiffness(self, u: Expr, v: Expr, dx: Expr) -> Expr:
        space, partition = self._space, self._space.partition
        form = sum(self._diffusivities.values()) * ufl.dot(ufl.grad(u), ufl.grad(v)) * dx
        exits = {i: self._populations[i].boundaries.exit for i in self._carriers}
        if not len(facets := np.unique(np.concatenate(list(exits.values())))):
            return form
        # Facets that are exits for the same populations make one part of the boundary.
        uses = np.array([np.isin(facets, codes) for codes in exits.values()])
        kinds, which = np.unique(uses, axis=1, return_inverse=True)
        ds = partition.measure([facets[which.ravel() == k] for k in range(kinds.shape[1])])
        width = Space(partition, 0).holding(space.widths[:, None, None])[0]
        for k, users in enumerate(kinds.T):
            kappa = sum(
                f for f, is_user in zip(self._diffusivities.values(), users, strict=True) if is_user
            )
            form += kappa / width * u * v * ds(k, degree=3 * self._smoother.degree)
        return form

    def step(self, states: Sequence[Array], t: float, dt: float) -> tuple[list[Array], list[Any]]:
        """The new states, and the mass of each that has left through each of its doors."""
        states, passed = list(states), list[Any]([0.0] * len(states))
        end, step, halvings = t + dt, dt, 0
        remaining = dt
        while remaining > 1e-9 * dt:
            try:
                moved = self._attempt(states, end - remaining, step := min(step, remaining))
            except StepTooLongError as error:
                if (halvings := halvings + 1) > _HALVINGS:
                    raise RunError(str(error)) from None
                step /= 2
                continue
            for i, (state, left) in moved.items():
                states[i], passed[i] = state, passed[i] + self._populations[i].unit * left
            remaining, step, halvings = remaining - step, 1.25 * step, 0
        return states, passed

    def velocity(self, densities: Sequence[Array]) -> Array:
        """The present −∇ρ."""
        return self._downhill(self._smoother.means(np.sum(densities, axis=0)[..., None]))

    def _attempt(self, states: list[Array], t: float, dt: float) -> dict[int, tuple[Array, Array]]:
        space, smoother = self._space, self._smoother
        densities = [self._density(*pair) for pair in zip(states, self._populations, strict=True)]
        for i, kappa in self._diffusivities.items():
            rho = smoother.means(densities[i])[:, 0].clip(min=0)
            kappa.x.array[:] = self._populations[i].diffusion * rho
        total = np.sum([kappa.x.array for kappa in self._diffusivities.values()], axis=0)
        greatest = space.comm.allreduce(total.max(initial=0), MPI.MAX) + 1e-100
        for kappa in self._diffusivities.values():
            kappa.x.array[:] /= greatest
        smoother.implicit.assemble()
        now, change = smoother.solved(np.sum(densities, axis=0), greatest * dt / 2, t)
        if self._is_abrupt(now, change):
            raise StepTooLongError(f"repulsion spreads the swarm too fast to follow at t = {t:.6g}")
        halfway = now + change
        velocity, rho = self._downhill(halfway), smoother.at_nodes(halfway)[..., 0]
        rate = 0.0
        for i, carrier in self._carriers.items():
            carrier.steer(velocity, rho)
            speeds = np.sqrt(np.einsum("cni,cni->cn", *[carrier.velocity] * 2).max(axis=1))
            rate = max(
                rate, self._populations[i].diffusion * (speeds / space.widths).max(initial=0)
            )
        if dt * space.comm.allreduce(rate, MPI.MAX) > COURANT[space.mesh.cell_type][space.degree]:
            raise StepTooLongError(f"repulsion pushes too hard to follow at t = {t:.6g}")
        return {
            i: carrier.carried(states[i], t, dt * self._populations[i].diffusion)
            for i, carrier in self._carriers.items()
        }

    def _is_abrupt(self, rho: Array, change: Array) -> bool:
        """Whether a change takes much of the density's ripples away, if they are of any size."""
        space, smoother = self._space, self._smoother
        rho, change = (space.mean_of(smoother.at_nodes(u)[..., 0]) for u in (rho, change))
        mean = space.total(rho) / space.mesh.measures.sum()
        return space.total(change**2) > _DECAY**2 * space.total((rho - mean) ** 2 + 1e-8 * mean**2)

    def _density(self, state: Array, population: Pushed) -> Array:
        densities = state[..., : self._system.densities] if self._system.has_momentum else state
        return population.unit * densities.sum(axis=2, keepdims=True)

    def _downhill(self, values: Array) -> Array:
        """Made continuous, since the jumps of a flow would pile the swarm up along the facets."""
        means = self._smoother.means
        return -means.at_nodes(means(self._smoother.gradient(values), [0]), [0])
