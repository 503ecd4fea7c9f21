"""∂t f + v·∇f = 0 for each velocity v, by upwind DG: as a form, and as a kernel made from it.

A state has shape (cells and ghosts, nodes, stride), where the stride pads the directions.
"""

from pathlib import Path

import dolfinx
import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.compiling.kernels import Record, bind
from fe_swarm.compiling.pointwise import Program
from fe_swarm.dg.kernel import build_kernel
from fe_swarm.dg.positivity import excess_variation
from fe_swarm.dg.space import Space
from fe_swarm.host.parallel import together
from fe_swarm.kinetic.inflow import Incoming


def flux(f: Expr, velocity: Expr) -> Expr:
    return f * velocity


def upwind(inside: Expr, outside: Expr, velocity: Expr, n: Expr) -> Expr:
    upstream = ufl.conditional(ufl.dot(velocity, n) > 0, inside, outside)
    return ufl.dot(flux(upstream, velocity), n)


class AssembledStreaming:
    def __init__(self, space: Space, inflow: Incoming, velocities: Array) -> None:
        self._space, self._inflow, self._velocities = space, inflow, velocities
        mesh, degree = space.partition.mesh, space.reference.quadrature_degree
        self._f, self._residual = space.function(1), space.function(1)
        self._velocity = velocity = dolfinx.fem.Constant(mesh, np.zeros(2))
        f, v, n = self._f[0], ufl.TestFunction(self._f.function_space)[0], ufl.FacetNormal(mesh)
        dS, ds = space.partition.interior_measure, space.partition.measure([space.mesh.exterior])
        form = (
            ufl.dot(flux(f, velocity), ufl.grad(v)) * ufl.dx(mesh, degree=degree)
            - upwind(f("+"), f("-"), velocity, n("+")) * ufl.jump(v) * dS(degree=degree)
            - upwind(f, 0, velocity, n) * v * ds(0, degree=degree)
        )
        self._form = compile_form(form, space.comm)
        self._excess = Program(excess_variation, [(), ()])

    def stage(
        self, dt: float, weight: float, carried: Array, source: Array, base: Array, result: Array
    ) -> None:
        """result = base + weight (Euler step of source − base), made non-negative.

        The velocities move `carried`, which is `source` unless the speed varies.
        """
        space, owned = self._space, len(self._space.cells)
        moments, values, residual = (
            np.zeros(source[:owned].shape),
            space.view(self._f),
            space.view(self._residual),
        )
        for k, velocity in enumerate(self._velocities.T if dt else []):
            self._velocity.value[:], values[..., 0], residual[:] = velocity, carried[..., k], 0
            dolfinx.fem.assemble_vector(self._residual.x.array, self._form)
            self._residual.x.scatter_reverse(dolfinx.la.InsertMode.add)
            moments[..., k] = residual[:owned, :, 0]
        rate = space.solve_mass(moments)
        rate[self._inflow.cells] += self._inflow.rates
        euler = source[:owned] + dt * rate
        f = euler + (1 - weight) * (base[:owned] - euler)
        mean = space.means(f)[:, None]
        share = self._excess(mean, (space.reference.bernstein @ f).min(axis=1, keepdims=True))[0]
        result[:owned] = np.maximum(f - share * (f - mean), np.minimum(mean, 0))


class FusedStreaming:
    def __init__(self, space: Space, inflow: Incoming, velocities: Array) -> None:
        programs = {
            "volume_flux": Program(flux, [(), (2,)]),
            "facet_flux": Program(upwind, [(), (), (2,), (2,)]),
            "excess_variation": Program(excess_variation, [(), ()]),
        }
        with together(space.comm):
            library = build_kernel(Path(__file__).with_name("stage.c"), space, {}, programs, {})
        owned = len(space.cells)
        cells, nodes = space.across()
        across = np.where(
            cells[..., None] < 0, -1, cells[..., None] * len(space.reference.nodes) + nodes
        )
        rows = np.full((owned, 2), -1, dtype=np.int32)
        rows[space.curved, 0], rows[inflow.cells, 1] = (
            np.arange(len(space.curved)),
            np.arange(len(inflow.cells)),
        )
        mesh = Record(
            owned,
            velocities.shape[1],
            velocities,
            space.geometry(np.arange(owned), False),
            space.geometry(space.curved, True),
            across.astype(np.int32),
            rows,
            inflow.rates,
        )
        self.stage = bind(library.stage, mesh)
        """It does what `AssembledStreaming.stage` does."""
