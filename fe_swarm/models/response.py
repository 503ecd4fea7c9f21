"""How the agents of a rule respond to their cues, and the order in which they settle.

A uniform swarm of order c senses the current ρc. It is in equilibrium if the headings that this
current brings about have the order c again (Degond, Frouvelle and Liu, 2013).
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.errors import position
from fe_swarm.models.behaviour import Behaviour, Turning
from fe_swarm.models.formula import Cues, Formula, Path, constant
from fe_swarm.models.terms import Terms

_ORDERS = np.append(1e-7, np.linspace(0, 1, 49)[1:])
"""Between these, the greatest order that reproduces itself is looked for."""
_BATCH = 2000
CLOGGING = (
    "rho * speed falls as rho rises, at densities that the run has. Ripples as short as the cells "
    "grow there, so the answer depends on the mesh; use particles, whose radius cuts them off"
)


class Rates(NamedTuple):
    """What some agents do. The `weights` of the turning's terms have those along a first axis."""

    weights: Array
    noise: Array

    @property
    def pulls(self) -> Array:
        """The equilibrium is exp(−Σ pull × the integral of its shape)."""
        return self.weights / self.noise


class Response:
    def __init__(self, behaviour: Behaviour, dim: int) -> None:
        process = behaviour.process
        assert isinstance(process, Turning)
        self.behaviour, self.process, self.dim = behaviour, process, dim
        self.terms = Terms(process.rate, len(behaviour.medium), process.nematic)
        self.speed, self.spin = (
            part if isinstance(part, Formula) else constant(name, part)
            for name, part in (("speed", behaviour.speed), ("spin", behaviour.spin))
        )
        self.parts = (process.rate, process.noise, self.speed, self.spin)
        self._thresholds: dict[bytes, float] = {}
        self._last = b"", np.zeros(1)
        self.of_current = any(part.of_current for part in self.parts)
        self.of_density = any(part.of_density for part in self.parts)

    def rates(self, cues: Cues) -> Rates:
        """Where the rule is out of its range, which `fault` tells, they are harmless numbers."""
        weights, noise = self.terms.weights(cues), self.process.noise.at(cues)
        if not (math.isfinite(weights.sum() + noise.sum()) and noise.min(initial=1) > 0):
            weights = np.nan_to_num(weights, posinf=0, neginf=0)
            noise = np.where((noise > 0) & (noise < math.inf), noise, 1.0)
        return Rates(weights, np.broadcast_to(noise, weights.shape[1:]))

    def speed_at(self, cues: Cues) -> Array:
        speed = self.speed.at(cues)
        return np.where((speed > 0) & (speed < math.inf), speed, 0.0)

    def fastest(self, cues: Cues) -> Array:
        """A bound on the speed of agents, and of ripples in what their speed depends on."""
        still = (0.0,) * len(cues.medium)
        found = self.speed_at(cues)
        ripples = [Cues(cues.rho, 0.0, still), Cues(0.0, cues.current, still)]
        for i in self.behaviour.company:
            ripples.append(Cues(0.0, 0.0, (*still[:i], cues.medium[i], *still[i + 1 :])))
        for along in ripples:
            found = found + np.nan_to_num(np.abs(self.speed.slope_at(cues, along)), posinf=0)
        return found

    def clogs(self, cues: Cues) -> bool:
        """Whether ρv falls as ρ rises, for any of the cues. Then the shortest ripples grow."""
        if not self.speed.of_density:
            return False
        slope = self.speed.slope_at(cues, Cues(cues.rho, 0.0, (0.0,) * len(cues.medium)))
        return bool(np.any(slope < -1.001 * self.speed_at(cues)))

    def fault(self, cues: Cues, x: Array | None = None, of_medium_alone: bool = False) -> str:
        """Why the rule cannot be followed, if it cannot. The cues are those at points (dim, n)."""
        weights = self.terms.weights(cues)
        noise, speed, spin = (part.at(cues) for part in self.parts[1:])
        checks = {
            "a turning rate that is not finite": np.isfinite(weights).all(axis=0),
            "a noise that is not a positive number": (noise > 0) & (noise < math.inf),
            "a speed that is negative or not finite": (speed >= 0) & (speed < math.inf),
            "a spin that is not finite": np.isfinite(spin),
        }
        for part, (what, met) in zip(self.parts, checks.items(), strict=True):
            of_swarm = part.of_density or part.of_current
            if not (met.all() or (of_medium_alone and of_swarm)):
                return f"the rule has {what}{self.where(cues, int(np.argmin(met)), x, of_swarm)}"
        return ""

    def where(self, cues: Cues, index: int, x: Array | None, of_swarm: bool = True) -> str:
        """The end of a message about one of the points."""
        rho, current = (values.flat[index] for values in np.broadcast_arrays(*cues.flat())[:2])
        sensed = [f"the density is {rho:.4g}"] * self.of_density
        sensed += [f"the current is {current:.4g}"] * self.of_current
        place = "" if x is None else f" near {position(x[:, index])}"
        return place + (f", where {' and '.join(sensed)}" if sensed and of_swarm else "")

    def order(self, pulls: Array) -> Array:
        """That of the equilibrium: ⟨cos a⟩, or the nematic order of a nematic rule."""
        if self.terms.count == 1:
            return self._order_curve(np.arcsinh(pulls[0]).clip(-15, 15))
        return self._order_by_quadrature(pulls.reshape(len(pulls), -1)).reshape(pulls.shape[1:])

    def settled(self, rho: ArrayLike, medium: ArrayLike = ()) -> Cues:
        """The cues of a uniform swarm, with the greatest order that is stable there."""
        rho, *fields = np.broadcast_arrays(np.asarray(rho, dtype=float), *np.asarray(medium))
        if not (self.process.rate.of_current or self.process.noise.of_current):
            order = self.order(self.rates(Cues(rho, 0.0, fields)).pulls)
            return Cues(rho, rho * order.clip(min=0), fields)
        states = np.array([rho, *fields]).reshape(1 + len(fields), -1)
        states, places = np.unique(states, axis=1, return_inverse=True)
        if states.shape[1] == 1:  # a fit asks for each of its points many times
            if (key := states.tobytes()) != self._last[0]:
                self._last = key, self._stable_order(states)
            order = self._last[1]
        else:
            parts = np.array_split(states, 1 + states.shape[1] // (10 * _BATCH), axis=1)
            order = np.concatenate([self._stable_order(part) for part in parts])
        return Cues(rho, rho * order[places.ravel()].reshape(rho.shape), fields)

    def threshold(self, medium: ArrayLike = ()) -> float:
        """The least density at which a uniform swarm stays ordered, or else inf."""
        if (key := np.asarray(medium).tobytes()) not in self._thresholds:
            self._thresholds[key] = self._threshold(medium)
        return self._thresholds[key]

    def _threshold(self, medium: ArrayLike) -> float:
        low, high = 1e-30, 1e30  # in any units
        for first in (True, *[False] * 7):
            rho = np.geomspace(low, high, 3073 if first else 17)
            if not len(ordered := np.flatnonzero(self.settled(rho, medium).current > 0)):
                return math.inf
            if ordered[0] == 0:
                return 0.0
            low, high = rho[ordered[0] - 1 : ordered[0] + 1]
        return float(high)

    def aligns_in_disorder(self) -> bool:
        """Whether agents turn at all when there is no current."""
        ones = np.ones(len(self.behaviour.medium))
        return bool(self.terms.table.any() and self.terms.weights(Cues(1.0, 0.0, ones)).any())

    def excess(self, order: Array, rho: Array, *medium: Array) -> Array:
        """By what share the order that a swarm of this `order` tends to is greater."""
        return self.order(self.rates(Cues(rho, rho * order, medium)).pulls) / order - 1

    def _stable_order(self, states: Array) -> Array:
        from scipy.optimize.elementwise import find_root

        grows = self.excess(*np.broadcast_arrays(_ORDERS[:-1, None], *states)) > 0
        rows, order = grows.any(axis=0), np.zeros(states.shape[1])
        if rows.any():
            last = len(grows) - 1 - grows[::-1, rows].argmax(axis=0)
            ends = _ORDERS[last], _ORDERS[last + 1]
            found = find_root(self.excess, ends, args=tuple(states[:, rows]))
            order[rows] = np.where(np.isfinite(found.x), found.x, ends[1])
        return order

    @cached_property
    def _order_curve(self) -> Callable[[Array], Array]:
        """The order for one term, as a function of the arcsinh of its pull."""
        from scipy.interpolate import make_interp_spline

        places = np.linspace(-15, 15, 3001)
        orders = self._order_by_quadrature(np.sinh(places)[None])
        return make_interp_spline(places, orders, k=7)  # a fit needs its slope to be smooth too

    def _order_by_quadrature(self, pulls: Array) -> Array:
        integrals, weights, harmonic = self._quadrature
        found = []
        for part in np.array_split(pulls.T, 1 + pulls.shape[1] // _BATCH):
            exponent = part @ integrals
            # The harmonic has no mean, so the 1 may go. It would swamp a slight order.
            excess = np.expm1(exponent.min(axis=1, keepdims=True) - exponent)
            sharp = excess @ weights < -0.5
            excess[sharp] = np.exp(exponent[sharp].min(axis=1, keepdims=True) - exponent[sharp])
            found.append(excess @ (weights * harmonic) / (excess @ weights + ~sharp))
        return np.concatenate(found)

    @cached_property
    def _quadrature(self) -> tuple[Array, Array, Array]:
        """Gauss's points crowd towards the ends, where a narrow equilibrium lies."""
        points, weights = np.polynomial.legendre.leggauss(512 if self.terms.count == 1 else 96)
        a = (points + 1) * np.pi / (4 if self.process.nematic else 2)
        weights = weights * np.sin(a) ** (self.dim - 2)
        axial = (self.dim * np.cos(a) ** 2 - 1) / (self.dim - 1)
        harmonic = axial if self.process.nematic else np.cos(a)
        return self.terms.integrals(a), weights / weights.sum(), harmonic


class OrderedBranch(Path):
    """A path on which the current is that of a uniform swarm. `base` gives the other cues."""

    def __init__(self, response: Response, base: Path) -> None:
        self._response, self._base = response, base
        self._known: dict[tuple[bytes, tuple[int, ...]], Cues] = {}

    def at(self, rho: ArrayLike) -> Cues:
        rho = np.asarray(rho, dtype=float)
        if (key := (rho.tobytes(), rho.shape)) not in self._known:
            base = self._base.at(rho)
            fields = np.broadcast_arrays(rho, base.rho, *base.medium)[1:]
            recent = list(self._known.items())[-200:]
            self._known = dict([*recent, (key, self._response.settled(fields[0], fields[1:]))])
        return self._known[key]

    def threshold(self) -> float:
        return self._response.threshold(self._base.at(1.0).medium)

    def order(self, rho: Array) -> Array:
        rho = rho.clip(min=1e-100)
        return self._response.settled(rho).current / rho

    def slope(self, rho: ArrayLike) -> Cues:
        """The order follows the path so that its `excess` stays zero."""
        here, along, step = self.at(rho), self._base.slope(rho), 1e-5
        order, rho = (here.current / here.rho).clip(min=1e-7), np.asarray(rho)

        def excess(more_order: float, further: float) -> Array:
            base = self._base.at(rho * (1 + further))
            return self._response.excess(order * (1 + more_order), base.rho, *base.medium)

        by_order = (excess(step, 0) - excess(-step, 0)) / order
        by_path = (excess(0, step) - excess(0, -step)) / rho
        rise = along.rho * order - here.rho * by_path / np.where(by_order, by_order, np.inf)
        return along._replace(current=np.where(here.current > 0, rise, 0.0))


def response_of(behaviour: Behaviour, dim: int) -> Response:
    if dim not in behaviour.responses:
        behaviour.responses[dim] = Response(behaviour, dim)
    return behaviour.responses[dim]
