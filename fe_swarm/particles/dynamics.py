"""One time step of one realisation."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models.behaviour import Behaviour
from fe_swarm.models.company import Company
from fe_swarm.particles import neighbours, turning
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.atlas import atlas_of
from fe_swarm.particles.axes import axes_near
from fe_swarm.particles.bins import Bins
from fe_swarm.particles.charted import ChartedBins
from fe_swarm.particles.chunks import in_chunks
from fe_swarm.particles.density import Gauge
from fe_swarm.particles.inflow import AgentInflow, Arrivals
from fe_swarm.particles.methods import Method, Seen, key
from fe_swarm.particles.motion import move
from fe_swarm.particles.repulsion import repulsion
from fe_swarm.particles.sight import screens
from fe_swarm.particles.swarm import Swarm
from fe_swarm.particles.turnover import Demography

_POTENTIAL_INTEGRAL = {2: math.pi / 6, 3: 2 * math.pi / 15}
"""Of φ = (1 − |x|)² over the unit ball."""


class Felt(NamedTuple):
    """What each agent senses at the start of a step. A step may overwrite it."""

    sums: Array
    """Of the headings that it follows."""
    rho: Array | None
    others: Array | None
    """These two are as in `Seen`."""
    pushes: Array | None = None
    """−μ∇Φ."""
    pressed: float = 0.0
    """The greatest density that repulsion saw."""
    force: Array | None = None
    """What it steers by, in avoiding others."""
    tension: float = 0.0
    """The greatest sum of the densities that are avoided, each times the size of its weight."""
    company: Mapping[Company, Array] = {}
    in_cells: Mapping[Company, Array] = {}
    """The same company, at some place in each cell."""


class Sensed(NamedTuple):
    """The densities that the agents met in a step, and what the source did."""

    pressed: float = 0.0
    tension: float = 0.0
    """These two are as in `Felt`."""
    lowest: float = math.inf
    densest: float = 0.0
    born: int = 0
    """Less those who died."""
    fault: Exception | None = None
    """Why the step left out births and deaths, or did not follow the rule, if so."""


class Dynamics:
    def __init__(
        self,
        arena: Arena,
        method: Method,
        behaviour: Behaviour,
        inflow: AgentInflow,
        demography: Demography | None,
        count: int,
        mass_each: float,
        epsilon: float,
        radius: float,
        repulsion_radius: float,
        mingles: bool,
    ) -> None:
        mesh, push = arena.mesh, behaviour.push
        self._spin = behaviour.spin if isinstance(behaviour.spin, float) else 0.0
        """One that varies is the method's to apply."""
        self.inflow, self._is_nematic = inflow, behaviour.is_nematic
        self._of_current = any(part.of_current for part in behaviour.formulas)
        self._arena, self._method, self._epsilon = arena, method, epsilon
        self._radius, self._repulsion_radius = radius, repulsion_radius
        self.diffusion, self._alpha = (push.diffusion, push.alpha) if push else (0.0, 0.0)
        reach = max(radius, repulsion_radius * (self.diffusion > 0 or mingles))
        sizes = reach, count, method.curvature_spread > 0
        self.bins: Bins
        if mesh.is_surface:
            charted = ChartedBins(atlas_of(arena, reach), *sizes)
            self.bins, self._frames = charted, charted.frames
        else:
            self.bins, self._frames = Bins(mesh, *sizes), arena.simplices.frames
        self.screens = screens(mesh.exterior, self.bins, radius, hiding_only=True)
        self._varies, self.demography = behaviour.varies, demography
        self._crowded = self._of_current or any(part.of_density for part in behaviour.formulas)
        sensing = self._crowded or demography is not None
        self._gauge = Gauge(arena, self.bins, radius, mass_each) if sensing else None
        if self.diffusion:
            mirrors = np.setdiff1d(mesh.exterior, arena.exits)  # beyond an exit nobody pushes back
            self.mirrors = screens(mirrors, self.bins, repulsion_radius, hiding_only=False)
        # Σφ times this is the smoothed density, so that Φ tends to phi0 ρ whatever the radius.
        dim = mesh.cell_dim
        self.density_unit = mass_each / (_POTENTIAL_INTEGRAL[dim] * repulsion_radius**dim)
        self._of_rule = list(behaviour.company.values())
        self._of_source = demography.source.company if demography else []
        self.company = list(dict.fromkeys([*self._of_rule, *self._of_source]))
        """What its rule and its source sense of other populations."""
        self._meets_inflow = bool(self._of_rule) and inflow.has_inlets
        self.needs_probes = self._meets_inflow or bool(self._of_source)
        self._force = self._steered = np.zeros((0, 0, 0))
        self._strongest = 0.0

    def steer(self, force: Array) -> None:
        """Take the force at the vertices of the cells, for the steps to come."""
        if force is not self._steered:
            self._steered, self._force = force, np.array(self.bins.flattened(force), order="C")
            self._strongest = np.abs(force).max(initial=0)

    def accurate_step(self, densest: float, tension: float) -> float:
        """Turning from a density carries waves, as short as the radius that it is sensed in."""
        speed = self._method.speed
        steering = 10 * (self._strongest + abs(self._spin) + self._method.spin)
        waves = (
            8 * math.sqrt(self._alpha * self.diffusion * densest * speed) / self._repulsion_radius
        )
        waves += 8 * math.sqrt(tension * speed) / self._repulsion_radius
        flying = speed / min(self._radius, self._method.flight or math.inf)
        return 1 / max(1 / (self._method.pace * self._epsilon), flying, steering, waves)

    def stable_step(self, densest: float) -> float:
        """Repulsion is explicit, and diffuses the shortest waves at a rate of about 14 Dρ/r²."""
        rate = 14 * self.diffusion * densest / self._repulsion_radius**2
        return 1 / rate if rate else math.inf

    def sense(self, swarm: Swarm) -> tuple[Array, Array | None, Array | None]:
        """Sort the swarm. Gives the sums of the neighbours' headings in scratch space, and the
        `rho` and `others` of `Seen`.
        """
        self.bins.sort(swarm)
        size, seen = swarm.size, swarm.in_view
        headings = swarm.flat.agents.heading[:, :size]
        crowds = np.zeros(size) if self._gauge else None

        def summed(values: Array) -> Array:
            return neighbours.sums(self.bins, self.screens, swarm, self._radius, values, crowds)

        if self._is_nematic:
            sums, own = self.bins.spare.agents.heading, headings if self._of_current else None
            in_view = seen.agents.heading[:, : seen.size]
            sums[:, :size] = axes_near(lambda values: summed(values)[:, :size], in_view, own)
        else:
            sums = summed(seen.agents.heading)
        if self._gauge is None or crowds is None:
            return sums, None, None
        others = crowds - 1 if self._of_current else None
        if others is not None:  # a lone agent senses no current, and so no direction
            if not self._is_nematic:
                sums[:, :size] -= headings
            sums[:, np.flatnonzero(~(others > 0))] = 0
        return sums, self._gauge.densities(swarm, crowds), others

    def pushes(self, swarm: Swarm) -> tuple[Array, float]:
        """For a sorted swarm: −μ∇Φ in scratch space, and the greatest smoothed density."""
        if not self.diffusion:
            return self.bins.spare.agents.x, 0.0
        strength = self.diffusion * self.density_unit
        pushes, crowds = repulsion(self.bins, self.mirrors, swarm, self._repulsion_radius, strength)
        return pushes, float(crowds.max(initial=0)) * self.density_unit

    def _felt_alone(self, swarm: Swarm) -> Felt:
        return Felt(*self.sense(swarm), *self.pushes(swarm))

    def arrivals(
        self, swarm: Swarm, random: np.random.Generator, t: float, dt: float
    ) -> list[Arrivals]:
        """Those who can be known before the agents have sensed the density."""
        groups = [] if self._meets_inflow else self.inflow.from_outside(random, t, dt)
        return groups + (
            [] if self._varies else self.inflow.copies(random, swarm, self._method.speed, dt)
        )

    def step(
        self,
        swarm: Swarm,
        random: np.random.Generator,
        t: float,
        dt: float,
        arrivals: list[Arrivals],
        left: Array,
        felt: Felt | None = None,
    ) -> Sensed:
        """Turn, move, and then be born or die. Those who cross a door are counted in `left`.

        Among other populations, it is told what its agents have `felt`.
        """
        method, bins = self._method, self.bins
        felt = felt or self._felt_alone(swarm)
        sums, rho, others = felt[:3]
        pushes = sums if felt.pushes is None else felt.pushes  # which is then never read
        agents, size, sensed = swarm.agents, swarm.size, Sensed(felt.pressed, felt.tension)
        turnover = None
        try:
            if self._meets_inflow:
                around = np.array([felt.in_cells[field] for field in self._of_rule])
                arrivals = arrivals + self.inflow.from_outside(random, t, dt, around)
            if self.demography is not None and rho is not None:
                known = ([at[c] for c in self._of_source] for at in (felt.company, felt.in_cells))
                turnover = self.demography.turnover(swarm, rho, random, t + dt / 2, dt, *known)
        except Exception as error:  # the user's source and boundary data may raise anything
            sensed = sensed._replace(fault=error)
        rho = rho if self._crowded else None
        if rho is not None:
            lowest, densest = np.fmin.reduce(rho, initial=np.inf), np.fmax.reduce(rho, initial=0)
            sensed = sensed._replace(lowest=float(lowest), densest=float(densest))
        company = np.array([felt.company[field] for field in self._of_rule])
        seen = Seen(dt / self._epsilon, t, dt, rho, others, company)
        flat = swarm.flat.agents
        speeds = method.turn(flat._replace(x=agents.x), size, sums, key(random), seen)
        sensed = sensed._replace(fault=sensed.fault or method.error)
        if self._spin:
            in_chunks(partial(turning.spin, flat.heading, self._spin * dt), size)
        alpha = self._alpha * (self.diffusion > 0)
        pull = (
            (pushes, alpha) if felt.force is None else (felt.force + alpha * pushes[:, :size], 1.0)
        )
        if pull[1] or len(self._force):
            pulls = (*pull, self._frames, self._force)
            in_chunks(partial(turning.steer, bins.axes, flat, *pulls, dt), size)
        bins.lifted(swarm, flat.heading, agents.heading)
        if speeds is not None:
            arrivals = arrivals + self.inflow.copies(random, swarm, speeds, dt)
        self._move(swarm, pushes, speeds, dt, left)
        self._let_in(swarm, arrivals, random, left)
        return sensed if turnover is None else sensed._replace(born=turnover.apply(swarm))

    def _move(
        self, swarm: Swarm, pushes: Array, speeds: Array | None, dt: float, left: Array
    ) -> None:
        agents, size = swarm.agents, swarm.size
        moved = partial(move, tuple(range(len(agents.x))), self._arena.simplices, agents)
        if self.diffusion:
            moved(self.bins.lifted(swarm, pushes), dt, False, left, 0, size)
        flight = self._method.speed * dt if speeds is None else dt
        moved(agents.heading, flight, True, left, 0, size, speeds)

    def _let_in(
        self, swarm: Swarm, arrivals: list[Arrivals], random: np.random.Generator, left: Array
    ) -> None:
        """Each has crossed at some moment of the step."""
        axes, simplices = tuple(range(len(swarm.agents.x))), self._arena.simplices
        for group, reach, doors in arrivals:
            np.subtract.at(left, doors, 1)
            span, flights = swarm.add(group), random.random(len(reach)) * reach
            moved = partial(move, axes, simplices, swarm.agents, swarm.agents.heading)
            moved(1.0, True, left, span.start, span.stop, flights)
