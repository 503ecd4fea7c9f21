"""Turns the populations after those that they follow, and away from those that they avoid.

It is split off from the transport, so the densities hold still and each node is on its own.
Populations that head the same way are left exactly as they are.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.rowwise import EVERYWHERE, rowwise
from fe_swarm.equations.programs import Programs, constants, state_of, structure
from fe_swarm.equations.system import TINY
from fe_swarm.forcing.encounters import Encounters
from fe_swarm.host.parallel import together
from fe_swarm.macro.solver import MacroSolver
from fe_swarm.macro.unknowns import density_of, join, momentum_of

_MOST_TURN = 0.8
"""The fastest rate of turning times the length of a step of the midpoint rule."""


def _turned(
    system: Any,
    dt: Expr,
    base: Expr,
    q: Expr,
    given: Expr,
    followed: Expr,
    force: Expr,
    *,
    follows: bool,
) -> Expr:
    """base + dt × the rate at q. `followed` has a density before its current, as q has."""
    state = state_of(system, len(force), ufl.as_vector([*q, *given]))
    current = ufl.as_vector(list(followed)[1:])
    target = current / ufl.sqrt(ufl.dot(current, current) + TINY**2) if follows else None
    return base + dt * join(0, system.drawn_to(state, target, force))


class Mingling:
    def __init__(self, members: Sequence[MacroSolver], encounters: Encounters) -> None:
        self._members, self._encounters = members, encounters
        self._follows = [bool(member.kin and member.kin.follows_others) for member in members]
        self._kernels: dict[Any, Callable[..., Array]] = {}
        self._steers = steers = encounters.steering
        self._turning = np.flatnonzero(steers | self._follows).tolist()
        """The populations that turn."""
        self._known: dict[int, tuple[Any, Callable[..., Array], Array]] = {}
        for index in self._turning:
            self._kernel(index)

    def __bool__(self) -> bool:
        return bool(self._turning)

    def step(self, qs: list[Array], t: float, dt: float) -> list[Array]:
        encounters, members = self._encounters, self._members
        forces = encounters.forces([density_of(q) for q in qs], t)
        orders = [m.equilibrium_order(density_of(q)) for m, q in zip(members, qs, strict=True)]
        excess = self._excess(qs, orders, t)

        def stage(step: float, base: list[Array], source: list[Array]) -> list[Array]:
            result, followed = list(base), self._followed(source, orders, excess)
            for i in self._turning:
                (kernel, k), given = self._kernel(i), members[i].scheme.given
                inputs = given(t + dt / 2) if given else None, followed.get(i), forces[i]
                present = [_NOTHING if values is None else values for values in inputs]
                result[i] = kernel(k, [step], base[i], source[i], *present).reshape(base[i].shape)
            return result

        count = math.ceil(dt * self._rate(forces) / _MOST_TURN) or 1
        for _ in range(count):
            qs = stage(dt / count, qs, stage(dt / count / 2, qs, qs))
        return qs

    def _rate(self, forces: list[Array | None]) -> float:
        rate = 0.0
        for i in self._turning:
            member, force = self._members[i], forces[i]
            pull = 0.0 if force is None else max(force.max(initial=0), -force.min(initial=0))
            pull += self._follows[i] / member.equations.epsilon
            rate = max(rate, pull * max(1, member.equations.system.c.turning))
        return self._members[0].comm.allreduce(rate, MPI.MAX)

    def _excess(self, qs: list[Array], orders: list[Any], t: float) -> dict[int, Array]:
        """What the radius adds to the current that each follows, besides its own viscosity."""
        encounters, found = self._encounters, {}
        if not (encounters.smooths and any(self._follows)):
            return {}
        currents = [
            np.asarray(c1)[..., None] * momentum_of(q) for c1, q in zip(orders, qs, strict=True)
        ]
        excess = [
            encounters.excess(current, t) if is_needed or follows else current
            for current, is_needed, follows in zip(
                currents, encounters.followed, self._follows, strict=True
            )
        ]
        for i in np.flatnonzero(self._follows).tolist():
            # Viscosity turns it by its own excess already, so that turn is taken off the target.
            target, own = encounters.target(i, currents), currents[i] + excess[i]
            more = encounters.target(i, excess)
            ratio = np.linalg.norm(target + more, axis=2) / (np.linalg.norm(own, axis=2) + TINY)
            found[i] = more - ratio[..., None] * excess[i]
        return found

    def _followed(
        self, qs: list[Array], orders: list[Any], excess: dict[int, Array]
    ) -> dict[int, Array]:
        rows = np.flatnonzero(self._follows)
        if not len(rows):
            return {}
        weights, states = self._encounters.follows[rows].copy(), np.array(qs)
        for i, c1 in enumerate(orders):
            if np.ndim(c1):
                states[i] *= c1[..., None]
            else:
                weights[:, i] *= c1
        sums = dict(zip(rows.tolist(), np.tensordot(weights, states, axes=1), strict=True))
        for i, more in excess.items():
            momentum_of(sums[i])[:] += more
        return sums

    def _kernel(self, index: int) -> tuple[Callable[..., Array], Array]:
        """With the constants of the population's present system."""
        member = self._members[index]
        system, scheme, dim = member.equations.system, member.scheme, member.mesh.cell_dim
        if index not in self._known or self._known[index][0] is not system:
            q, follows = (scheme.unknowns.size,), self._follows[index]
            shapes = (), q, q, (scheme.given_fields.size,), q, (dim,)
            present = scheme.given is not None, follows, self._steers[index]
            repeats = EVERYWHERE, EVERYWHERE, 1, 1, *(1 if each else EVERYWHERE for each in present)
            if (key := (structure(system), repeats)) not in self._kernels:
                program = Programs(system, dim)(_turned, *shapes, follows=follows)
                with together(member.comm):
                    (self._kernels[key],) = rowwise({"turned": (program, repeats)})
            self._known[index] = system, self._kernels[key], constants(system)
        return self._known[index][1:]


_NOTHING = np.zeros(4)
"""It stands for a vector or a state that is zero everywhere."""
