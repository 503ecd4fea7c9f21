"""The continuum limit of agents that turn by any rule, at each density, and where it fails."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.cache import digest
from fe_swarm.errors import InputError, require_choice
from fe_swarm.front import inner
from fe_swarm.models.behaviour import Behaviour, Push, Turning
from fe_swarm.models.faults import OFF_ROUND, Fault, scan
from fe_swarm.models.formula import ANGLES, Formula, Path, constant
from fe_swarm.models.gci import GCI, general
from fe_swarm.models.gci.general import NoLimitError, Solved
from fe_swarm.models.model import Coefficients, CoefficientsAt, Model, turning
from fe_swarm.models.response import OrderedBranch, response_of

VACUUM = 2.0**-20
"""Below this share of the greatest density, a rule is taken to be as it is at that share."""
_UNSTABLE = (
    "the rule's continuum limit is not hyperbolic {where}: the pressure falls as the density "
    "rises, so uniform flow is unstable"
)
_BANDS = ". Bands form there, which the macro level follows only with epsilon"
DISORDERED = "leaves a uniform swarm disordered, which the macro level follows only with epsilon"


def _fault(low: float, high: float, what: str) -> Fault:
    """`what` is that the rule is unstable, or why it has no limit."""
    if what.startswith(_UNSTABLE):
        return Fault(low, high, what)
    return Fault(low, high, "{where}, the rule " + what, has_coefficients=False)


class Limit:
    """Its formulas are those of the `behaviour` along their paths, so functions of the density.

    For a rule of the current, that path is the ordered `branch`.
    """

    def __init__(self, behaviour: Behaviour, dim: int, branch: OrderedBranch | None = None) -> None:
        require_dimension(behaviour, dim)
        assert isinstance(behaviour.process, Turning)
        self.behaviour, self._process, self.dim = behaviour, behaviour.process, dim
        self.varies, self.branch = behaviour.varies, branch
        speed = behaviour.speed
        self.speed = speed if isinstance(speed, Formula) else constant("speed", speed)
        self.parts = (self._process.rate, self._process.noise, self.speed)
        self._solutions: dict[float, Solved | str] = {}

    @cached_property
    def onset(self) -> float:
        """The density at which its ordered branch begins, if it has one; else 0."""
        return self.branch.threshold() if self.branch else 0.0

    @cached_property
    def digests(self) -> dict[str, str]:
        """By name, a text that tells each part from any that has other values."""
        rho, angles = 1.37 ** np.arange(-60.0, 160)[:, None], ANGLES[11::37]
        found = {}
        for part in self.parts:
            # Adding zero turns −0 into 0.
            text = " ".join(f"{value + 0:.4e}" for value in part(rho, angles).ravel().tolist())
            found[part.name] = f"<function {digest(text)[:8]}>"
        return found

    def solved(self, rho: float) -> Solved:
        """Raises `NoLimitError` where there is no limit."""
        if fault := self.unusable(rho):
            raise NoLimitError(fault)
        if self.branch is not None and not self.branch.at(rho).current > 0:
            raise NoLimitError(DISORDERED)
        rho = rho if self._process.varies else 1.0
        if rho not in self._solutions:
            try:
                self._solutions[rho] = general.solve(self._process, rho, self.dim)
            except NoLimitError as error:
                self._solutions[rho] = str(error)
        if isinstance(found := self._solutions[rho], str):
            raise NoLimitError(found)
        return found

    def usable(self, rho: Array) -> Array:
        """Whether agents can follow the rule at these densities."""
        return np.all(list(self._requirements(rho).values()), axis=0)

    def unusable(self, rho: float) -> str:
        """Why they cannot, if so."""
        return next((why for why, met in self._requirements(np.array(rho)).items() if not met), "")

    def _requirements(self, rho: Array) -> dict[str, Array]:
        noise, speed = self._process.noise(rho), self.speed(rho)
        rate = self._process.rate(rho[..., None], ANGLES)
        return {
            "has a noise that is not a positive number": (noise > 0) & (noise < math.inf),
            "has a speed that is negative or not finite": (speed >= 0) & (speed < math.inf),
            "has a turning rate that is not finite": np.isfinite(rate).all(axis=-1),
        }

    def gci(self, rho: float) -> GCI:
        return general.invariant(self._process, rho, self.dim, self.solved(rho))

    def coefficients(self, rho: float) -> Coefficients:
        m, behaviour = self.solved(rho).moments, self.behaviour
        speed, push = float(self.speed(rho)), behaviour.push or Push(0.0, 0.0)
        response = turning(self.dim, m.spread, m.c2)
        slowing = rho * float(self.speed.slope(rho)) / speed if speed else 0.0
        c = Coefficients(
            c1=m.c1,
            c2=m.c2,
            pressure=m.spread * (1 + slowing) + m.reshaping,
            speed=speed,
            viscosity=behaviour.k0 * m.following,
            diffusion=push.diffusion,
            crowding=push.alpha * push.diffusion * response,
            turning=response,
            spin=float(behaviour.spin(rho) if callable(behaviour.spin) else behaviour.spin),
        )
        return CoefficientsAt(**vars(c), rho=rho) if self.varies else c

    def corners(self, low: float, high: float) -> list[float]:
        """The densities at which the coefficients may have kinks or jumps."""
        found = np.sort(np.concatenate([part.corners_in_density(low, high) for part in self.parts]))
        return found[np.diff(found, prepend=0) > 1e-9 * found].tolist()

    def faults(self, densest: float) -> list[Fault]:
        """Those found between a vacuum and about 64 times `densest`, rising."""
        if not self.varies:
            return [_fault(0.0, math.inf, what)] if (what := self._verdict(1.0)) else []
        octaves = np.append(np.arange(math.log2(VACUUM), -6), np.arange(-6, 6.1, 0.25))
        grid = 2.0 ** (math.floor(math.log2(densest)) - OFF_ROUND / 10 + octaves)
        found = scan(lambda rho: [self._verdict(each) for each in rho.tolist()], grid)
        return sorted([_fault(*each) for each in found] + self._jumps(grid[0], grid[-1]))

    def fault_at(self, rho: float, what: str) -> Fault:
        """The whole interval that has the same fault as this density."""
        alone = _fault(rho, rho, what)
        same = (fault for fault in self.faults(rho) if fault.reason == alone.reason)
        return next((fault for fault in same if fault.meets(rho / 1.001, rho * 1.001)), alone)

    def _verdict(self, rho: float) -> str:
        try:
            c = self.coefficients(rho)
        except NoLimitError as error:
            return str(error)
        # The wave speeds are real in every direction exactly where p′ is not negative.
        if not c.speed * (c.pressure + 1e-9) + c.crowding * rho < 0:
            return ""
        return _UNSTABLE + _BANDS * (self.branch is not None)

    def _jumps(self, low: float, high: float) -> list[Fault]:
        found = []
        for rho in self.corners(low, high):
            for part in self.parts:
                far, near = (
                    np.abs(part(rho * (1 + gap), ANGLES) - part(rho * (1 - gap), ANGLES)).mean()
                    for gap in (1e-6, 1e-12)
                )
                if near > max(far / 2, 1e-12 * np.abs(part(rho, ANGLES)).max()):
                    what = f"has a jump in its {part.name}, which tanh could smooth"
                    found.append(_fault(rho, rho, what))
        return found


def require_dimension(behaviour: Behaviour, dim: int) -> None:
    require_choice("dim", dim, (2, 3))
    if behaviour.spin and dim != 2:
        raise InputError("spin turns agents in the plane, so it must be 0 in 3D")


def require_polar(behaviour: Behaviour) -> None:
    if behaviour.is_nematic:
        raise InputError(
            "a nematic rule has no macro level and no coefficients, since a density and a current "
            "cannot carry an axis; its levels are: kinetic, particles"
        )


def limit_of(model: Model, dim: int) -> Limit | None:
    """The limit of a model that states a rule of the density alone; else None."""
    behaviour = inner(model)
    if behaviour is None or not isinstance(behaviour.process, Turning) or behaviour.senses_more:
        return None
    return limit_in(behaviour, dim)


def limit_in(behaviour: Behaviour, dim: int, medium: Sequence[float] = ()) -> Limit:
    """The limit of any rule, in a uniform medium whose fields have these values."""
    if behaviour.medium:
        return limit_along(behaviour, dim, Path(medium), (0,))
    if dim not in behaviour.limits:
        behaviour.limits[dim] = limit_along(behaviour, dim, Path(), (0,))
    return behaviour.limits[dim]


def limit_along(behaviour: Behaviour, dim: int, path: Path, moving: Sequence[int]) -> Limit:
    """`moving` has the places, among the flat cues, of those that change along the path."""
    require_dimension(behaviour, dim)
    require_polar(behaviour)
    branch = None
    if any(part.of_current for part in behaviour.formulas):
        path = branch = OrderedBranch(response_of(behaviour, dim), path)
        moving = (*moving, 1)

    def along(part: Any) -> Any:
        is_formula = isinstance(part, Formula)
        return part.along(path, bool(set(moving) & set(part.reads))) if is_formula else part

    process = behaviour.process
    assert isinstance(process, Turning)
    parts = {name: along(getattr(behaviour, name)) for name in ("speed", "spin")}
    parts["process"] = Turning(along(process.rate), along(process.noise))
    return Limit(replace(behaviour, **parts), dim, branch)
