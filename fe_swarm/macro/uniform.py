"""The equations of a model whose coefficients depend on the density at most."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.discretisation import Densities, Discretisation
from fe_swarm.errors import InputError, RunError
from fe_swarm.front import inner
from fe_swarm.host.parallel import on_root, together
from fe_swarm.macro.bounds import SwarmBounds
from fe_swarm.macro.coverage import Coverage
from fe_swarm.macro.densities import nearest
from fe_swarm.macro.equations import Equations, Setting
from fe_swarm.macro.fitting import Fit
from fe_swarm.macro.law import FluxLaw
from fe_swarm.macro.unknowns import density_of, momentum_of, stacked
from fe_swarm.models import Coefficients
from fe_swarm.models.closure import Closure, closure_at, closure_of, following
from fe_swarm.models.compatibility import overrides
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import Limit
from fe_swarm.models.tabulated import Tabulated
from fe_swarm.state.earlier import Earlier
from fe_swarm.state.local import Local


class UniformEquations(Equations):
    """The coefficients of a rule's `limit` are fitted, over densities that follow the run."""

    coefficients: Coefficients

    def __init__(self, setting: Setting, limit: Limit | None) -> None:
        super().__init__(setting)
        if limit and self._k0:
            limit = Limit(replace(limit.behaviour, k0=self._k0), self._dim)
        self._limit, self._tables = limit, dict[float, Tabulated]()
        self._coverage: Coverage | None = None
        self._bounds: tuple[object, SwarmBounds] | None = None
        with together(self._comm):
            self._law = FluxLaw(self._model, self._dim, fitted=bool(limit and limit.varies))
            if not (limit and limit.varies):
                self.coefficients = self._constant_coefficients()
                self._closure = self._closure_at(1.0)
                if setting.follows_others:
                    self._following = self._with_k0(1.0).viscosity / self.coefficients.turning
                self._take(None)
            elif overrides(self._model, "coefficients"):
                raise InputError(
                    "a rule that depends on the density has no constant coefficients to override; "
                    "override pressure_law or flux"
                )
            else:
                self._coverage = Coverage(limit, self._comm, self._law.is_own, bool(self.epsilon))

    def start(self, lowest: float, mean: float, densest: float, steered: bool) -> None:
        if (coverage := self._coverage) is not None:
            coverage.accept(lowest, densest, steered)
            self.coefficients = on_root(self._comm, lambda: coverage.limit.coefficients(mean))
            self._closure = on_root(self._comm, lambda: self._closure_at(mean))
            self._take(coverage.widen(lowest, densest))

    def __copy__(self) -> "UniformEquations":
        """The copy's fit may follow other densities."""
        other = object.__new__(UniformEquations)
        vars(other).update(vars(self), _coverage=copy.copy(self._coverage))
        return other

    def bounds(self, scheme: Discretisation) -> SwarmBounds:
        if self._bounds is None or self._bounds[0] is not self.system:
            self._bounds = self.system, SwarmBounds(self.system, scheme, bool(self.epsilon))
        return self._bounds[1]

    def judge(
        self,
        scheme: Discretisation,
        qs: Callable[[], Iterable[Array]],
        densities: Densities,
        t: float,
        stepped: bool,
    ) -> bool:
        """A fit is made anew halfway to the end of its range, so that few steps go beyond it."""
        coverage, refitted = self._coverage, False
        if coverage and (fault := coverage.fault(*densities)):
            found, where = nearest(scheme, qs(), fault.low, fault.high)
            raise RunError(f"at t = {t:.6g} the density is {found:.6g} near {where}, and {fault}")
        if coverage and (refitted := not coverage.holds(*densities, 1.0 if stepped else 0.5)):
            self._take(coverage.widen(*densities))
        if not (refitted and stepped) and (fault := self.bounds(scheme).validity.fault(*densities)):
            found, where = nearest(scheme, qs(), fault.low, fault.high)
            raise RunError(
                f"{fault.event} at t = {t:.6g}: {fault}. The density is {found:.6g} near {where}"
            )
        return refitted

    def conserved(self, local: Local) -> Array:
        if local.order is None or not self.epsilon:
            return super().conserved(local)
        order = self._order(local.rho, _rounded(local.rho.max(initial=0)))
        return stacked(local.rho, (local.current() / order).T)

    def continued(self, earlier: Earlier, local: Local) -> Array:
        q = earlier.conserved(local.x, lambda rho: self._order(rho, earlier.densest))
        return stacked(density_of(q), local.tangent(momentum_of(q).T).T)

    def order_at(self, rho: Array, t: float, densest: float) -> Array | float:
        return self._c1(rho, _rounded(densest))

    def state(self) -> dict[str, Array]:
        return {"fitted": np.array(self._coverage.seen)} if self._coverage else {}

    def restore(self, state: Mapping[str, Array]) -> None:
        if self._coverage is not None:
            self._take(self._coverage.fit(tuple(state["fitted"].tolist())))

    def _c1(self, rho: Array, scale: float) -> Array | float:
        """For densities within many octaves of `scale`."""
        if self._coverage is None:
            return self.coefficients.c1
        if (branch := self._coverage.limit.branch) is not None:
            return branch.order(rho)
        if scale not in self._tables:
            self._tables[scale] = Tabulated(self._coverage.limit, self._dim, scale)
        return self._tables[scale].order(rho)

    def _order(self, rho: Array, scale: float) -> Array:
        """The same, as a divisor."""
        return np.where(c1 := self._c1(rho, scale), c1, 1.0)

    def _take(self, fit: Fit | None) -> None:
        self.system = self._ordered(self._law, self.coefficients, fit, self._closure)

    def _constant_coefficients(self) -> Coefficients:
        return self._with_k0(self._k0) if self._k0 else self._model.coefficients(self._dim)

    def _with_k0(self, k0: float) -> Coefficients:
        c, behaviour, limit = self._model.coefficients(self._dim), inner(self._model), self._limit
        assert behaviour is not None
        if limit is None:
            return replace(c, viscosity=k0 * following(behaviour.process, c))
        if limit.behaviour.k0 != k0:
            limit = Limit(replace(limit.behaviour, k0=k0), self._dim)
        return limit.coefficients(1.0)

    def _closure_at(self, rho: float) -> Closure[float] | None:
        if not self._loses_order:
            return None
        if self._limit is not None:
            try:
                return closure_at(self._limit, rho)
            except NoLimitError as fault:
                if self.epsilon:
                    raise InputError(f"the rule {fault}") from None
        return closure_of(self._model, self.coefficients, self._dim)


def _rounded(density: float) -> float:
    """A scale of densities, such that few tables are made, and the same ones after a resume."""
    return 1024.0 ** (math.frexp(density)[1] // 10)
