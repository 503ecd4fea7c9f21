"""What the agents' ε and radius mean for the macroscopic level."""

import warnings
from dataclasses import replace

from fe_swarm.dg.options import check_radius
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, require_number
from fe_swarm.front import inner
from fe_swarm.models import Coefficients, Model
from fe_swarm.models.closure import Closure, closure_at, closure_of, following, has_closure
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import Limit, limit_of
from fe_swarm.models.model import implied_k0


class Scales:
    """`epsilon` is 0 for the continuum limit itself."""

    def __init__(
        self,
        model: Model,
        mesh: MeshData,
        epsilon: float | None,
        radius: float | None,
        eta: float,
        limiter: bool,
    ) -> None:
        check_radius(radius, mesh.diameter)
        _check(model, epsilon, radius, eta)
        dim = mesh.dim
        self._model, self._dim, self.epsilon = model, dim, epsilon or 0.0
        self._loses_order = bool(epsilon) or (limiter and not eta)
        self._k0 = implied_k0(radius, self.epsilon, dim) if radius else 0.0
        self.limit = limit_of(model, dim)
        """A rule's, with the radius's viscosity."""
        if self.limit and self._k0:
            self.limit = Limit(replace(self.limit.behaviour, k0=self._k0), dim)

    def coefficients(self) -> Coefficients:
        """For a model whose coefficients do not depend on the density."""
        c = self._model.coefficients(self._dim)
        if not self._k0:
            return c
        if self.limit is not None:
            return self.limit.coefficients(1.0)
        behaviour = inner(self._model)
        assert behaviour is not None
        return replace(c, viscosity=self._k0 * following(behaviour.process, c))

    def warn_if_viscous(self, c: Coefficients, speed: float, diameter: float) -> None:
        """For a radius whose viscosity outruns the waves by so much that it sets the step."""
        if self._k0 and 0 < 10 * speed * diameter < c.viscosity:
            warnings.warn(
                f"radius²/epsilon gives the viscosity {c.viscosity:.3g}, which aligns the whole "
                "arena at once and shortens the step; for the limit of small epsilon, lower the "
                "radius too or leave both out",
                stacklevel=4,
            )

    def closure(self, c: Coefficients, rho: float = 1.0) -> Closure[float] | None:
        if not self._loses_order:
            return None
        if self.limit is not None:
            try:
                return closure_at(self.limit, rho)
            except NoLimitError as fault:
                if self.epsilon:
                    raise InputError(f"the rule {fault}") from None
        return closure_of(self._model, c, self._dim)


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
