"""One step of the kinetic equation, by Strang's splitting, for one population or several."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.forcing.encounters import Encounters, lengths_of
from fe_swarm.forcing.reactions import Reactions
from fe_swarm.run.mixture import blaming
from fe_swarm.stepping.drift import Carried, Drift, Pushed

if TYPE_CHECKING:
    from fe_swarm.kinetic.solver import KineticSolver

_LEAST_ORDER = 0.1
"""Even in disorder, the direction that is followed must outweigh the change of the own current."""


class Step:
    """Births, repulsion and collisions each take half a step before the transport, and half after.

    Populations are transported in turn. The turn is reversed in every other step, so that one whose
    speed depends on another is of second order in time.
    """

    def __init__(
        self,
        solvers: "Sequence[KineticSolver]",
        reactions: Reactions | None,
        encounters: Encounters | None,
    ) -> None:
        self._solvers, self._reactions, self._encounters = solvers, reactions, encounters
        first, self._drift = solvers[0], None
        pushed = [
            Pushed(s.push.diffusion if s.push else 0.0, s.boundaries, s.directions.spacing)
            for s in solvers
        ]
        if any(each.diffusion for each in pushed):
            self._drift = Drift(first.space, Carried(8, False), pushed, first.backend, first.petsc)
        self._known: dict[int, Array] = {}
        """The densities that have been needed since they last changed."""

    def longest(self, t: float) -> float:
        solvers, encounters = self._solvers, self._encounters
        step = np.inf
        for solver, force in zip(solvers, self._forces(t), strict=True):
            with _blaming(solver):
                step = min(step, solver.own_step(force))
        if encounters and encounters.steering.any():
            peaks = solvers[0].comm.allgather([rho.max(initial=0) for rho in self.densities])
            speeds = [solver.fastest for solver in solvers]
            step = min(step, encounters.longest_step(np.max(peaks, axis=0).tolist(), speeds))
        if self._reactions is not None:
            step = min(step, self._reactions.longest_duration(self.densities, t))
        return step

    def take(self, t: float, dt: float, is_reversed: bool) -> float:
        """Step by `dt` or less, and return by how much. A failure leaves all as they were."""
        solvers = self._solvers
        for solver in solvers:
            with _blaming(solver):
                dt = solver.followed(dt)
        if self._reactions is not None:
            dt = self._reactions.followed(self.densities, t, dt)
        try:
            for solver in solvers:
                solver.begin()
            self._grow(t, dt / 2)
            self._push(t, dt / 2)
            self._collide(t, dt / 2, steer_first=False)
            for index in range(len(solvers))[:: -1 if is_reversed else 1]:
                self._meet([index], t)
                with _blaming(solvers[index]):
                    solvers[index].transport(t, dt)
                self._known.pop(index, None)
            self._collide(t + dt, dt / 2, steer_first=True)
            self._push(t + dt / 2, dt / 2)
            self._grow(t + dt / 2, dt / 2)
            for solver in solvers:
                with _blaming(solver):
                    solver.check(t + dt)
            for solver in solvers:
                solver.accept(dt)
        finally:
            for solver in solvers:
                solver.end()
            self._known.clear()
        return dt

    def meet(self, t: float) -> None:
        """Show each population the others, as they now are."""
        self._known.clear()
        self._meet(range(len(self._solvers)), t)
        if self._drift is not None:
            velocity = self._drift.velocity(self.densities)
            for solver in self._solvers:
                solver.downhill = velocity

    @property
    def densities(self) -> list[Array]:
        for index, solver in enumerate(self._solvers):
            if index not in self._known:
                self._known[index] = solver.density()
        return [self._known[index] for index in range(len(self._solvers))]

    def _forces(self, t: float) -> Sequence[Array | None]:
        if self._encounters and self._encounters.steering.any():
            return self._encounters.forces(self.densities, t)
        return [None] * len(self._solvers)

    def _meet(self, which: Sequence[int], t: float) -> None:
        if (encounters := self._encounters) is None:
            return
        for index in which:
            solver, lengths = self._solvers[index], None
            if any(field.what != "density" for field in solver.medium.company.values()):
                currents = [each.moments()[1] for each in self._solvers]
                lengths = (
                    lengths_of(encounters.target(index, currents)),
                    lengths_of(currents[index]),
                )
            self._show(index, lengths, t)

    def _show(self, index: int, lengths: tuple[Array, Array] | None, t: float) -> None:
        solver, encounters = self._solvers[index], self._encounters
        if encounters and (fields := solver.medium.company):
            solver.nodal_medium.meet(
                [encounters.company(index, fields, self.densities, lengths, t)]
            )

    def _grow(self, t: float, dt: float) -> None:
        if self._reactions is not None:
            densities = self.densities
            for index, change in self._reactions.changes(densities, t, dt).items():
                self._solvers[index].grow(densities[index], change, t)
            self._known.clear()

    def _push(self, t: float, dt: float) -> None:
        if self._drift is not None:
            moved = self._drift.step([solver.padded for solver in self._solvers], t, dt)
            for solver, f, passed in zip(self._solvers, *moved, strict=True):
                solver.padded[:] = f
                solver.passed += passed
            self._known.clear()

    def _collide(self, t: float, duration: float, steer_first: bool) -> None:
        solvers, encounters = self._solvers, self._encounters
        if encounters is None:
            return solvers[0].collide(t, duration, steer_first)
        forces, rho, own, seen = self._forces(t), {}, {}, [np.zeros(0)] * len(solvers)
        for index, solver in enumerate(solvers):
            if encounters.followed[index] or (solver.kin and solver.kin.follows_others):
                rho[index], own[index] = solver.moments()
                seen[index] = own[index] + solver.polar_excess(own[index], t, duration)
        for index, (solver, force) in enumerate(zip(solvers, forces, strict=True)):
            others = lengths = None
            if solver.kin and solver.kin.follows_others:
                # Its own current is turned onto the target, and goes on changing from there. So
                # a step is implicit in that, and explicit in the angle between the two.
                target = encounters.target(index, seen)
                least = _LEAST_ORDER * rho[index]
                lengths = lengths_of(target), np.maximum(lengths_of(seen[index]), least)
                scale = np.divide(*lengths[::-1], out=0 * least, where=lengths[0] > 0)
                others = scale[..., None] * target - own[index]
            self._show(index, lengths, t)
            with _blaming(solver):
                solver.collide(t, duration, steer_first, force, others)


def _blaming(solver: "KineticSolver") -> AbstractContextManager[None]:
    return blaming(solver.kin.name) if solver.kin and solver.mingles else nullcontext()
