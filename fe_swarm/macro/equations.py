"""Turns a model into its system. No other part of the macroscopic level asks the model anything."""

from dataclasses import fields, replace

from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.dg.options import check_radius
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, require_number, warn
from fe_swarm.front import inner
from fe_swarm.host.parallel import on_root, together
from fe_swarm.macro.coverage import Coverage
from fe_swarm.macro.fitting import Fit
from fe_swarm.macro.law import FluxLaw
from fe_swarm.macro.moments import CollidingSwarm, ThreeMoments
from fe_swarm.macro.soh import OrderedSwarm, RelaxingSwarm
from fe_swarm.models import Coefficients, Model
from fe_swarm.models.closure import Closure, closure_at, closure_of, following, has_closure
from fe_swarm.models.compatibility import overrides
from fe_swarm.models.faults import Fault
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import Limit, limit_of
from fe_swarm.models.model import implied_k0
from fe_swarm.models.tabulated import Tabulated


class Equations:
    """A model's `system`, given the agents' ε and radius. Call its methods on every rank.

    The coefficients of a rule that depends on the density are fitted, over a range of densities
    that follows the run. The `system` is then known from the `start`, and changes with the fit.
    """

    system: OrderedSwarm
    coefficients: Coefficients
    """For a fitted rule, those at the mean initial density."""

    def __init__(
        self,
        model: Model,
        mesh: MeshData,
        comm: MPI.Comm,
        epsilon: float | None,
        radius: float | None,
        eta: float,
        limiter: bool,
    ) -> None:
        check_radius(radius, mesh.diameter)
        _check(model, epsilon, radius, eta)
        self._model, self._dim, self._comm = model, mesh.dim, comm
        self.epsilon, self._eta = float(epsilon or 0), float(eta)
        """ε is 0 for the continuum limit itself."""
        self._loses_order = bool(epsilon) or (limiter and not eta)
        self._k0 = implied_k0(radius, self.epsilon, mesh.dim) if radius else 0.0
        self._limit = limit = limit_of(model, mesh.dim)
        if limit and self._k0:
            self._limit = limit = Limit(replace(limit.behaviour, k0=self._k0), mesh.dim)
        self.are_own = overrides(model, "pressure_law", "flux", "coefficients")
        """Whether a user's subclass computes them, from who knows what."""
        self._tables: dict[float, Tabulated] = {}
        self.coverage: Coverage | None = None
        with together(comm):
            self._law = FluxLaw(model, mesh.dim, fitted=bool(limit and limit.varies))
            if not (limit and limit.varies):
                self.coefficients = self._constant_coefficients()
                self._closure = self._closure_at(1.0)
                self._take(None)
            elif overrides(model, "coefficients"):
                raise InputError(
                    "a rule that depends on the density has no constant coefficients to override; "
                    "override pressure_law or flux"
                )
            else:
                self.coverage = Coverage(limit, comm, self._law.is_own, bool(epsilon))

    def start(self, lowest: float, mean: float, densest: float, steered: bool) -> None:
        if (coverage := self.coverage) is not None:
            coverage.accept(lowest, densest, steered)
            self.coefficients = on_root(self._comm, lambda: coverage.limit.coefficients(mean))
            self._closure = on_root(self._comm, lambda: self._closure_at(mean))
            self._take(coverage.widen(lowest, densest))

    def fault(self, lowest: float, densest: float) -> Fault | None:
        """What is wrong with a fitted rule at some of these densities, if anything."""
        return self.coverage.fault(lowest, densest) if self.coverage else None

    def cover(self, lowest: float, densest: float, share: float) -> bool:
        """Fit anew if the densities have gone this `share` of the way out of the fit's range."""
        if self.coverage is None or self.coverage.holds(lowest, densest, share):
            return False
        self._take(self.coverage.widen(lowest, densest))
        return True

    def refit(self, seen: tuple[float, float]) -> None:
        """Make the fit of a run that has seen these densities."""
        assert self.coverage is not None
        self._take(self.coverage.fit(seen))

    def order(self, rho: Array, scale: float) -> Array | float:
        """c1, for densities within many octaves of `scale`."""
        if self.coverage is None:
            return self.coefficients.c1
        if scale not in self._tables:
            self._tables[scale] = Tabulated(self.coverage.limit, self._dim, scale)
        return self._tables[scale].order(rho)

    def warn_if_viscous(self, speed: float, diameter: float) -> None:
        """Warn of a radius whose viscosity outruns the waves by so much that it sets the step."""
        viscosity = self.system.c.viscosity
        if self._k0 and 0 < 10 * speed * diameter < viscosity and self._comm.rank == 0:
            warn(
                f"radius²/epsilon gives the viscosity {viscosity:.3g}, which aligns the whole "
                "arena at once and shortens the step; for the limit of small epsilon, lower the "
                "radius too or leave both out"
            )

    def _take(self, fit: Fit | None) -> None:
        numbers = {f.name: float(getattr(self.coefficients, f.name)) for f in fields(Coefficients)}
        if fit is not None:
            numbers |= {"turning": fit.greatest.turning, "viscosity": fit.greatest.viscosity}
        common = self._law, Coefficients(**numbers), fit
        if self._closure is not None:
            kind = ThreeMoments if self.epsilon else CollidingSwarm
            self.system = kind(*common, self._closure, self.epsilon)
        else:
            self.system = RelaxingSwarm(*common, self._eta) if self._eta else OrderedSwarm(*common)

    def _constant_coefficients(self) -> Coefficients:
        c = self._model.coefficients(self._dim)
        if not self._k0:
            return c
        if self._limit is not None:
            return self._limit.coefficients(1.0)
        behaviour = inner(self._model)
        assert behaviour is not None
        return replace(c, viscosity=self._k0 * following(behaviour.process, c))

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


def _check(model: Model, epsilon: float | None, radius: float | None, eta: float) -> None:
    if epsilon is None:
        if radius:
            raise InputError("a radius acts through radius²/epsilon, so give epsilon too")
        return
    require_number("epsilon", epsilon, above=0)
    if not has_closure(model):
        raise InputError(
            f"the macro level takes no epsilon for the {type(model).__name__} model: it needs "
            "agents with a heading alone, as in Vicsek, Repulsion, Jump and Rule, whose "
            "equations a subclass has not changed"
        )
    if eta:
        raise InputError("epsilon and eta both set how fast order returns; give one of them")
    if radius and getattr(inner(model), "k0", 0):
        raise InputError("the model's k0 already stands for a radius; give one of them")
