"""How well a mesh resolves a steady state and its modes, judged by their jumps between cells."""

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.dg.nodal import SHOCK
from fe_swarm.dg.space import Space
from fe_swarm.errors import RunError, position, warn
from fe_swarm.macro.unknowns import unknowns_in
from fe_swarm.models import Coefficients
from fe_swarm.stability.reduced import Reduced


def require_smooth(system: Reduced, limited: float | None) -> None:
    """`limited` is the relative jump from which a run's limiter acts, if it has one."""
    space, q, dS = system.space, system.residual.q, system.residual.dS
    sums = Space(space.partition, 0).function(2)
    w = ufl.TestFunction(sums.function_space)
    squares = ufl.as_vector([ufl.dot(ufl.jump(q), ufl.jump(q)), ufl.avg(q[0] ** 2)])
    form = compile_form(ufl.dot(squares, w("+") + w("-")) * dS, space.comm)
    dolfinx.fem.assemble_vector(sums.x.array, form)
    sums.x.scatter_reverse(dolfinx.la.InsertMode.add)
    jump, density = Space.view(sums)[: len(space.cells), 0].T
    relative = np.sqrt(jump / (density + 1e-300))
    mine = [(relative[i], space.cells[i]) for i in np.argsort(relative)[-1:]]
    worst, cell = max(pair for theirs in space.comm.allgather(mine) for pair in theirs)
    finding = f"it jumps by {worst:.1%} between cells near {position(space.mesh.centre(cell))}"
    if worst > SHOCK:
        raise RunError(
            f"the steady state is not smooth on this mesh: {finding}. A shock has no modes; for a "
            "thin layer, refine the mesh there, raise the degree or add viscosity"
        )
    if limited is not None and worst > 2 * limited and space.comm.rank == 0:
        warn(
            f"the mesh barely resolves the steady state: {finding}. A run's limiter would act "
            "there, so a run will differ; refine the mesh or raise the degree"
        )


class ModeError:
    """The rate at which the scheme's own damping of jumps takes a mode's energy.

    Where a mode is resolved, that is the leading error of its eigenvalue. Diffusion errs by 5 to 12
    times as much as its penalty takes, as measured on plane waves at degrees 1 to 3.
    """

    def __init__(self, system: Reduced, speed: float, c: Coefficients) -> None:
        residual, space = system.residual, system.space
        self._system, self._change = system, dolfinx.fem.Function(residual.q.function_space)
        u, split = self._change, unknowns_in(space.mesh.dim).split
        rho, m = split(residual.q).values()
        jump, m = ufl.jump(u), ufl.avg(m)
        turn = split(jump)["momentum"] - ufl.dot(split(jump)["momentum"], m) / ufl.dot(m, m) * m
        # Repulsion acts on the density, and so on m along with it; viscosity only turns m.
        diffused = 2 * c.diffusion * ufl.avg(rho) * jump[0] ** 2 + c.viscosity * ufl.dot(turn, turn)
        damped = speed / 2 * ufl.dot(jump, jump) + 8 * residual.inner_penalty * diffused
        lost = damped / ufl.avg(rho) * residual.dS
        energy = ufl.dot(u, u) / rho * ufl.dx(degree=2 * space.degree)
        self._forms = [compile_form(form, space.comm) for form in (lost, energy)]

    def __call__(self, x: Array) -> float:
        sums = np.zeros(2)
        for part in (x.real, x.imag):
            change = self._system.change(part)
            Space.view(self._change)[: len(change)] = change
            self._change.x.scatter_forward()
            sums += [dolfinx.fem.assemble_scalar(form) for form in self._forms]
        self._system.comm.Allreduce(MPI.IN_PLACE, sums)
        return float(sums[0] / sums[1])
