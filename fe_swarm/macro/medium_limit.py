"""The continuum limit of a rule whose medium varies."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.replay import Arithmetic
from fe_swarm.dg.discretisation import Densities
from fe_swarm.equations.variables import State
from fe_swarm.errors import InputError, warn
from fe_swarm.forcing import pace
from fe_swarm.forcing.medium import NodalMedium
from fe_swarm.host.parallel import on_root
from fe_swarm.macro.equations import Setting
from fe_swarm.macro.fitting import FitShape
from fe_swarm.macro.law import FluxLaw
from fe_swarm.macro.medium_fit import Dials, MediumFit, Series, fitted
from fe_swarm.macro.sensing import SensingEquations, Survey
from fe_swarm.models import Coefficients
from fe_swarm.models.closure import Closure, closure_at, closure_of
from fe_swarm.models.formula import Cues
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.response import Response
from fe_swarm.state.earlier import Earlier
from fe_swarm.state.local import Local

_USELESS = 3e-3
"""The error of a fit that is too poor to run with."""
_MARGINS = ((0.5, 0.5), (0.5, 0.04), (0.1, 0.04), (0.02, 0.02), (1e-4, 1e-4))
"""As shares of a dial's range: for those of the density, which move most, and for the others."""


class MediumLimit(SensingEquations):
    """Without ε. The fit follows the range of the dials that the run has met."""

    orders = (1.0,)

    def __init__(self, setting: Setting, response: Response, medium: NodalMedium) -> None:
        super().__init__(setting, response, medium)
        if self.are_own or setting.eta:
            raise InputError(
                "a rule that varies with place or time takes no eta, and no subclass's "
                "coefficients, pressure_law or flux"
            )
        self._dials = Dials(response.behaviour, self._dim)
        if self._dials.count > 2 and self._comm.rank == 0:
            warn(
                "the turning and the noise vary in three ways, so the run pauses to fit their "
                "coefficients, and again whenever it leaves their range. With epsilon it need not"
            )
        self._law = FluxLaw(setting.model, self._dim, fitted=True)
        self._seen = np.outer([math.inf, -math.inf], np.ones(self._dials.count))
        """The least and the greatest dials that have called for a fit. A checkpoint holds them."""
        self._met: tuple[Any, Array] = None, self._seen

    def start(self, lowest: float, mean: float, densest: float, steered: bool) -> None:
        super().start(lowest, mean, densest, steered)
        self._refit(self._range(Densities(lowest, densest), 0.0), 0.0)

    def continued(self, earlier: Earlier, local: Local) -> Array:
        return earlier.conserved(local.x, None)

    def order_at(self, rho: Array, t: float, densest: float) -> Array:
        cues = Cues(rho.ravel(), 0.0, self._medium.if_possible(t))
        found = self._evaluate(_order, cues, np.zeros(self._dim))[0]
        return np.broadcast_to(found, rho.size).reshape(rho.shape).copy()

    def state(self) -> dict[str, Array]:
        return {"dials": self._seen}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._refit(state["dials"], 0.0)

    def _range(self, densities: Densities, t: float) -> Array:
        if (key := self._key(*densities, t)) != self._met[0]:
            dials = self._dials.at(self.cues(*densities, t))
            self._met = key, np.array([np.fmin.reduce(dials, 1), np.fmax.reduce(dials, 1)])
        return self._met[1]

    def _follow(self, densities: Densities, t: float, stepped: bool) -> bool:
        """A fit is made anew halfway to the end of its range, so that few steps go beyond it."""
        low, high = self._range(densities, t)
        least, most = self._box if stepped else (self._seen + self._box) / 2
        if (low >= least).all() and (high <= most).all():
            return False
        self._refit(np.array([np.minimum(low, self._seen[0]), np.maximum(high, self._seen[1])]), t)
        return True

    def _refit(self, seen: Array, t: float) -> None:
        with pace.at_time(t, self._comm):
            self._box, series, closure = on_root(self._comm, lambda: self._fit(seen))
        if series.error > 1e-4 and self._comm.rank == 0:
            warn(f"over this medium, the rule's coefficients are good to only {series.error:.1g}")
        response, push, self._seen, self._surveys = self._response, self._push, seen, {}
        fit = MediumFit(
            Arithmetic.of(self._dials.program),
            response.speed.arithmetic,
            response.spin.arithmetic,
            series,
            self._viscous,
            push.alpha * push.diffusion,
            self._vacuum,
            self._usual,
            FitShape(0, 0, 0, self._steered, 0),
        )
        c = Coefficients(c1=1.0, c2=0.0, pressure=0.0, diffusion=push.diffusion)
        self.system = self._ordered(self._law, c, fit, closure if self._loses_order else None)

    def _fit(self, seen: Array) -> tuple[Array, Series, Closure[float]]:
        """With margins, which shrink until the rule has a limit throughout."""
        low, high = seen
        width = np.maximum(high - low, 0.2 * np.abs(seen).max(axis=0)).clip(min=1e-9)
        for margin in self._margins():
            least = np.where(
                low > 0, np.maximum(low - margin * width, low / (1 + margin)), low - margin * width
            )
            box = np.array([least, high + margin * width])
            try:
                series = fitted(self._dials, *box)
            except NoLimitError as error:
                reason = f"the rule {error}"
                continue
            if series.error < _USELESS:
                return box, series, self._closure(box.mean(axis=0))
            reason = "the rule changes too abruptly to be fitted"
        hint = (
            "" if "epsilon" in reason else "; give epsilon, or use the kinetic level or particles"
        )
        raise InputError(f"at some of the places and densities that the run has, {reason}{hint}")

    def _margins(self) -> list[Array]:
        """One for each dial, from wide to narrow. None comes twice, since each try is a fit."""
        most = math.inf if self._medium.varies else 0.1
        tries = (
            tuple(np.where(self._dials.of_density, of_swarm, min(of_medium, most)))
            for of_swarm, of_medium in _MARGINS
        )
        return [np.array(margin) for margin in dict.fromkeys(tries)]

    def _closure(self, dials: Array) -> Closure[float]:
        """One serves all shocks, as for a rule of the density."""
        limit = self._dials.limit(dials, 0 * dials)
        try:
            return closure_at(limit, 1.0)
        except NoLimitError:
            return closure_of(self._model, limit.coefficients(1.0), self._dim)

    def _survey(self, cues: Cues, wider: Cues) -> Survey:
        angles = np.linspace(0, np.pi / 2, 9)[:, None]
        headings = np.array([np.cos(angles), np.sin(angles), 0 * angles][: self._dim])
        speed = float(np.nan_to_num(self._evaluate(_speed, wider, headings), posinf=0).max())
        return Survey(speed, self._spin(cues), not self._fault(cues, None))

    def _fault(self, cues: Cues, x: Array | None) -> str:
        slopes = self._evaluate(_slope, cues, np.zeros(self._dim))[0]
        if not (falls := np.broadcast_to(slopes < -1e-7, cues.rho.shape)).any():
            return ""
        where = self._response.where(cues, int(falls.argmax()), x)
        return (
            f"the rule's continuum limit is not hyperbolic{where}: the pressure falls as the "
            "density rises, so uniform flow is unstable. Give epsilon, or use the kinetic level "
            "or particles"
        )


def _speed(system: Any, q: State) -> Expr:
    return system.in_equilibrium().wave_speed(q, ufl.unit_vector(0, len(q.momentum)))


def _slope(system: Any, q: State) -> Expr:
    return system.at(q).fit.at(q.density)[1][2]


def _order(system: Any, q: State) -> Expr:
    fit = system.at(q).fit
    return fit.functions(fit.dials_at(q.density))[0].c1
