"""A model's equations with their numbers: the source of every program and form of a run."""

from collections.abc import Callable
from dataclasses import dataclass

from fe_swarm.arrays import Expr
from fe_swarm.compiling.pointwise import Program
from fe_swarm.macro.equations import COEFFICIENTS, CONSTANTS, Controls, Equations
from fe_swarm.macro.fitting import Fit, Form
from fe_swarm.macro.moments import Collisions, Moments
from fe_swarm.models import Coefficients, Model
from fe_swarm.models.closure import Closure


@dataclass(frozen=True)
class System:
    model: Model
    c: Coefficients
    """With a `fit`, its `turning` and `viscosity` are the greatest in the range."""
    fit: Fit | None = None
    """Of the coefficients that depend on the density."""
    closure: Closure[float] | None = None
    """Without one, the flux is the model's own even where |Ω| is not 1."""
    epsilon: float = 0.0

    @property
    def form(self) -> Form | None:
        return self.fit.form if self.fit else None

    @property
    def size(self) -> int:
        """Of the vector `k` that `Equations` takes."""
        return CONSTANTS + (self.form.size if self.form else 0)

    def constants(self, controls: Controls) -> tuple[float, ...]:
        """The values of that vector."""
        fitted = self.fit.numbers if self.fit else ()
        closure = self.closure or [0.0] * len(Closure._fields)
        return (*(getattr(self.c, name) for name in COEFFICIENTS), *controls, *closure, *fitted)

    def equations(self, k: Expr) -> Equations:
        kind = Equations if self.closure is None else Moments if self.epsilon else Collisions
        return kind(self.model, k, self.form)

    def program(self, function: Callable[..., Expr], *sizes: int) -> Program:
        """`function(equations, inputs...)` as a program of (k, inputs...). Size 0 is a scalar."""
        shapes = [(size,) if size else () for size in (self.size, *sizes)]
        return Program(lambda k, *inputs: function(self.equations(k), *inputs), shapes)
