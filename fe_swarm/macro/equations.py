"""What turns a model into its system. No other part of the macroscopic level asks it anything."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.dg.discretisation import Densities, Discretisation
from fe_swarm.errors import warn
from fe_swarm.macro.bounds import SteeredBounds
from fe_swarm.macro.law import FluxLaw
from fe_swarm.macro.moments import CollidingSwarm, ThreeMoments
from fe_swarm.macro.soh import OrderedSwarm, RelaxingSwarm
from fe_swarm.macro.unknowns import stacked
from fe_swarm.models import Coefficients, Model
from fe_swarm.models.closure import Closure
from fe_swarm.models.compatibility import overrides
from fe_swarm.state.earlier import Earlier
from fe_swarm.state.local import Local


class Setting(NamedTuple):
    """A model, and the options of the level that bear on its equations."""

    model: Model
    dim: int
    comm: MPI.Comm
    epsilon: float
    """0 for the continuum limit itself."""
    k0: float
    """What the level's radius stands for."""
    eta: float
    limiter: bool
    follows_others: bool


class Equations(ABC):
    """The `system` is known from the `start`, and may change as the run goes on.

    Call the methods on every rank.
    """

    system: OrderedSwarm
    coefficients: Coefficients | None = None
    """For a rule of the density, those at the mean initial one. Other rules may have none."""
    has_coherence = True
    """Whether the momentum is the current over c1, and not the current itself."""

    def __init__(self, setting: Setting) -> None:
        self._model, self._dim, self._comm, self.epsilon, self._k0, self._eta, *_ = setting
        self._loses_order = bool(self.epsilon) or (setting.limiter and not self._eta)
        self._following = 1.0
        self.are_own = overrides(self._model, "pressure_law", "flux", "coefficients")
        """Whether a user's subclass computes them, from who knows what."""

    @abstractmethod
    def start(self, lowest: float, mean: float, densest: float, steered: bool) -> None:
        """Make the system, for these initial densities."""

    @abstractmethod
    def bounds(self, scheme: Discretisation) -> SteeredBounds:
        """Those of the present system."""

    @abstractmethod
    def judge(
        self,
        scheme: Discretisation,
        qs: Callable[[], Iterable[Array]],
        densities: Densities,
        t: float,
        stepped: bool,
    ) -> bool:
        """Stop a run whose states are out of the model's range. Returns whether the system is new.

        `stepped` says that they are the result of a step, which a new system must take again.
        """

    def conserved(self, local: Local) -> Array:
        """The unknowns of given data, of shape (n, components). The limit has one order only."""
        return stacked(local.rho, (local.rho * local.omega).T)

    @abstractmethod
    def continued(self, earlier: Earlier, local: Local) -> Array:
        """The same for an earlier run, whose density and direction are `local`."""

    def order_at(self, rho: Array, t: float, densest: float) -> Array | float:
        """The current of a unit of momentum, for the densities at the nodes."""
        return 1.0

    def state(self) -> dict[str, Array]:
        """What a checkpoint must hold to give the same system again."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:  # noqa: B027
        """Go on from a checkpoint's `state`."""

    def warn_if_viscous(self, speed: float, diameter: float) -> None:
        """Warn of a radius whose viscosity outruns the waves by so much that it sets the step."""
        viscosity = self.system.c.viscosity
        if self._k0 and 0 < 10 * speed * diameter < viscosity and self._comm.rank == 0:
            warn(
                f"radius²/epsilon gives the viscosity {viscosity:.3g}, which aligns the whole "
                "arena at once and shortens the step; for the limit of small epsilon, lower the "
                "radius too or leave both out"
            )

    def _ordered(
        self, law: FluxLaw, c: Coefficients, fit: Any, closure: Closure[float] | None
    ) -> OrderedSwarm:
        c = Coefficients(**{f.name: float(getattr(c, f.name)) for f in fields(Coefficients)})
        if fit is not None:
            c = replace(c, turning=fit.greatest.turning, viscosity=fit.greatest.viscosity)
        if closure is not None:
            kind = ThreeMoments if self.epsilon else CollidingSwarm
            return kind(law, c, fit, closure, self.epsilon, self._following)
        return RelaxingSwarm(law, c, fit, self._eta) if self._eta else OrderedSwarm(law, c, fit)
