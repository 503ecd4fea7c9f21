"""What the diffusion step does at each node or cell, pointwise in UFL."""

from functools import partial

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.pointwise import Program
from fe_swarm.compiling.rowwise import rowwise
from fe_swarm.dg.space import Space
from fe_swarm.macro.equations import join, split
from fe_swarm.state.element import slopes
from fe_swarm.system.parallel import together


def _length(vector: Expr) -> Expr:
    return ufl.sqrt(ufl.dot(vector, vector))


def _follow(rho: Expr, m: Expr, new_rho: Expr, new_m: Expr) -> Expr:
    """|m| follows ρ. It is not set to ρ, since the change must vanish with the diffusion."""
    length = ufl.max_value(0, _length(m) + abs(new_rho) - abs(rho))
    return length / (_length(new_m) + 1e-300) * new_m


def _added(q: Expr, change: Expr, factor: Expr) -> Expr:
    return factor * (q + change)


def _with_coherence(q: Expr, change: Expr, factor: Expr) -> Expr:
    """Diffusion moves mass and turns Ω, but leaves |m|/ρ alone. A vacuum fills with order."""
    (before, old_m), (rho, m) = split(q), split(_added(q, change, factor))
    after = ufl.max_value(0, rho)
    filled = ufl.max_value(0, after - 2 * before)
    coherence = (_length(old_m) + filled) / (before + filled + 1e-300)
    return join(rho, coherence * after / (_length(m) + 1e-150) * m)


def _gradient(along: Array, stride: int, values: Expr, geometry: Expr) -> Expr:
    """In the middle of a cell, of the field that is every `stride`th of its values."""
    dim = len(along)
    reference = [sum(w * values[stride * i] for i, w in enumerate(row)) for row in along.tolist()]
    return ufl.as_vector(
        [sum(geometry[dim * d + j] * reference[j] for j in range(dim)) for d in range(dim)]
    )


def _steepness(along: Array, q: Expr, geometry: Expr, width: Expr) -> Expr:
    return _length(_gradient(along, len(along) + 1, q, geometry)) / width


class NodalSteps:
    def __init__(self, space: Space) -> None:
        dim, nodes = space.mesh.dim, len(space.reference.nodes)
        middle = space.reference.nodes.mean(axis=0, keepdims=True)
        along = slopes(space.mesh.cell_type, space.degree, middle)[:, 0]
        q, m, geometry = (dim + 1,), (dim,), (dim * dim,)
        programs = {
            "follow": (Program(_follow, [(), m, (), m]), (1, 1, 1, 1)),
            "added": (Program(_added, [q, q, ()]), (1, 1, nodes)),
            "coherent": (Program(_with_coherence, [q, q, ()]), (1, 1, nodes)),
            "gradient": (Program(partial(_gradient, along, 1), [(nodes,), geometry]), (1, 1)),
            "steepness": (
                Program(partial(_steepness, along), [(nodes * (dim + 1),), geometry, ()]),
                (1, 1, 1),
            ),
        }
        with together(space.comm):
            self.follow, *self._finishes, self._gradient, self._steepness = rowwise(programs)
        self._geometry = space.geometry(np.arange(len(space.cells)), False)
        self._widths = space.widths

    def finish(self, q: Array, change: Array, factors: Array, constrained: bool) -> Array:
        """q + change, times a factor for each cell."""
        return self._finishes[constrained](q, change, factors).reshape(q.shape)

    def gradients(self, scalar: Array) -> Array:
        return self._gradient(scalar, self._geometry)

    def steepness(self, q: Array) -> Array:
        """|∇ρ| over the width, in each cell."""
        return self._steepness(q, self._geometry, self._widths)[:, 0]
