"""How a step keeps |m| = ρ, or lets |m| relax towards ρ. Pointwise in UFL."""

import math
from typing import Any

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.equations.system import TINY, Cell, Constraint
from fe_swarm.equations.variables import Named, State


def _length(vector: Expr) -> Expr:
    return ufl.sqrt(ufl.dot(vector, vector))


def with_direction(q: State) -> Expr:
    """The momentum, which points along x where it was zero."""
    m = q.momentum
    return m + ufl.as_vector([1e-40 * q.density + TINY] + [0] * (len(m) - 1))


def partly(share: Expr, factor: Expr) -> Expr:
    """A factor that goes this share of the way from 1. All the way, it has no round-off."""
    return ufl.conditional(share < 1, 1 + share * (factor - 1), factor)


class UnitLength(Constraint[Any]):
    """A force along Ω holds |m| = ρ, without which the scheme would be of first order in time.

    Troubled cells are normalised instead, as in the papers. At degree 0, all cells are.
    """

    def rate(self, q: State, transport: Named, cell: Cell) -> Named:
        m = q.momentum
        omega = m / ufl.sqrt(ufl.dot(m, m) + TINY**2)
        holding = (1 - cell.troubled) * (
            transport["density"] - ufl.dot(omega, transport["momentum"])
        )
        return super().rate(
            q, {**transport, "momentum": transport["momentum"] + holding * omega}, cell
        )

    def restored(self, q: State, cell: Cell) -> State:
        m = with_direction(q)
        full = q.density / ufl.sqrt(ufl.dot(m, m) + TINY**3)
        return q | {"momentum": partly(ufl.max_value(cell.stage.closing, cell.troubled), full) * m}

    def while_diffusing(self, old: State, new: State) -> State:
        """|m| follows ρ. It is not set to ρ, since the change must vanish with the viscosity."""
        length = ufl.max_value(0, _length(old.momentum) + abs(new.density) - abs(old.density))
        factor = length / (_length(new.momentum) + TINY)
        return new | {
            "momentum": ufl.conditional(self.system.c.viscosity > 0, factor, 1) * new.momentum
        }

    def after_diffusing(self, old: State, new: State) -> State:
        """Diffusion moves mass and turns Ω, but leaves |m|/ρ alone. A vacuum fills with order."""
        after = ufl.max_value(0, new.density)
        filled = ufl.max_value(0, after - 2 * old.density)
        coherence = (_length(old.momentum) + filled) / (old.density + filled + TINY)
        return new | {"momentum": coherence * after / (_length(new.momentum) + TINY) * new.momentum}


class SlowNormalisation(Constraint[Any]):
    """The exact solution of ∂t Ω = (1 − |Ω|²)Ω/η, which is split off from the transport."""

    is_split = True

    def decay(self, duration: float) -> float:
        return math.exp(-2 * duration / self.system.eta)

    def restored(self, q: State, cell: Cell) -> State:
        rho, m = q.density, with_direction(q)
        square = ufl.dot(m, m)
        factor = rho / ufl.sqrt(square + (rho * rho - square) * cell.stage.decay + TINY**3)
        return q | {"momentum": partly(cell.stage.closing, factor) * m}
