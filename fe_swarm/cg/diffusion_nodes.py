"""What the diffusion step does at each node or cell, pointwise in UFL."""

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.rowwise import EVERYWHERE, rowwise
from fe_swarm.dg.diffusive import without_given
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.equations.programs import Programs, constants
from fe_swarm.equations.system import Diffusion, PorousDiffusion, System
from fe_swarm.equations.variables import DENSITY, State, Variables, vector_of, with_vector
from fe_swarm.host.parallel import together


def _after_euler_step(system: System, old: Expr, new: Expr, *, dim: int) -> Expr:
    before = without_given(system, dim, old)
    return vector_of(system.constraint.while_diffusing(before, with_vector(before, new)))


def _finished(system: System, q: Expr, change: Expr, factors: Expr, *, dim: int) -> Expr:
    """q + change. Each density has a factor, which is that of what it carries too."""
    old, new = without_given(system, dim, q), without_given(system, dim, q + change)
    laws = system.diffusion(old)
    for i, name in enumerate(Variables(system.unknowns, dim).names(DENSITY)):
        law = laws.get(name)
        scaled = [name, *law.carries] if isinstance(law, PorousDiffusion) else [name]
        new |= {part: factors[i] * new[part] for part in scaled}
    return vector_of(system.constraint.after_diffusing(old, new))


def _profile(system: System, q: State, *, name: str) -> Expr:
    law = system.diffusion(q)[name]
    assert isinstance(law, Diffusion)
    parts = (1 if law.share is None else law.share, 0 if law.log_weight is None else law.log_weight)
    return ufl.as_vector(parts)


class NodalSteps:
    def __init__(self, system: System, scheme: Discretisation) -> None:
        space, unknowns, dim = scheme.space, scheme.unknowns, scheme.space.mesh.cell_dim
        self._lower, self._k = Programs(system, dim), constants(system)
        q = (unknowns.size,)
        factors = (len(unknowns.densities) + 1,)
        count = len(space.reference.nodes)
        programs = {
            "euler": (self._lower(_after_euler_step, q, q, dim=dim), (EVERYWHERE, 1, 1)),
            "finish": (self._lower(_finished, q, q, factors, dim=dim), (EVERYWHERE, 1, 1, count)),
        }
        with together(space.comm):
            self._euler, self._finish = rowwise(programs)

    def after_euler_step(self, old: Array, new: Array) -> Array:
        return self._euler(self._k, old, new)

    def finish(self, q: Array, change: Array, factors: Array) -> Array:
        """`factors` has a row for each cell, with a column for each density and one to spare."""
        return self._finish(self._k, q, change, factors).reshape(q.shape)

    def profile(self, name: str, states: Array) -> Array:
        """The `share` and the `log_weight` of an unknown, for states along the last axis."""
        program = self._lower(_profile, State, name=name)
        found = program(self._k, states.reshape(-1, states.shape[-1]).T).reshape(2, -1)
        return np.broadcast_to(found, (2, states[..., 0].size)).reshape(2, *states.shape[:-1])
