"""A model's flux, which it is asked for once, in terms of symbols."""

from collections import defaultdict
from dataclasses import dataclass, fields
from typing import Any

import ufl
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.renumbering import IndexRelabeller
from ufl.corealg.map_dag import map_expr_dags

from fe_swarm.arrays import Expr
from fe_swarm.compiling.overflow import without_overflow
from fe_swarm.compiling.pointwise import Program, symbol
from fe_swarm.errors import InputError
from fe_swarm.models import Coefficients, Model
from fe_swarm.models.compatibility import overrides


@dataclass(frozen=True, kw_only=True)
class FittedCoefficients(Coefficients):
    """Coefficients that are functions of the density, with the speed taken into the others."""

    p: Expr
    """The pressure itself."""
    speed: float = 1.0
    crowding: float = 0.0


class _Substitution(IndexRelabeller):
    """Each copy gets indices of its own, or one copy inside another would capture them."""

    def __init__(self, values: dict[Expr, Expr]) -> None:
        super().__init__()
        self._values = values
        self.index_cache: dict[Any, Any] = defaultdict(ufl.Index)

    def constant(self, constant: Any) -> Expr:
        return self._values.get(constant, constant)


class FluxLaw:
    """Two laws are equal if they compute the same, and then share their programs and kernels."""

    def __init__(self, model: Model, dim: int, fitted: bool) -> None:
        self.dim = dim
        self.is_own = overrides(model, "pressure_law", "flux")
        """Whether a user has written it."""
        kind, fixed = (FittedCoefficients, ("speed", "crowding")) if fitted else (Coefficients, ())
        self._c = {field.name: symbol() for field in fields(kind) if field.name not in fixed}
        self._rho, self._omega = symbol(), symbol(dim)
        try:
            fluxes = model.flux(self._rho, self._omega, kind(**self._c))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the model's flux or pressure is not UFL ({error}); "
                "write it with ufl.exp, ufl.conditional and the like, not with NumPy or if"
            ) from error
        parts = fluxes if isinstance(fluxes, tuple) else ()
        if [getattr(part, "ufl_shape", None) for part in parts] != [(dim,), (dim, dim)]:
            raise InputError("a model's flux must return a UFL vector and a UFL matrix")
        self._fluxes = [
            apply_derivatives(apply_algebra_lowering(without_overflow(part))) for part in parts
        ]
        inputs = [self._rho, self._omega, *self._c.values()]
        self._arithmetic = tuple(Program.of(part, inputs).arithmetic for part in self._fluxes)

    def __call__(self, rho: Expr, omega: Expr, c: Coefficients) -> tuple[Expr, Expr]:
        """The fluxes of the density and of the momentum."""
        values = {self._rho: rho, self._omega: omega}
        values |= {known: ufl.as_ufl(getattr(c, name)) for name, known in self._c.items()}
        mass, stress = map_expr_dags(_Substitution(values), self._fluxes, compress=False)
        return mass, stress

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FluxLaw) and self._arithmetic == other._arithmetic

    def __hash__(self) -> int:
        return hash(self._arithmetic)
