"""What the diffusion step does at each node or cell, pointwise in UFL."""

from functools import cache

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.pointwise import Program
from fe_swarm.compiling.rowwise import EVERYWHERE, rowwise
from fe_swarm.dg.diffusive import without_given
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.equations.programs import Programs, constants
from fe_swarm.equations.system import Diffusion, PorousDiffusion, System
from fe_swarm.equations.variables import DENSITY, State, vector_of, with_vector
from fe_swarm.state.element import nodes, slopes
from fe_swarm.system.parallel import together


def _after_euler_step(system: System, old: Expr, new: Expr, *, dim: int) -> Expr:
    before = without_given(system, dim, old)
    return vector_of(system.constraint.while_diffusing(before, with_vector(before, new)))


def _finished(system: System, q: Expr, change: Expr, factors: Expr, *, dim: int) -> Expr:
    """q + change. Each density has a factor, which is that of what it carries too."""
    old, new = without_given(system, dim, q), without_given(system, dim, q + change)
    laws = system.diffusion(old)
    for i, name in enumerate(system.unknowns_in(dim).names(DENSITY)):
        law = laws.get(name)
        scaled = [name, *law.carries] if isinstance(law, PorousDiffusion) else [name]
        new |= {part: factors[i] * new[part] for part in scaled}
    return vector_of(system.constraint.after_diffusing(old, new))


def _profile(system: System, q: State, *, name: str) -> Expr:
    law = system.diffusion(q)[name]
    assert isinstance(law, Diffusion)
    parts = (1 if law.share is None else law.share, 0 if law.log_weight is None else law.log_weight)
    return ufl.as_vector(parts)


@cache
def _gradient(cell_type: str, degree: int, dim: int, size: int, component: int) -> Program:
    """Of one of `size` components, in the middle of a cell, from its values and its geometry."""
    points = nodes(cell_type, degree)
    along = slopes(cell_type, degree, points.mean(axis=0, keepdims=True))[:, 0].tolist()

    def gradient(values: Expr, geometry: Expr) -> Expr:
        reference = [
            sum(w * values[size * i + component] for i, w in enumerate(row)) for row in along
        ]
        rows = [[geometry[len(along) * d + j] for j in range(len(along))] for d in range(dim)]
        return ufl.dot(ufl.as_matrix(rows), ufl.as_vector(reference))

    return Program(gradient, [(len(points) * size,), (dim * len(along),)])


class NodalSteps:
    def __init__(self, system: System, scheme: Discretisation) -> None:
        space, unknowns, dim = scheme.space, scheme.unknowns, scheme.space.mesh.dim
        self._lower, self._k = Programs(system, dim), constants(system)
        q, factors, count = (
            (unknowns.size,),
            (len(unknowns.densities) + 1,),
            len(space.reference.nodes),
        )
        element = space.mesh.cell_type, space.degree, dim
        programs = {
            "euler": (self._lower(_after_euler_step, q, q, dim=dim), (EVERYWHERE, 1, 1)),
            "finish": (self._lower(_finished, q, q, factors, dim=dim), (EVERYWHERE, 1, 1, count)),
            "gradient": (_gradient(*element, 1, 0), (1, 1)),
        }
        for i in unknowns.densities:
            programs[f"gradient{i}"] = _gradient(*element, unknowns.size, i), (1, 1)
        with together(space.comm):
            self._euler, self._finish, self._gradient, *others = rowwise(programs)
        self._density_gradients = dict(zip(unknowns.densities, others, strict=True))
        self._geometry = space.geometry(np.arange(len(space.cells)), False)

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

    def gradients(self, scalar: Array) -> Array:
        """In the middle of each cell."""
        return self._gradient(scalar, self._geometry)

    def density_gradients(self, q: Array, component: int) -> Array:
        return self._density_gradients[component](q, self._geometry)
