"""The source of mass S(ρ, x, t), which is added to ∂t ρ."""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, partial
from numbers import Real
from typing import Any

import basix.ufl
import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.domain.fields import UflField
from fe_swarm.errors import InputError, position
from fe_swarm.models import fields
from fe_swarm.models.company import PREFIX, Company, Kin, density
from fe_swarm.models.forcing import Forcing
from fe_swarm.state.inputs import Inputs, can_change


class Source:
    """A field, or a UFL function of `rho` and, if it names them, of `x`, `t` and `rho_NAME`."""

    def __init__(self, given: Any, inputs: Inputs, dim: int, kin: Kin | None) -> None:
        self._symbols = _symbols(dim)
        self._law: UflField | None = None
        own, others = self._symbols["rho"], dict[Company, Expr]()

        def symbol(company: Company) -> Expr:
            return others.setdefault(company, ufl.Coefficient(own.ufl_function_space()))

        if (names := _parameters(given)) is None:
            self._field = inputs.take("source", given)
            self.timed = fields.takes_time(self._field)
        else:
            values = {
                name: density(name, own, kin, symbol) if _is_density(name) else self._symbols[name]
                for name in names
            }
            variables = [own, self._symbols["t"], *others.values()]
            self._law = inputs.take("source", UflField("source", _call(given, values), variables))
            self.timed = self._law.uses(1)
        self.company = list(others)
        """The densities of other populations that it takes."""
        uses = (self._law.uses(i) for i in (0, *range(2, 2 + len(others))) if self._law)
        self.crowded = any(uses)
        """Whether it depends on any density."""
        self.may_change = can_change(self._field if self._law is None else self._law)
        """Whether it reads functions that the user may change."""
        self.uniform = isinstance(given, Real) if self._law is None else not self._law.leaves
        """Whether it is known to be the same law everywhere."""

    def __call__(self, rho: Array, x: Array, t: float, company: Sequence[Array] = ()) -> Array:
        """The source for its own densities (n,) at points (dim, n). It needs no other rank."""
        if self._law is None:
            return fields.scalar("source", self._field, x, t)
        # A law such as ρ ln ρ has a limit in a vacuum, but no value.
        values = self._law.at(
            x, np.maximum(rho, 1e-150), t, *(np.maximum(c, 1e-150) for c in company)
        )
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise InputError(
                f"source is {values[bad[0]]} at {position(x[:, bad[0]])}, "
                f"where the density is {rho[bad[0]]:.6g}"
            )
        return values

    def in_ufl(
        self, rho: Expr, t: float, copied: Callable[[Callable[[Array], Array]], Expr]
    ) -> Expr:
        """`copied` gives a vector function on the level's mesh, from its values at points."""
        if (law := self._law) is None:
            return copied(lambda x: self(np.zeros(x.shape[1]), x, t)[None])[0]
        parts = {self._symbols["rho"]: rho, self._symbols["t"]: ufl.as_ufl(t)}

        def values(index: int, x: Array) -> Array:
            return np.atleast_2d(law.leaf_values(x)[index])

        x = ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(rho))
        for i, leaf in enumerate(law.leaves):
            is_position = isinstance(leaf, ufl.classes.SpatialCoordinate)
            flat = [*x, 0][: len(leaf)] if is_position else list(copied(partial(values, i)))
            parts[leaf] = _shaped(flat, leaf.ufl_shape)
        return ufl.replace(law.expression, parts)


def source_of(forcing: Forcing, inputs: Inputs, dim: int, kin: Kin | None) -> Source | None:
    return None if forcing.source is None else Source(forcing.source, inputs, dim, kin)


def _is_density(name: str) -> bool:
    return name == "rho" or name.startswith(PREFIX)


def _shaped(flat: list[Expr], shape: tuple[int, ...]) -> Expr:
    if not shape:
        return flat[0]
    size = len(flat) // shape[0]
    return ufl.as_tensor(
        [_shaped(flat[i : i + size], shape[1:]) for i in range(0, len(flat), size)]
    )


@cache
def _symbols(dim: int) -> dict[str, Expr]:
    """The density is a coefficient, so that its gradient is refused, and not taken for zero."""
    cell = "triangle" if dim == 2 else "tetrahedron"
    nowhere = ufl.Mesh(basix.ufl.element("P", cell, 1, shape=(dim,)))
    rho = ufl.Coefficient(ufl.FunctionSpace(nowhere, basix.ufl.element("P", cell, 1)))
    return {"rho": rho, "x": ufl.SpatialCoordinate(nowhere), "t": ufl.Constant(nowhere)}


def _parameters(given: Any) -> list[str] | None:
    """Those of a function of the density; None for a field."""
    if not callable(given) or isinstance(given, ufl.classes.Expr | ufl.Form):
        return None
    try:
        parameters = inspect.signature(given).parameters.values()
    except (TypeError, ValueError):
        return None
    names = [p.name for p in parameters if p.default is p.empty or p.name in ("rho", "x", "t")]
    densities = set(filter(_is_density, names))
    if not densities and names[:1] in (["x"], ["xi"]):  # the latter is SciPy's
        return None
    if not densities or not set(names) <= {*densities, "x", "t"}:
        raise InputError(
            "a source is a function of rho, which may also take x and t, or else a field of x; "
            f"the names count, and this one takes ({', '.join(names)})"
        )
    return names


def _call(given: Callable[..., Any], symbols: dict[str, Expr]) -> Expr:
    try:
        law = ufl.as_ufl(given(**symbols))
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(
            "a source that depends on rho must be UFL; write it with ufl.exp, ufl.conditional "
            f"and the like, not with NumPy, math or if ({error})"
        ) from None
    if isinstance(law, ufl.classes.Condition) or law.ufl_shape:
        raise InputError("a source must give one number")
    return law
