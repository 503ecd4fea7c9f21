"""The fields that a snapshot shows of the unknowns q, and what it carries through the doors."""

from functools import cached_property

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.pointwise import Program
from fe_swarm.macro.backend import Problem
from fe_swarm.macro.equations import Controls
from fe_swarm.macro.facets import FacetFluxes
from fe_swarm.macro.system import System
from fe_swarm.state.frame import unit


class Readout:
    """It serves every system of the same form as the problem's. `normalises` Ω unless η > 0."""

    def __init__(self, problem: Problem, normalises: bool) -> None:
        system, dim = problem.system, problem.space.mesh.dim
        self._system, self._dim = system, dim
        self._normalises, self.facets = normalises, FacetFluxes(problem)
        self._mass_flux = system.program(lambda e, rho, omega: e.flux(rho, omega)[0, :], 0, dim)

    def fields(self, system: System, q: Array) -> dict[str, Array]:
        rho, direction = q[..., 0].copy(), unit(q[..., 1:])
        coherence = np.where(rho > 1e-80, np.linalg.norm(q[..., 1:], axis=2) / (rho + 1e-300), 1)
        current = coherence[..., None] * direction
        omega = direction if self._normalises else current
        flux = self._mass_flux(system.constants(Controls()), rho.T, current.T).T
        return {"rho": rho, "omega": omega, "flux": flux, "coherence": coherence}

    def oblique_flux(self, system: System, rho: Array) -> Array:
        """For densities (n, 1), a row with the whole flux per unit of mass, in one direction."""
        omega = np.array([0.6, 0.8, 0.0])[: self._dim, None]
        return self._flux(system.constants(Controls()), rho[:, 0], omega).T / rho

    @cached_property
    def _flux(self) -> Program:
        return self._system.program(lambda e, rho, omega: e.flux(rho, omega), 0, self._dim)

    def carried_out(self, system: System, q: Array, exact: bool) -> Array:
        """The mass that transport takes through each of this rank's doors in unit time."""
        controls = Controls(epsilon=system.epsilon, longest=1.25 if self._normalises else 2.0)
        return self.facets.through_doors(np.array(system.constants(controls)), q, exact)[:, 0]
