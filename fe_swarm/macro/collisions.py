"""Follows the order that a swarm loses in collisions, between snapshots too."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array, Expr
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.domain.tangents import facet_normals
from fe_swarm.equations.programs import Programs, constants
from fe_swarm.equations.system import TINY, Cell, Stage
from fe_swarm.equations.variables import State
from fe_swarm.errors import CollisionWarning, warn
from fe_swarm.macro.moments import ThreeMoments
from fe_swarm.macro.ordering import Ordering
from fe_swarm.macro.soh import OrderedSwarm
from fe_swarm.macro.unknowns import density_of, momentum_of

MUCH = 0.2
"""More than any of the three standard Riemann problems loses."""
_REPEATED = 2.0
"""Streams past obstacles and crowds at doors stay under 1.4. A closed tank soon passes this."""
_STRONG, _RESOLVED, _LASTING, _VISCOUS = 0.2, 0.22, 10, 0.01
"""Fronts wrinkle where a cell loses this share of its order and is no wider than this many εv, for
this many ε, unless the viscosity is this many εv². Measured on 25 Riemann problems."""


def is_due(steps: int) -> bool:
    """An entry costs about as much as a step, so they grow rarer. Steps may come in pairs."""
    return steps % next((gap for gap in (24, 12, 6) if steps >= 6 * gap), 2) == 0


def _regaining(system: ThreeMoments, stage: Stage, rho: Expr, length: Expr, thinness: Expr) -> Expr:
    """∂t |m| by alignment, taking a cell that has lost order to be troubled."""
    epsilon = Ordering(system).epsilon_in(Cell(stage, 1), rho, [0, 0], thinness)
    return (rho - length) / (system.relaxation_time(rho, length / (rho + TINY), epsilon) + TINY)


def _mass_flux(system: OrderedSwarm, q: State) -> Expr:
    """In a typical medium, since it is given none."""
    return system.flux_at(*system.primitive(q))[0]


class CollisionHistory:
    """`collided` is the order that the agents in the arena have lost and regained, per agent."""

    def __init__(self, scheme: Discretisation) -> None:
        self._space = scheme.space
        self._at_doors = scheme.doors.facets[:, 0]
        mesh = scheme.space.mesh
        self._normals = facet_normals(mesh, mesh.order, scheme.doors.codes).sum(axis=1)
        self._time, self._lowest, self._collided, self._greatest = np.inf, np.inf, 0.0, 0.0
        self._shocked = 0.0
        """For how long there has been a shock that wrinkles."""
        self._system: OrderedSwarm | None = None

    def enter(self, system: OrderedSwarm, qs: Iterable[Array], time: float, pooled: bool) -> None:
        """The present q of each run stands for the time since the last entry.

        `pooled` says that the user has asked for an average or an ensemble.
        """
        sums, shocked = self._sums(system, qs), self._shocked
        self._lowest, self._collided = self._until(sums, time)
        self._shocked += max(0.0, time - self._time) * (sums[4] > 0)
        if self._greatest <= _REPEATED < self._collided and not pooled:
            self._warn(
                f"by t = {time:.3g}, the swarm has collided again and again, at walls or with "
                "itself. A single snapshot of such flow may depend on the mesh and on the least "
                "change of the start. Take a time average (average_from) or an ensemble (runs); "
                "fe-swarm check (fs.check) tells whether you need to",
                CollisionWarning,
            )
        if (
            isinstance(system, ThreeMoments)
            and shocked <= _LASTING * system.epsilon < self._shocked
        ):
            self._warn(
                f"by t = {time:.3g} the flow has a strong shock, whose front wrinkles with epsilon "
                "and little or no radius, although that of the agents stays straight. Give a "
                f"radius of at least {system.epsilon * system.c.speed / 2:.2g}, or use the "
                "kinetic level",
                UserWarning,
            )
        self._time, self._greatest = time, max(self._greatest, self._collided)

    def _warn(self, message: str, kind: type[Warning]) -> None:
        if self._space.comm.rank == 0:
            warn(message, kind)

    def until(self, system: OrderedSwarm, qs: Iterable[Array], time: float) -> dict[str, float]:
        """The history up to the present `qs`. Asking does not change later answers."""
        lowest, collided = self._until(self._sums(system, qs), time)
        greatest = (
            {"collided": max(self._greatest, collided)} if isinstance(system, ThreeMoments) else {}
        )
        return {"coherence_min": lowest} | greatest

    def _until(self, sums: Array, time: float) -> tuple[float, float]:
        """The lowest coherence, and `collided`."""
        mass, ordered, regaining, leaving = sums[:4].tolist()
        if not mass > 0:
            return min(self._lowest, 1.0), self._collided
        duration = max(0.0, time - self._time)
        kept = math.exp(-duration * leaving / mass)  # where agents leave, others come
        collided = max(0.0, kept * self._collided + duration * regaining / mass)
        return min(self._lowest, ordered / mass), collided

    def _sums(self, system: OrderedSwarm, qs: Iterable[Array]) -> Array:
        """∫ρ, ∫|m|, the rate at which alignment adds to that, the rate at which mass leaves, and
        the number of cells in shocks that wrinkle.
        """
        space, sums = self._space, np.zeros(5)
        for q in qs:
            lengths = np.sqrt(np.einsum("cni,cni->cn", momentum_of(q), momentum_of(q)))
            rho, length = (space.mean_of(values) for values in (density_of(q), lengths))
            sums[:2] += space.measures @ rho, space.measures @ length
            if isinstance(system, ThreeMoments):
                regaining, mass_flux = self._programs(system)
                rows = np.flatnonzero(np.abs(rho - length) > 1e-9 * rho)
                rates = regaining(rho[rows], length[rows], 1 / space.widths[rows])[0]
                flux = mass_flux(q[self._at_doors].mean(axis=1).T).T
                leaving = np.sum(flux * self._normals, axis=1).clip(min=0).sum()
                wrinkling = self._wrinkling(system, rho, length)
                sums[2:] += space.measures[rows] @ rates, leaving, wrinkling
        space.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    def _programs(self, system: OrderedSwarm) -> list[Callable[..., Array]]:
        if system is not self._system:
            lower = Programs(system, system.law.dim)
            found = lower(_regaining, Stage, (), (), ()), lower(_mass_flux, State)
            self._system, self._bound = system, [partial(f, constants(system)) for f in found]
        return list(self._bound)

    def _wrinkling(self, system: ThreeMoments, rho: Array, length: Array) -> int:
        """Free flight gives agents a viscosity that keeps a front straight, and that ε lacks."""
        space, c, path = self._space, system.c, system.epsilon * system.c.speed
        if not (path and space.degree):
            return 0
        bare = np.maximum(c.viscosity, c.diffusion * rho) < _VISCOUS * path * c.speed
        # The fringe of a cloud has little order too, and is no shock.
        crowded = rho > space.total(rho**2) / (space.total(rho) + TINY) / 2
        strong = length < (1 - _STRONG) * rho
        return int(np.sum(bare & crowded & strong & (space.widths < _RESOLVED * path)))

    def state(self) -> Array:
        return np.array([self._time, self._lowest, self._collided, self._greatest, self._shocked])

    def restore(self, state: Array) -> None:
        self._time, self._lowest, self._collided, self._greatest, *rest = state.tolist()
        self._shocked = rest[0] if rest else 0.0  # earlier releases did not store it
