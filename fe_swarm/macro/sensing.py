"""The equations of a rule that senses the current or a medium, and the range that a run has met."""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array, Expr
from fe_swarm.dg.discretisation import Densities, Discretisation
from fe_swarm.equations.programs import Programs, constants
from fe_swarm.equations.variables import State
from fe_swarm.errors import InputError
from fe_swarm.forcing import pace
from fe_swarm.forcing.medium import NodalMedium
from fe_swarm.macro.bounds import SPIN, THINNING, SteeredBounds
from fe_swarm.macro.equations import Equations, Setting
from fe_swarm.macro.unknowns import density_of, momentum_of
from fe_swarm.models.behaviour import Push
from fe_swarm.models.faults import OFF_ROUND
from fe_swarm.models.formula import Cues
from fe_swarm.models.limit import VACUUM
from fe_swarm.models.response import Response

_RUNGS = 32
"""Densities are rounded outwards to so many in an octave, so that few surveys are made."""


class Survey(NamedTuple):
    """What holds for all cues within a range."""

    speed: float
    """A bound on the wave speeds."""
    rate: float
    """One on the rate at which collisions and spin change the state."""
    is_sound: bool
    """If not, the rule is at fault for some combination of the cues, which need not occur."""
    viscosity: float = 0.0


class SensingEquations(Equations):
    """It judges a grid of cues that spans those of the run, and the nodes only if that fails."""

    orders: tuple[float, ...]

    def __init__(self, setting: Setting, response: Response, medium: NodalMedium) -> None:
        super().__init__(setting)
        self._response, self._medium, behaviour = response, medium, response.behaviour
        self._push = behaviour.push or Push(0.0, 0.0)
        self._viscous = float(setting.k0 or behaviour.k0)
        self._usual = tuple(medium.samples(0.0).mean(axis=1).tolist())
        self._surveys: dict[Hashable, Survey] = {}
        self._in_range: Hashable = None
        """The last grid of cues over which the rule could be followed."""

    def start(self, lowest: float, mean: float, densest: float, steered: bool) -> None:
        self._vacuum, self._mean, self._steered = VACUUM * mean, mean, steered
        self._medium.require_range(self._response)

    def cues(self, lowest: float, densest: float, t: float) -> Cues:
        """A grid of them, flat. It depends on the range of densities only if the rule does."""
        densities, media = np.linspace(*self._rounded(lowest, densest), 17), self._medium.samples(t)
        grid = np.meshgrid(np.unique(densities), self.orders, range(media.shape[1]))
        rho, order, which = (axis.ravel() for axis in grid)
        return Cues(rho, rho * order, media[:, which])

    def survey(self, lowest: float, densest: float, t: float) -> Survey:
        key = self._key(lowest, densest, t)
        if key not in self._surveys:
            found = self._survey(
                self.cues(lowest, densest, t), self.cues(THINNING * lowest, densest, t)
            )
            self._surveys = dict([*list(self._surveys.items())[-50:], (key, found)])
        return self._surveys[key]

    def bounds(self, scheme: Discretisation) -> SteeredBounds:
        return _SurveyedBounds(self, scheme)

    def judge(
        self,
        scheme: Discretisation,
        qs: Callable[[], Iterable[Array]],
        densities: Densities,
        t: float,
        stepped: bool,
    ) -> bool:
        def require(fault_at: Callable[[Cues, Array], str]) -> None:
            for q in self._medium.in_each(qs()):
                medium = self._medium.at(t)
                with pace.at_time(t, self._comm):
                    rho = np.maximum(density_of(q), self._vacuum).ravel()
                    cues = Cues(rho, np.linalg.norm(momentum_of(q), axis=2).ravel(), medium)
                    if rho.size and (fault := fault_at(cues, self._medium.x)):
                        raise InputError(fault)

        key = self._key(*densities, t)
        if key != self._in_range:
            if self._response.fault(self.cues(*densities, t)):
                require(self._response.fault)
            else:
                self._in_range = key
        changed = self._follow(densities, t, stepped)
        if not (changed and stepped) and not self.survey(*densities, t).is_sound:
            require(self._fault)
        return changed

    def _key(self, lowest: float, densest: float, t: float) -> Hashable:
        """It tells one grid of `cues` from another."""
        return self._rounded(lowest, densest), self._medium.samples(t).tobytes()

    def _rounded(self, lowest: float, densest: float) -> tuple[float, float]:
        if not (self._response.of_density or self._response.of_current):
            return self._mean, self._mean
        low, high = (
            _RUNGS * math.log2(max(r, self._vacuum)) - OFF_ROUND for r in (lowest, densest)
        )
        ends = math.floor(low), math.ceil(high)
        return 2.0 ** ((ends[0] + OFF_ROUND) / _RUNGS), 2.0 ** ((ends[1] + OFF_ROUND) / _RUNGS)

    def _spin(self, cues: Cues) -> float:
        return SPIN * float(np.abs(np.nan_to_num(self._response.spin.at(cues))).max())

    def _evaluate(self, function: Callable[..., Expr], cues: Cues, heading: Array) -> Array:
        """`function(system, q)` for states with these cues, and the mean headings (dim, ...)."""
        program = Programs(self.system, self._dim)(function, State)
        state = [cues.rho, *(cues.rho * part for part in heading), *[0.0] * self._dim, *cues.medium]
        return program(constants(self.system), state)

    @abstractmethod
    def _survey(self, cues: Cues, wider: Cues) -> Survey:
        """`wider` has the densities that a step may reach too."""

    @abstractmethod
    def _follow(self, densities: Densities, t: float, stepped: bool) -> bool:
        """Make the system anew if the cues call for it. Returns whether a step must be redone."""

    def _fault(self, cues: Cues, x: Array) -> str:
        return ""


class _SurveyedBounds(SteeredBounds):
    def __init__(self, equations: SensingEquations, scheme: Discretisation) -> None:
        super().__init__(equations.system, scheme)
        self._equations, self._rate = equations, 0.0

    def wave_speed(self, qs: Iterable[Array], densities: Densities, t: float) -> float:
        found = self._equations.survey(*self._scheme.with_outside(densities), t)
        self._rate = found.rate
        return found.speed

    def source_rate(self, qs: Iterable[Array], t: float) -> float:
        """For the densities of the last `wave_speed`."""
        return super().source_rate(qs, t) + self._rate
