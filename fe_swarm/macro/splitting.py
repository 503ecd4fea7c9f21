"""Strang's splitting of diffusion and growth from two steps of the transport."""

import math
from collections.abc import Iterable
from typing import Any

from fe_swarm.arrays import Array
from fe_swarm.forcing.growth import Growth
from fe_swarm.macro.backend import Backend, Tally
from fe_swarm.macro.transport import StepTooLongError, Transport


class Splitting:
    """The costlier parts sit in the middle, unless a wall is `anchored`.

    Transport takes such a wall for a mirror, so the step then ends with the diffusion.
    """

    def __init__(self, diffusion: Any, growth: Growth | None, anchored: bool) -> None:
        self._diffusion, self._growth, self._anchored = diffusion, growth, anchored

    def longest_step(
        self, qs: Iterable[Array], t: float, densest: float, fastest: float, thin: float
    ) -> float:
        """Of each of the two transport steps. `thin` is that of the thinnest cells."""
        step = math.inf
        if self._diffusion is not None:
            step = max(thin, self._diffusion.crossing_time(densest) / 2)
        for q in qs:
            if self._diffusion is not None:
                step = min(step, self._diffusion.longest_step(q, densest, fastest))
            if self._growth is not None:
                step = min(step, self._growth.longest_step(q[..., 0], t) / 2)
        return step

    def followed(self, qs: Iterable[Array], t: float, dt: float) -> float:
        growth = self._growth
        return dt if growth is None else min(growth.followed(q[..., 0], t, dt) for q in qs)

    def step(
        self,
        transport: Transport,
        backend: Backend,
        state: Array,
        t: float,
        dt: float,
        densest: float,
        fastest: float,
        tally: Tally,
    ) -> Array:
        def move(state: Array, t: float) -> Array:
            return transport.step(state, t, dt / 2, fastest, tally)

        def rest(state: Array, t: float, duration: float, densest: float) -> Array:
            nonlocal fastest
            result = transport.spares(1, state)[0]
            backend.write(result, self._rest(backend.read(state), t, duration, densest, tally))
            result = transport.settle(result, t, 0.0)
            if self._growth is not None:  # which may have made the waves faster
                fastest = max(fastest, transport.fastest(transport.densities))
                if dt / 2 > 1.2 * transport.longest_step(fastest, t):
                    raise StepTooLongError(f"the source is too strong to follow at t = {t:.6g}")
            return result

        if self._anchored:
            state = move(move(rest(state, t, dt / 2, densest), t), t + dt / 2)
            return rest(state, t + dt / 2, dt / 2, transport.densities.densest)
        state = move(state, t)
        return move(rest(state, t, dt, transport.densities.densest), t + dt / 2)

    def _rest(self, q: Array, t: float, dt: float, densest: float, tally: Tally) -> Array:
        def grow(q: Array, t: float, dt: float) -> Array:
            if self._growth is not None:
                q, born = self._growth.step(q, q[..., 0], t, dt)
                tally.born += born
            return q

        if self._diffusion is None:
            return grow(q, t, dt)
        q, left = self._diffusion.step(grow(q, t, dt / 2), t, dt, densest)
        tally.passed += left
        return grow(q, t + dt / 2, dt / 2)
