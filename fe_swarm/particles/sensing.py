"""Turns agents by a rule that senses the current, a medium or their neighbours' axis.

As in `any_rule`, a step has half the turning, the noise and the other half, with the angle held as
u. Here each agent has weights of its own for the turning's terms, so u moves by the midpoint rule.
"""

from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.models.formula import Cues
from fe_swarm.models.limit import VACUUM
from fe_swarm.models.medium import Medium
from fe_swarm.models.response import Response
from fe_swarm.particles import headings as laws
from fe_swarm.particles.any_rule import ACCURATE, SETTLED, between, place, place_and_kick, target_of
from fe_swarm.particles.chance import Stream, normal, stream
from fe_swarm.particles.chunks import LEAST, in_chunks
from fe_swarm.particles.methods import Method, Seen
from fe_swarm.particles.swarm import CHUNK, GONE, Agents
from fe_swarm.particles.turning import spread_of
from fe_swarm.particles.vectors import Axes, fused, inline, kernel, load, store
from fe_swarm.state.initial import Spread
from fe_swarm.state.local import Local

_COLUMNS = 1024
_BLOCK = 32 * CHUNK
"""So many agents' rates stay in the cache while NumPy works on them."""
_ACROSS = 0.1
"""An agent flies at most this share of the distance over which its speed changes, in a step."""


class Turns(NamedTuple):
    """A column for each agent of a block."""

    weights: Array
    noise: Array
    briskness: Array


class _Scratch(NamedTuple):
    parts: Array
    times: Array
    spreads: Array
    kicks: Array
    targets: Array
    us: Array
    sines: Array


def _scratch() -> _Scratch:
    times, spreads, us, sines = np.empty((4, CHUNK))
    kicks, targets = np.empty((2, 3, CHUNK))
    return _Scratch(np.empty(CHUNK, np.int64), times, spreads, kicks, targets, us, sines)


class SensingMethod(Method):
    """`inside` is any point of the arena. It stands in for the places of periodic images."""

    has_fixed_order = False

    def __init__(self, response: Response, medium: Medium, start: Spread, inside: Array) -> None:
        self._response, self._medium, self._start, self._inside = response, medium, start, inside
        self.axes, self.of_rods = tuple(range(response.dim)), response.process.nematic
        u = np.linspace(1e-9, 1 - 1e-9, _COLUMNS + 1)
        # How fast each term moves u.
        self._slopes = -response.terms.shapes(2 * np.arctan2(u, 1 - u)) * (u**2 + (1 - u) ** 2) / 2
        self._prepared: Array | None = None

    def prepare(self, medium: Array, widths: Array) -> None:
        """Set the `pace`, `speed`, `spin` and `flight`, from the medium at the cells' vertices."""
        if medium is self._prepared:
            return
        response, start, self._prepared = self._response, self._start, medium
        medium = (
            medium.reshape(len(medium), len(widths), -1) if len(medium) else np.zeros((0, 1, 1))
        )
        usual = Cues(start.typical, start.typical, medium)
        weights, noise = response.rates(usual)
        terms = weights.reshape(len(weights), -1)
        self.pace = ACCURATE / response.terms.briskness(terms, noise.ravel(), response.dim).max()
        self.spin = float(np.abs(np.nan_to_num(response.spin.at(usual))).max())
        rho = np.array([start.typical / 8, start.typical, start.densest])[:, None, None]
        speeds = np.array([response.speed_at(Cues(rho, s * rho, medium)) for s in (0, 1)])
        self.speed, steps = float(speeds.max()), np.ptp(speeds, axis=-1)
        self.flight = _ACROSS * self.speed / float((steps / widths).max() + 1e-300)

    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, seen: Seen) -> Array | None:
        response, gone = self._response, agents.cell[:size] == GONE
        x, company, self.error = agents.x[:, :size], seen.company, None
        if company is not None and company.size:  # those that are gone must not be at fault
            company[:, gone] = np.nan_to_num(company[:, [gone.argmin()]], nan=self._start.typical)
        try:
            x = np.where(gone, self._inside[:, None], x) if len(self._medium) and gone.any() else x
            medium = self._medium.at(x, seen.t + seen.dt / 2, company)
        except Exception as error:  # the user's field may raise anything
            assert self._prepared is not None
            self.error, medium = error, np.repeat(self._prepared[:, :1], size, axis=1)
        speeds = np.empty(size) if response.behaviour.varies else None

        def block(rows: slice) -> str:
            cues = self._cues(seen, sums, medium, gone, rows)
            weights, noise = response.rates(cues)
            weights, noise = np.array(weights, order="C"), np.array(noise)
            turns = Turns(weights, noise, response.terms.briskness(weights, noise, response.dim))
            turning = (self._slopes, turns, seen.time, _scratch(), rows.start)
            _turn(self.axes, agents, sums, key, *turning)
            if callable(response.behaviour.spin):
                _spin(agents.heading[:, rows], seen.dt * np.nan_to_num(response.spin.at(cues)))
            if speeds is not None:
                speeds[rows] = response.speed_at(cues)
            return response.fault(cues, x[:, rows])

        def blocks(first: int, last: int) -> list[str]:
            return [block(slice(i, min(i + _BLOCK, last))) for i in range(first, last, _BLOCK)]

        faults = [fault for part in in_chunks(blocks, size, LEAST) for fault in part if fault]
        self.error = self.error or (InputError(faults[0]) if faults else None)
        return speeds

    def _cues(self, seen: Seen, sums: Array, medium: Array, gone: Array, rows: slice) -> Cues:
        typical = self._start.typical
        current: Array | float = 0.0
        if seen.rho is None:
            return Cues(np.full(rows.stop - rows.start, typical), current, medium[:, rows])
        rho = np.where(gone[rows], typical, np.maximum(seen.rho[rows], VACUUM * typical))
        if seen.others is not None:
            lengths = np.sqrt(sum(part * part for part in sums[:, rows]))
            current = rho * np.where(gone[rows], 0.5, lengths / np.fmax(seen.others[rows], 1))
        return Cues(rho, current, medium[:, rows])

    def _settled(self, local: Local, company: Array | None = None) -> Cues:
        rho = local.rho.clip(min=VACUUM * self._start.typical)
        medium = self._medium.at(local.x, local.t, company)
        if local.order is not None:
            return Cues(rho, rho * local.order, medium)
        if not self._response.of_current:
            return Cues(rho, 0.0, medium)
        return self._response.settled(rho, medium)

    def speed_at(self, cues: Cues) -> Array:
        rho = np.maximum(cues.rho, VACUUM * self._start.typical)
        return self._response.speed_at(cues._replace(rho=rho))

    def speed_of(self, local: Local, company: Array | None = None) -> Array:
        return self.speed_at(self._settled(local, company))

    def _scatter(self, random: np.random.Generator, local: Local) -> Array:
        pulls = self._response.rates(self._settled(local)).pulls
        return laws.drawn(random, local.omega, pulls, self._response.terms.integrals)


