"""The collisions of a rule that senses the current, a medium or its neighbours' axis."""

from functools import partial

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.kinetic.directions import MOST, Directions
from fe_swarm.kinetic.fokker_planck import Rates, equilibria, fokker_planck
from fe_swarm.kinetic.operators import Operator, needed_for
from fe_swarm.models.formula import ANGLES, Cues
from fe_swarm.models.limit import VACUUM
from fe_swarm.models.response import CLOGGING, Response
from fe_swarm.models.tabulated import Profiles
from fe_swarm.state.initial import Spread


class SensingOperator(Operator):
    """Fokker–Planck, with the rule's weights, noise and speed evaluated at each node.

    The directions are chosen for the densities of `start`, in any of the `media` (fields, n).
    """

    def __init__(self, response: Response, start: Spread, media: Array, count: int | None) -> None:
        self._response, self._vacuum = response, VACUUM * start.typical
        speed, terms = response.behaviour.speed, response.terms
        self.speed = speed if isinstance(speed, float) else None
        self.fold = 2 if response.process.nematic else 1
        self._tables = terms.table, terms.integrals(ANGLES)
        rho = np.repeat([start.typical, start.densest], 3)[:, None]
        cues = Cues(rho, rho * np.tile([0.25, 0.5, 1], 2)[:, None], media[:, None])
        profiles = self._profiles(cues)
        sharpest = int(profiles.sharpness.argmax())
        if 0.8 * (needed := needed_for(profiles.sharpness[sharpest])) > MOST:
            raise InputError(
                f"the equilibrium is too narrow for {MOST} directions, the most that the kinetic "
                "level takes; raise the noise, or use the macro level or particles"
            )
        # Without polar order, the moments that a law is judged by would be all round-off.
        has_order = profiles.mean(np.cos(ANGLES))[sharpest] > 1e-3
        law = partial(profiles.equilibrium, sharpest) if has_order else _broad
        self.directions = Directions([law], needed, count)

    def cues(self, f: Array, medium: Array, others: Array | float = 0.0) -> Cues:
        grid = self.directions
        f, current = f[..., : grid.count], 0.0
        rho = np.maximum(f.sum(axis=-1) * grid.spacing, self._vacuum)
        if self._response.of_current:
            # Not by BLAS, whose round-off in a row depends on how many rows there are.
            sums = np.einsum("...k,ik->...i", f, self.aligned) + others
            current = np.hypot(sums[..., 0], sums[..., 1]) * grid.spacing
        return Cues(rho, current, medium.reshape(len(medium), *rho.shape))

    def collide(self, f: Array, time: float, others: Array, medium: Array) -> None:
        """The current that agents sense changes meanwhile, so a trial gives that at half time."""
        sensed = f
        if self._response.of_current:
            sensed = f.copy()
            self._relax(sensed, time / 2, others, self.cues(f, medium, others))
        self._relax(f, time, others, self.cues(sensed, medium, others))

    def _relax(self, f: Array, time: float, others: Array, cues: Cues) -> None:
        rates, noises = self._rates(cues)
        fokker_planck(f, self.aligned, noises, time, others, rates)

    def following(self, cues: Cues) -> float:
        return 2 * float(self._rates(cues)[0].briskness.max(initial=0))

    def equilibrium(self, rho: Array, omega: Array, medium: Array) -> Array:
        rates, noises = self._rates(self._response.settled(rho.clip(min=self._vacuum), medium))
        f = equilibria(self.directions.count, np.arctan2(omega[1], omega[0]), noises, rates)
        return f * rho[:, None] / self.directions.spacing

    def speed_at(self, cues: Cues) -> Array:
        return self._response.speed_at(cues)

    def warn_if_coarse(self, cues: Cues, comm: MPI.Comm) -> None:
        """The directions need not resolve the sparsest places."""
        rates, noises = self._rates(cues)
        crowded = cues.rho.ravel() > comm.allreduce(cues.rho.max(initial=0), MPI.MAX) / 20
        bounds, needed = crowded * rates.briskness / noises, 0
        if len(bounds) and 0.8 * needed_for(bounds.max()) > self.directions.count:
            node = bounds.argmax()
            rows = rates.weights[[node]] @ self._tables[0], noises[[node]]
            needed = needed_for(Profiles(*rows, 2).sharpness[0])
        needed = comm.allreduce(needed, MPI.MAX)
        if 0.8 * needed > (count := self.directions.count) and comm.rank == 0:
            message = f"the equilibrium now needs {needed} directions, and has {count}"
            self._tell_once("coarse", message)

    def warn_if_ill_posed(self, cues: Cues, comm: MPI.Comm) -> None:
        if not self._response.speed.of_density:
            return
        if comm.allreduce(self._response.clogs(cues), MPI.LOR) and comm.rank == 0:
            self._tell_once("ill-posed", CLOGGING)

    def _rates(self, cues: Cues) -> tuple[Rates, Array]:
        terms = self._response.terms
        weights, noises = self._response.rates(cues)
        weights, noises = weights.reshape(terms.count, -1), noises.ravel()
        briskness = terms.briskness(weights, noises, 2)
        return Rates(*self._tables, np.zeros(len(noises)), weights.T, briskness, self.fold), noises

    def _profiles(self, cues: Cues) -> Profiles:
        rates, noises = self._rates(cues)
        return Profiles(rates.weights @ self._tables[0], noises, 2)


def _broad(theta: Array) -> Array:
    return np.exp(np.cos(theta))
