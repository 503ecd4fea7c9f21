"""The fields that a snapshot shows of the unknowns q, and what crosses the fixed boundaries."""

from functools import partial

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.macro.backend import Problem
from fe_swarm.macro.equations import Controls
from fe_swarm.macro.fluxes import numerical_flux
from fe_swarm.macro.system import System
from fe_swarm.state.frame import unit


class Readout:
    """It serves every system of the same form as the problem's. `normalises` Ω unless η > 0."""

    def __init__(self, problem: Problem, normalises: bool) -> None:
        system, dim = problem.system, problem.space.mesh.dim
        self._held, self._normalises = problem.held, normalises
        self._mass_flux = system.program(lambda e, rho, omega: e.flux(rho, omega)[0, :], 0, dim)
        crossing = partial(numerical_flux, problem.flux, problem.space.degree)
        self._crossing = system.program(crossing, dim + 1, dim + 1, dim)

    def fields(self, system: System, q: Array) -> dict[str, Array]:
        rho, direction = q[..., 0].copy(), unit(q[..., 1:])
        coherence = np.where(rho > 1e-80, np.linalg.norm(q[..., 1:], axis=2) / (rho + 1e-300), 1)
        current = coherence[..., None] * direction
        omega = direction if self._normalises else current
        flux = self._mass_flux(system.constants(Controls()), rho.T, current.T).T
        return {"rho": rho, "omega": omega, "flux": flux, "coherence": coherence}

    def held_excess(self, system: System, q: Array, t: float) -> Array:
        """By how much the numerical flux through each held facet exceeds the inside's own."""
        k = system.constants(Controls())
        inside, outside, normals = self._held.traces(q, t)
        sizes = np.linalg.norm(normals, axis=2)
        across, own = (
            self._crossing(k, inside.T, beyond.T, normals.T / sizes.T)[0]
            for beyond in (outside, inside)
        )
        return np.sum((across - own).T * sizes, axis=1)
