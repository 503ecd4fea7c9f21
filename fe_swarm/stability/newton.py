"""Newton's method for a steady state, by PETSc's SNES.

Each step solves with J − σB, and so is a backward Euler step of length 1/σ. That keeps the mass of
every closed room, and the matrix regular where steady states come in families. σ falls as the
steps get shorter, so the end is Newton's own.
"""

import contextlib
import math
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fe_swarm.errors import RunError, position
from fe_swarm.host.petsc import (
    SingularError,
    configured,
    factorise_with,
    reported,
    require_exact,
    require_solution,
)
from fe_swarm.host.petsc_options import Options
from fe_swarm.macro.unknowns import density_of
from fe_swarm.stability.reduced import Reduced

_TASK = "Newton's method"
_STEPS_PER_BASE, _MOST_STEPS = 4, 48
_LONGEST = 0.6
"""The most that a step may turn a direction, in radians, or lower a density, as a share of it."""


def solve(system: Reduced, rate: float, options: Options) -> None:
    """Leave the steady state in `system`. `rate` is that at which waves cross the arena."""
    start, newton = system.values.copy(), _Newton(system, rate, options)
    first, ends = newton.residual(), []
    # The first finds unstable states too. The others start from further away.
    for attempt in (newton.directly, newton.from_smoother_states, newton.along_the_flow):
        system.values[:] = start
        with (
            reported(_TASK, options),
            contextlib.suppress(SingularError),
        ):  # another attempt may avoid it
            if attempt():
                return
        system.smooth(0)
        ends.append((newton.residual(), newton.emptiest()))
    best, (thinning, where) = min(ends, key=lambda end: (math.isnan(end[0]), end[0]))
    cause = f"; the density falls towards zero near {where}" if thinning < 1e-3 else ""
    raise RunError(
        f"Newton's method found no steady state near this one. It changes by {first:.2g} of itself "
        f"in unit time, and the best of three attempts by {best:.2g}{cause}. There may be none "
        "that is smooth and has agents everywhere. Start nearer to one, as from the end or the "
        "time average of a run, or add viscosity"
    )


class _Newton:
    def __init__(self, system: Reduced, rate: float, options: Options) -> None:
        self._options = options
        self._system, self._rate, self._shift = system, rate, 0.0
        self._matrix, mass = system.matrices()
        self._x, self._g = self._matrix.createVecs()
        # Round-off in G is in proportion to the fastest rate of the scheme.
        floor = 1e-15 * self._matrix.norm(PETSc.NormType.INFINITY)
        self._tolerance, self._count = max(1e-10 * rate, floor), math.sqrt(self._x.size)
        mass.destroy()

    def residual(self) -> float:
        """The root mean square of the relative rates of change, at what is now the base."""
        self._system.rebase()
        self._g.array[:] = self._system.rates()
        return float(self._g.norm() / self._count)

    def emptiest(self) -> tuple[float, str]:
        """The least density over the greatest, and where that is."""
        system, space = self._system, self._system.space
        rho = density_of(system.values).min(axis=1)
        mine = [(rho[i], space.cells[i]) for i in np.argsort(rho)[:1]]
        least, cell = min(pair for theirs in system.comm.allgather(mine) for pair in theirs)
        densest = system.comm.allreduce(density_of(system.values).max(initial=0), MPI.MAX)
        return least / densest, position(space.mesh.centre(cell))

    def directly(self) -> bool:
        return self._converges(0.01, "bt", self._tolerance, (0.1, 1))

    def along_the_flow(self) -> bool:
        return self._converges(10, "basic", self._tolerance, (0.5, 4))

    def from_smoother_states(self) -> bool:
        """Go through the steady states with less and less artificial diffusion."""
        system = self._system
        for share in (0.1, 0.02, 0.004, 0.0008, 0.00016):
            system.smooth(share * self._rate * system.space.mesh.diameter**2)
            found = self._converges(1, "basic", max(1e-2 * self._rate, self._tolerance), (0.1, 4))
            system.smooth(0)
            if not found:
                return False
        return self.directly()

    def _converges(
        self, shift: float, search: str, tolerance: float, factors: tuple[float, float]
    ) -> bool:
        """σ starts as `shift` times the flow's own rate. `factors` bound its change in a step."""
        history, snes = [self.residual()], PETSc.SNES().create(self._matrix.comm)
        self._shift, self._factors = shift * self._rate, factors
        snes.setFunction(self._rates, self._g)
        snes.setJacobian(self._jacobian, self._matrix)
        snes.getLineSearch().setType(search)
        snes.setLineSearchPreCheck(self._shorten)
        snes.setTolerances(rtol=0, atol=tolerance * self._count, stol=0, max_it=_STEPS_PER_BASE)
        factorise_with(snes.getKSP())
        reason = PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT
        for _ in range(_MOST_STEPS // _STEPS_PER_BASE):  # the unknowns cannot turn far from a base
            self._x.zeroEntries()
            with configured(snes.getKSP(), {}, self._options):
                snes.solve(None, self._x)
                if snes.getKSP().getConvergedReason() > 0:
                    require_exact(snes.getKSP(), _TASK, self._options)
            if snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
                require_solution(snes.getKSP(), _TASK)
            self._system.move(self._x.array_r)
            history.append(self.residual())
            stalled = len(history) > 2 and not history[-1] < 0.9 * history[-3]
            if snes.getConvergedReason() != reason or stalled or self.emptiest()[0] < 1e-12:
                break
        converged = snes.getConvergedReason() == PETSc.SNES.ConvergedReason.CONVERGED_FNORM_ABS
        snes.destroy()
        return bool(converged)

    def _rates(self, _: Any, x: Any, g: Any) -> None:
        self._system.move(x.array_r)
        g.array[:] = self._system.rates()

    def _jacobian(self, __: Any, x: Any, matrix: Any, _: Any) -> None:
        self._system.move(x.array_r)
        jacobian, mass = self._system.matrices()
        shift = max(self._shift, 1e-5 * self._rate)
        jacobian.axpy(-shift, mass, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        jacobian.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        for made in (jacobian, mass):
            made.destroy()

    def _shorten(self, x: Any, step: Any) -> bool:
        """The next state is x − step. Scaling it as a whole keeps the mass."""
        here, change = (v.array_r.reshape(-1, self._system.width) for v in (x, step))
        fall = change[:, 0] / (1 + here[:, 0])
        sizes = (fall, -fall / 4, np.abs(change[:, 1:]))
        size = self._system.comm.allreduce(max(s.max(initial=0) for s in sizes), MPI.MAX)
        self._shift *= float(np.clip(size / _LONGEST, *self._factors))
        if size > _LONGEST:
            step.scale(_LONGEST / size)
        return bool(size > _LONGEST)
