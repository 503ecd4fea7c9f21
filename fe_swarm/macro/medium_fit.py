"""The coefficients of the continuum limit in a medium that varies.

The equilibrium and the GCI depend on the density and the medium only through a few *dials*, such as
the noise. They are solved for over a box of those, and fitted by polynomials. With r the response
to each dial δ, the pressure's gradient is

    λ∇(ρv) + ρv Σ r∇δ + αDτ ρ∇ρ

The flux has the pressure λρv + αDτρ²/2, and the rest is a product with the dials' gradients.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.pointwise import Program, symbol
from fe_swarm.compiling.replay import Arithmetic, cut, depends_on
from fe_swarm.equations.system import clip
from fe_swarm.errors import InputError
from fe_swarm.macro.fitting import FitShape, Local
from fe_swarm.macro.polynomials import nested
from fe_swarm.models.behaviour import Behaviour, Turning
from fe_swarm.models.formula import Cues, Formula, Path
from fe_swarm.models.limit import Limit, limit_along
from fe_swarm.models.parts import MediumField

_SIZES = {0: (1,), 1: (13, 25), 2: (11, 19), 3: (9,)}
"""By the number of dials: the samples along each, which are tried in turn. Each costs a GCI."""
_TOLERANCES = {0: 0.0, 1: 1e-7, 2: 1e-6, 3: 1e-5}
_DEGREES = (0, 3, 5, 7, 9, 11, 15, 23)
"""Few degrees mean few kernels."""


class Dials:
    """The greatest pieces of the turning and the noise that are free of the angle and the current.

    On the ordered branch the current follows from the others, of which the density is the first.
    """

    def __init__(self, behaviour: Behaviour, dim: int) -> None:
        process, self._dim = behaviour.process, dim
        assert isinstance(process, Turning)
        a, rho, current, *medium = (symbol() for _ in range(3 + len(behaviour.medium)))
        self._on_branch = process.rate.of_current or process.noise.of_current
        is_kept, named = depends_on([a, current, *[rho] * self._on_branch]), dict[Expr, Expr]()
        parts = {
            part.name: cut(
                part.arithmetic(a, rho, current, *medium)[0],
                is_kept,
                lambda piece: named.setdefault(piece, symbol()),
            )
            for part in (process.rate, process.noise)
        }
        inputs = [a, rho, current, *named.values()]
        rate, noise = (Formula(name, part, inputs) for name, part in parts.items())
        turning = Turning(rate, noise)
        self._reduced = Behaviour(turning, k0=1.0, medium=(MediumField("", None),) * len(named))
        dials = [*[rho] * self._on_branch, *named]
        self.count, self.of_density = len(dials), list(map(depends_on([rho]), dials))
        if self.count not in _SIZES:
            raise InputError(
                f"the turning and the noise vary in {self.count} separate ways, and the continuum "
                f"limit is fitted for at most {max(_SIZES)}; give epsilon, or use the kinetic level"
            )
        self.program = Program.of(ufl.as_vector([*dials, 1.0]), [rho, *medium])
        """It gives the dials, and then a spare number."""

    def at(self, cues: Cues) -> Array:
        """Shape (dials, n)."""
        flat = np.broadcast_arrays(cues.rho, *cues.medium)
        return np.broadcast_to(self.program(*flat).T, (*flat[0].shape[::-1], self.count + 1)).T[:-1]

    def limit(self, point: Array, direction: Array) -> Limit:
        """The limit whose density 1 stands for the `point`, and 2 for that plus the `direction`."""
        path = _Line(point, direction, self._on_branch)
        return limit_along(
            self._reduced, self._dim, path, np.flatnonzero(path.slope(1).flat()).tolist()
        )


class _Line(Path):
    def __init__(self, point: Array, direction: Array, has_density: bool) -> None:
        self._point, self._direction = (
            values if has_density else np.append(first, values)
            for first, values in ((1.0, point), (0.0, direction))
        )

    def at(self, rho: ArrayLike) -> Cues:
        further = np.subtract(rho, 1)
        first, *rest = (p + further * d for p, d in zip(self._point, self._direction, strict=True))
        return Cues(first, 0.0, rest)

    def slope(self, rho: ArrayLike) -> Cues:
        return Cues(self._direction[0], 0.0, self._direction[1:])


class Functions[T](NamedTuple):
    """Those of the dials that are fitted. The response to each dial follows them."""

    c1: T
    c2: T
    spread: T
    turning: T
    following: T


class Side(NamedTuple):
    """The range of one dial, over which x = shift + scale/(δ + pole) runs from −1 to 1."""

    low: Any
    high: Any
    shift: Any
    scale: Any
    pole: Any


def _side(low: float, high: float, remoteness: float) -> Side:
    """A near pole suits a dial that spans decades, and a remote one makes x nearly linear."""
    pole = remoteness * ((low * high) ** 0.5 if low > 0 else 4 * (high - low)) - min(low, 0)
    scale = -2 * (low + pole) * (high + pole) / (high - low)
    return Side(low, high, 1 - scale / (high + pole), scale, pole)


class Series(NamedTuple):
    box: tuple[Side, ...]
    terms: tuple[Any, ...]
    """For each function, the terms of a `nested` polynomial."""
    greatest: Functions[float]
    error: float

    @property
    def cost(self) -> list[int]:
        return [len(terms) if self.box else 0 for terms in self.terms]


def fitted(dials: Dials, lows: Array, highs: Array) -> Series:
    """Raises `NoLimitError` if the rule has no limit somewhere in this box."""
    tolerance = _TOLERANCES[dials.count]
    boxes = [
        tuple(_side(*ends, remoteness) for ends in zip(lows.tolist(), highs.tolist(), strict=True))
        for remoteness in (1, 2, 4, 16)
    ]
    for size in _SIZES[dials.count]:
        points = itertools.product(*(_points(side, size) for side in boxes[0]))
        rows = [_sample(dials, np.array(point), highs - lows) for point in points]
        samples = np.reshape(np.transpose(rows), (-1, *[size] * dials.count))
        options = [_series(samples, boxes[0], box, tolerance) for box in boxes]
        best = min(options, key=lambda option: (max(option.error, tolerance), option.cost))
        if best.error <= tolerance:
            break
    return best


def _points(side: Side, count: int) -> Array:
    return side.scale / (chebyshev.chebpts1(count) - side.shift) - side.pole


def _series(
    samples: Array, sampled: tuple[Side, ...], box: tuple[Side, ...], tolerance: float
) -> Series:
    """The shortest series in the variables of a `box`, from samples at the points of another."""
    series, size = samples, samples.shape[-1] if box else 1
    analysis = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(size), size - 1))
    for old, new in zip(sampled, box, strict=True):
        moved = chebyshev.chebvander(
            old.shift + old.scale / (_points(new, size) + old.pole), size - 1
        )
        series = np.tensordot(series, analysis @ moved @ analysis, (1, 1))
    greatest = np.abs(samples).reshape(len(samples), -1).max(axis=1)
    # A response counts by the change that its dial makes, beside the pressure.
    sizes = [*np.maximum(greatest[:5], 1e-3), *(greatest[2] / (s.high - s.low) for s in box)]
    total, allowed = (
        np.indices(series.shape[1:]).sum(axis=0),
        [d for d in _DEGREES if d < max(size - 1, 1)],
    )
    errors = np.array(
        [np.abs(series * (total > d)).reshape(len(series), -1).sum(1) / sizes for d in allowed]
    )
    # The first three are in the flux, where each term costs most.
    degrees, error = [], 0.0
    for group in (errors[:, :3], errors[:, 3:]):
        row = np.append(np.flatnonzero(group.max(axis=1) <= tolerance), -1)[0]
        degrees += [allowed[row]] * group.shape[1]
        error = max(error, float(group[row].max()))
    powers = np.zeros((size, size))
    for k in range(size):
        powers[k, : k + 1] = chebyshev.cheb2poly([0] * k + [1])
    series = np.array([each * (total <= d) for each, d in zip(series, degrees, strict=True)])
    for _ in box:
        series = np.tensordot(series, powers, (1, 0))
    terms = tuple(_triangle(np.asarray(each), d) for each, d in zip(series, degrees, strict=True))
    return Series(box, terms, Functions(*greatest[:5].tolist()), error)


def _sample(dials: Dials, point: Array, spans: Array) -> list[float]:
    limits = [dials.limit(point, direction) for direction in np.diag(spans)]
    c = (limits[0] if limits else dials.limit(point, spans)).coefficients(1.0)
    moments = [limit.solved(1.0).moments for limit in limits]
    spread = moments[0].spread if moments else c.pressure
    responses = [m.reshaping / span for m, span in zip(moments, spans, strict=True)]
    return [c.c1, c.c2, spread, c.turning, c.viscosity, *responses]


def _triangle(powers: Array, degree: int) -> Any:
    """The terms up to a total degree, as nested tuples."""
    if not powers.ndim:
        return float(powers)
    return tuple(_triangle(np.asarray(powers[k]), degree - k) for k in range(degree + 1))


@dataclass(frozen=True)
class MediumFit:
    """It serves a system as a `Fit` does, in the `medium` whose values it holds."""

    dials: Arithmetic
    speed: Arithmetic
    spin: Arithmetic
    series: Series
    k0: float
    crowding: float
    """αD."""
    vacuum: float
    medium: tuple[Any, ...]
    shape: FitShape

    @property
    def greatest(self) -> Local[float]:
        found = self.series.greatest
        return Local(0.0, 0.0, 0.0, found.turning, self.k0 * found.following, 0.0)

    def dials_at(self, rho: Expr) -> list[Expr]:
        values = self.dials(ufl.max_value(self.vacuum, rho), *self.medium)
        return [clip(v, s.low, s.high) for v, s in zip(values, self.series.box, strict=False)]

    def functions(self, dials: list[Expr]) -> tuple[Functions[Expr], list[Expr]]:
        xs = [s.shift + s.scale / (v + s.pole) for v, s in zip(dials, self.series.box, strict=True)]
        found = [nested(terms, xs) for terms in self.series.terms]
        return Functions(*found[:5]), found[5:]

    def spin_at(self) -> Expr:
        return self.spin(0.0, 0.0, 0.0, *self.medium)[0]

    def at(self, rho: Expr) -> tuple[Local[Expr], list[Expr]]:
        """The functions, and ρ (c1 v)′, ρ (c2 v)′ and the whole p′."""
        rho = ufl.variable(rho)
        f, responses = self.functions(dials := self.dials_at(rho))
        speed = self._speed(rho, f)
        pressure = rho * (f.spread * speed + self.crowding * f.turning * rho / 2)
        viscous = self.k0 * f.following, ufl.ln(f.c1)
        local = Local(f.c1 * speed, f.c2 * speed, pressure, f.turning, *viscous)
        reshaping = sum(r * ufl.diff(dial, rho) for r, dial in zip(responses, dials, strict=True))
        slope = f.spread * ufl.diff(rho * speed, rho) + rho * speed * reshaping
        slopes = [rho * ufl.diff(part, rho) for part in local[:2]]
        return local, [*slopes, slope + self.crowding * f.turning * rho]

    def remainder(self, rho: Expr, gradients: list[Expr]) -> Expr:
        """What the pressure's gradient has beyond that of the flux, from those of the dials."""
        dials = [ufl.variable(dial) for dial in self.dials_at(rho)]
        f, responses = self.functions(dials)
        carried, pushed = rho * self._speed(rho, f), self.crowding * rho * rho / 2
        return sum(
            (carried * (r - ufl.diff(f.spread, dial)) - pushed * ufl.diff(f.turning, dial)) * slope
            for r, dial, slope in zip(responses, dials, gradients, strict=True)
        )

    def _speed(self, rho: Expr, f: Functions[Expr]) -> Expr:
        rho = ufl.max_value(self.vacuum, rho)
        return ufl.max_value(0, self.speed(0.0, rho, rho * f.c1, *self.medium)[0])
