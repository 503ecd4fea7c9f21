"""The macroscopic level."""

from collections.abc import Mapping
from typing import Any

from fe_swarm.macro.ensemble import Ensemble
from fe_swarm.macro.solver import MacroSolver
from fe_swarm.models import Model
from fe_swarm.run.level import Level
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.initial import Initial


class Macro(Level[MacroSolver]):
    """The continuum model, solved by DG transport and CG diffusion.

    `boundaries` maps names, or "default", to "wall", "open", "fixed", "anchor", a `Fixed` or an
    `Anchor`.
    `flux` is rusanov, hll, roe or polynomial. `cfl` is the share of the longest stable step to
    take, and `dt` a further bound on it. `eta` is the time in which |Ω| relaxes to 1.
    `epsilon` and `radius` are the agents', as for `Particles`; without them it is their limit.
    The fields are the mean of `runs` flows, whose initial directions are turned at random by
    about `perturbation` radians: 0.01 by default, and none for a single run.
    `backend` is auto, fused or ufl. `petsc` holds options for the diffusion solves.
    """

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial,
        boundaries: Conditions | None = None,
        *,
        degree: int = 1,
        flux: str = "rusanov",
        limiter: bool = True,
        cfl: float = 0.9,
        dt: float | None = None,
        eta: float = 0.0,
        epsilon: float | None = None,
        radius: float | None = None,
        runs: int = 1,
        perturbation: float | None = None,
        seed: int = 0,
        backend: str = "auto",
        petsc: Mapping[str, Any] | None = None,
    ) -> None:
        solver = MacroSolver(
            domain,
            model,
            initial,
            boundaries,
            degree=degree,
            flux=flux,
            limiter=limiter,
            cfl=cfl,
            dt=dt,
            eta=eta,
            epsilon=epsilon,
            radius=radius,
            ensemble=Ensemble(runs, perturbation, seed),
            backend=backend,
            petsc=petsc,
        )
        super().__init__(solver)
        self.coefficients = solver.coefficients
        """The model's coefficients in this dimension."""
        self.backend = solver.backend

    def residual(self) -> tuple[Any, Any]:
        """The UFL form F, and a copy of the present state q = (ρ, ρΩ), with ∫ ∂t q·v dx = F(q; v).

        F has transport, diffusion, steering and source, with their data as they are now, and the
        force that keeps |Ω| = 1. It has no limiter. Change q, and assemble F or its derivative.
        """
        from fe_swarm.macro.residual import Residual

        found = self._inner.semi_discrete()
        residual = Residual(found.problem, found.source, found.q, found.time)
        return residual.form, residual.q
