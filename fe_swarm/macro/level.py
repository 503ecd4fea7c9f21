"""The macroscopic level."""

from collections.abc import Mapping
from typing import Any

from fe_swarm.macro.mixture import MacroMixture
from fe_swarm.macro.options import MacroOptions
from fe_swarm.macro.solver import MacroSolver
from fe_swarm.models import Model
from fe_swarm.run.level import Level
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.initial import Initial
from fe_swarm.state.population import Populations


class Macro(Level[MacroSolver | MacroMixture]):
    """The macroscopic level: the continuum equations for the density ρ and the direction Ω.

    Transport is solved by discontinuous finite elements, and diffusion by continuous ones. For when
    this level applies, see docs/levels.md.

    Args:
        domain: The arena, as a `Domain` or a DOLFINx mesh.
        model: What the agents do, such as `Vicsek` or a `Rule`; or a dictionary with a
            `Population` for each name, which needs `epsilon`.
        initial: The state at time 0, as an `Initial`. Populations may have their own.
        boundaries: A dictionary from boundary names, or "default", to conditions. A condition is
            "wall", "exit", "open", "fixed", "anchor", a `Fixed` or an `Anchor`. The rest are walls.
        degree: The polynomial degree in each cell, 0 to 3. On smooth flow the error falls as h to
            the power degree + 1.
        flux: The numerical flux between cells, which is "rusanov", "hll", "roe" or "polynomial".
        limiter: Whether to damp oscillations at shocks, and let colliding streams bounce.
        cfl: The share of the longest stable time step to take, at most 1.
        dt: A further upper bound on the time step.
        eta: The time in which |Ω| relaxes to 1. With 0 it does so at once.
        epsilon: The time in which the agents align, as for `Particles`. Without it the equations
            are the limit ε → 0.
        radius: The distance within which the agents align, which adds a viscosity. It needs
            `epsilon`.
        runs: The number of flows in an ensemble, at most 1000. The fields are their mean.
        perturbation: The angle, in radians, by which each flow's initial directions are turned at
            random. By default it is 0.01 for an ensemble, and none for a single run.
        seed: The seed of those random turns.
        backend: "fused" runs generated C kernels, and "ufl" the slower assembly of DOLFINx. "auto"
            takes "fused" if it compiles, and otherwise warns.
        petsc: PETSc options for the diffusion solves, as in `{"pc_type": "gamg"}`. With a prefix
            they are for another solve; see docs/numerics.md#the-linear-solvers.

    Attributes:
        coefficients: The model's `Coefficients` in this dimension. For a rule they are those at the
            mean initial density.
        backend: The backend in use, "fused" or "ufl".
    """

    def __init__(
        self,
        domain: Any,
        model: Model | Populations,
        initial: Initial | None = None,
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
        options = MacroOptions(
            degree=degree,
            flux=flux,
            limiter=limiter,
            cfl=cfl,
            dt=dt,
            eta=eta,
            epsilon=epsilon,
            radius=radius,
            runs=runs,
            perturbation=perturbation,
            seed=seed,
            backend=backend,
            petsc=petsc,
        )
        kind: Any = MacroMixture if isinstance(model, Mapping) else MacroSolver
        solver = kind(domain, model, initial, boundaries, options)
        super().__init__(solver)
        self.coefficients = solver.coefficients
        self.backend = solver.backend

    def residual(self) -> tuple[Any, Any]:
        """The equations, discretised in space, as a UFL form to assemble or differentiate.

        The form has transport, diffusion, steering and the source, with their data as they are now,
        and the force that keeps |Ω| = 1. It has no limiter. It needs a degree of 1 or more, `eta` =
        0 and a single run. See docs/coupling.md#the-residual.

        Returns:
            The form F and a copy q of the present state (ρ, ρΩ), such that ∫ ∂t q·v dx = F(q; v)
            for each test function v.
        """
        from fe_swarm.macro.residual import Residual, present_state, single

        solver = single(self._inner)
        q = present_state(solver)
        residual = Residual(solver.equations.system, solver.scheme, solver.source, q, solver.time)
        return residual.form, residual.q
