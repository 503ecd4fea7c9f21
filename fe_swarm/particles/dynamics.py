"""One time step of one realisation."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models.behaviour import Behaviour
from fe_swarm.particles import neighbours, turning
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.bins import Bins
from fe_swarm.particles.chunks import in_chunks
from fe_swarm.particles.density import Gauge
from fe_swarm.particles.inflow import AgentInflow, Arrivals
from fe_swarm.particles.methods import Method, key
from fe_swarm.particles.motion import move
from fe_swarm.particles.population import Population
from fe_swarm.particles.repulsion import repulsion
from fe_swarm.particles.sight import screens
from fe_swarm.particles.swarm import Swarm

_POTENTIAL_INTEGRAL = {2: math.pi / 6, 3: 2 * math.pi / 15}
"""Of φ = (1 − |x|)² over the unit ball."""


class Sensed(NamedTuple):
    """The densities that the agents met in a step, and what the source did."""

    pressed: float = 0.0
    """The greatest that repulsion saw."""
    lowest: float = math.inf
    densest: float = 0.0
    born: int = 0
    """Less those who died."""
    fault: Exception | None = None
    """Why births and deaths were left out of the step, if they were."""


class Dynamics:
    def __init__(
        self,
        arena: Arena,
        method: Method,
        behaviour: Behaviour,
        inflow: AgentInflow,
        population: Population | None,
        count: int,
        mass_each: float,
        epsilon: float,
        radius: float,
        repulsion_radius: float,
    ) -> None:
        mesh, push = arena.mesh, behaviour.push
        self._spin, self.inflow = behaviour.spin, inflow
        self._arena, self._method, self._epsilon = arena, method, epsilon
        self._radius, self._repulsion_radius = radius, repulsion_radius
        self.diffusion, self._alpha = (push.diffusion, push.alpha) if push else (0.0, 0.0)
        reach = max(radius, repulsion_radius * (self.diffusion > 0))
        self.bins = Bins(mesh, reach, count, method.curvature_spread > 0)
        self._screens = screens(arena, mesh.exterior, self.bins, radius, hiding_only=True)
        self._varies, self.population = behaviour.varies, population
        sensing = behaviour.varies or population is not None
        self._gauge = Gauge(arena, self.bins, radius, mass_each) if sensing else None
        if self.diffusion:
            mirrors = np.setdiff1d(mesh.exterior, arena.exits)  # beyond an exit nobody pushes back
            self._mirrors = screens(arena, mirrors, self.bins, repulsion_radius, hiding_only=False)
        # Σφ times this is the smoothed density, so that Φ tends to phi0 ρ whatever the radius.
        self._density_unit = mass_each / (
            _POTENTIAL_INTEGRAL[mesh.dim] * repulsion_radius**mesh.dim
        )
        self._force = self._steered = np.zeros((0, 0, 0))
        self._strongest = 0.0

    def steer(self, force: Array) -> None:
        """Take the force at the vertices of the cells, for the steps to come."""
        if force is not self._steered:
            self._steered, self._force = force, np.array(force, order="C")
            self._strongest = np.abs(force).max(initial=0)

    def accurate_step(self, densest: float) -> float:
        """Turning towards the push carries waves of density, as short as the repulsion's radius."""
        speed = self._method.speed
        steering = 10 * (self._strongest + abs(self._spin))
        waves = (
            8 * math.sqrt(self._alpha * self.diffusion * densest * speed) / self._repulsion_radius
        )
        return 1 / max(
            1 / (self._method.pace * self._epsilon), speed / self._radius, steering, waves
        )

    def stable_step(self, densest: float) -> float:
        """Repulsion is explicit, and diffuses the shortest waves at a rate of about 14 Dρ/r²."""
        rate = 14 * self.diffusion * densest / self._repulsion_radius**2
        return 1 / rate if rate else math.inf

    def sense(self, swarm: Swarm) -> tuple[Array, Array | None]:
        """Sort the swarm. Gives the sums of the neighbours' headings in scratch space, and, if it
        matters, the density around each agent.
        """
        bins = self.bins
        bins.sort(swarm)
        crowds = np.empty(swarm.size) if self._gauge else None
        headings = swarm.agents.heading
        sums = neighbours.sums(bins, self._screens, swarm, self._radius, headings, crowds)
        if self._gauge is None or crowds is None:
            return sums, None
        return sums, self._gauge.densities(swarm, crowds)

    def pushes(self, swarm: Swarm) -> tuple[Array, float]:
        """For a sorted swarm: −μ∇Φ in scratch space, and the greatest smoothed density."""
        if not self.diffusion:
            return self.bins.spare.agents.x, 0.0
        strength = self.diffusion * self._density_unit
        pushes, crowd = repulsion(self.bins, self._mirrors, swarm, self._repulsion_radius, strength)
        return pushes, crowd * self._density_unit

    def arrivals(
        self, swarm: Swarm, random: np.random.Generator, t: float, dt: float
    ) -> list[Arrivals]:
        """Those who can be known before the agents have sensed the density."""
        groups = self.inflow.from_outside(random, t, dt)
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
    ) -> Sensed:
        """Turn, move, and then be born or die. Those who cross a door are counted in `left`."""
        method, simplices, axes = self._method, self._arena.simplices, self.bins.axes
        sums, rho = self.sense(swarm)
        pushes, pressed = self.pushes(swarm)
        agents, size, sensed = swarm.agents, swarm.size, Sensed(pressed)
        turnover = None
        if self.population is not None and rho is not None:
            try:
                turnover = self.population.turnover(swarm, rho, random, t + dt / 2, dt)
            except Exception as error:  # the user's source may raise anything
                sensed = sensed._replace(fault=error)
        rho = rho if self._varies else None
        if rho is not None:
            lowest, densest = np.fmin.reduce(rho, initial=np.inf), np.fmax.reduce(rho, initial=0)
            sensed = sensed._replace(lowest=float(lowest), densest=float(densest))
        speeds = method.turn(agents, size, sums, key(random), dt / self._epsilon, rho)
        if self._spin:
            in_chunks(partial(turning.spin, agents.heading, self._spin * dt), size)
        alpha = self._alpha * (self.diffusion > 0)
        if alpha or len(self._force):
            pulls = (pushes, alpha, simplices.frames, self._force)
            in_chunks(partial(turning.steer, axes, agents, *pulls, dt), size)
        velocities, flight = agents.heading, method.speed * dt
        if speeds is not None:
            arrivals = arrivals + self.inflow.copies(random, swarm, speeds, dt)
            velocities, flight = sums, dt
            np.multiply(agents.heading[:, :size], speeds, out=velocities[:, :size])
        if self.diffusion:
            move(axes, simplices, agents, pushes, dt, False, left, 0, size)
        move(axes, simplices, agents, velocities, flight, True, left, 0, size)
        for group, reach, doors in arrivals:  # each has crossed at some moment of the step
            np.subtract.at(left, doors, 1)
            columns = swarm.add(group)
            self.bins.spare.reserve(swarm.size)
            steps = self.bins.spare.agents.x
            steps[:, columns] = group.heading * random.random(len(reach)) * reach
            move(axes, simplices, swarm.agents, steps, 1.0, True, left, columns.start, columns.stop)
        return sensed if turnover is None else sensed._replace(born=turnover.apply(swarm))