def _spin(headings: Array, angles: Array) -> None:
    turned = (headings[0] + 1j * headings[1]) * np.exp(1j * angles)
    headings[:] = turned.real, turned.imag


@kernel
def _turn(
    axes: Axes,
    agents: Agents,
    sums: Array,
    key: Stream,
    slopes: Array,
    turns: Turns,
    time: float,
    scratch: _Scratch,
    offset: int,
) -> None:
    """For the agents of `turns`, from the column `offset`. A long step is cut into parts."""
    dim, headings, parts = len(axes), agents.heading, scratch.parts
    for begin in range(0, len(turns.noise), CHUNK):
        count, first = min(CHUNK, len(turns.noise) - begin), offset + begin
        least, most = 2**30, 1
        for n in range(count):
            noise = turns.noise[begin + n]
            # After this time the noise has made it forget its heading.
            whole = min(time, SETTLED / noise)
            parts[n] = min(
                1 + np.int64(whole * turns.briskness[begin + n] / (1.25 * ACCURATE)), 999
            )
            scratch.times[n] = min(whole / parts[n], 1.25 * ACCURATE / turns.briskness[begin + n])
            scratch.spreads[n] = spread_of(2 * noise * scratch.times[n], dim)
            least, most = min(least, parts[n]), max(most, parts[n])
        for part in range(most):
            for n in range(count):
                if part < parts[n]:
                    state = stream(key + np.uint64(part), agents.number[first + n])
                    for axis in range(1 if dim == 2 else 3):
                        state, kick = normal(state)
                        scratch.kicks[axis, n] = scratch.spreads[n] * kick
                    if part >= least:
                        _part(axes, headings, sums, scratch, slopes, turns, begin, first, n, n + 1)
            if part < least:
                _part(axes, headings, sums, scratch, slopes, turns, begin, first, 0, count)


@inline
def _moved(
    slopes: Array, weights: Array, column: int, start: float, u: float, time: float
) -> float:
    """From `start`, at the rate that it has at `u`. An agent that reaches an end stays there."""
    rate = 0.0
    for term in range(len(weights)):
        rate += weights[np.uint64(term), column] * between(slopes, term, u * _COLUMNS)
    return min(max(start + time * rate, 0.0), 1.0)


@fused
def _part(
    axes: Axes,
    headings: Array,
    sums: Array,
    scratch: _Scratch,
    slopes: Array,
    turns: Turns,
    begin: int,
    first: int,
    start: int,
    stop: int,
) -> None:
    dim, weights = len(axes), turns.weights
    _, times, _, kicks, targets, us, sines = scratch
    for half in range(2):
        for k in range(start, stop):
            n, i = np.uint64(k), np.uint64(first + k)
            heading = load(headings, i, dim)
            target = target_of(load(sums, i, dim), heading)
            store(targets, n, target, dim)
            us[n], sines[n] = place(heading, target)
        for k in range(start, stop):
            n, column = np.uint64(k), np.uint64(begin + k)
            middle = _moved(slopes, weights, column, us[n], us[n], times[n] / 4)
            us[n] = _moved(slopes, weights, column, us[n], middle, times[n] / 2)
        place_and_kick(axes, headings, kicks, targets, us, sines, not half, first, start, stop)
