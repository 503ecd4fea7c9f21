"""The fields that a snapshot shows of the unknowns, and what they carry through the doors."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.dg.facets import FacetFluxes
from fe_swarm.equations.programs import Programs, constants
from fe_swarm.equations.variables import State
from fe_swarm.macro.given import GivenFields
from fe_swarm.macro.soh import OrderedSwarm, RelaxingSwarm
from fe_swarm.macro.unknowns import density_of, momentum_of, stacked
from fe_swarm.run.given import Given, of_law
from fe_swarm.state.frame import moment_fields, unit
from fe_swarm.state.means import deviations_of, mean_fields
from fe_swarm.stepping.integrator import Integrator


def _mass_flux(system: OrderedSwarm, q: State) -> Expr:
    """For a state that has m/ρ in place of m."""
    return system.at(q).flux_at(q.density, q.momentum)[0]


def _whole_flux(system: OrderedSwarm, rho: Expr, omega: Expr) -> Expr:
    mass, stress = system.flux_at(rho, omega)
    return ufl.as_tensor([mass, *(stress[i, :] for i in range(len(mass)))])


class Readout:
    """It reads states as those of the `system`, which is the integrator's or a later fit of it."""

    def __init__(self, integrator: Integrator, system: OrderedSwarm, given: GivenFields) -> None:
        self._given, self._coherent = given, isinstance(system, OrderedSwarm)
        self._scheme, self._system, self._k = integrator.scheme, system, constants(system)
        self._repulsion = integrator.diffusion if system.c.diffusion else None
        self._lower = Programs(system, self._scheme.space.mesh.cell_dim)
        self._facets = FacetFluxes(self._scheme, system)

    def fields(self, qs: Iterator[Array], t: float) -> dict[str, Array]:
        """Those of one run, or the mean of an ensemble."""
        runs, each = zip(*((q, self._fields(q, t)) for q in qs), strict=True)
        if len(runs) == 1:
            return each[0]
        mean, deviations = np.mean(runs, axis=0), deviations_of(runs, len(runs))
        flux = np.mean([found["flux"] for found in each], axis=0)
        return mean_fields(mean, flux, deviations, self._coherent)

    def _fields(self, q: Array, t: float) -> dict[str, Array]:
        rho, m = density_of(q).copy(), momentum_of(q)
        direction = unit(m)
        coherence = np.where(rho > 1e-80, np.linalg.norm(m, axis=2) / (rho + 1e-300), 1)
        current = coherence[..., None] * direction
        omega = current if isinstance(self._system, RelaxingSwarm) else direction
        state = np.concatenate([stacked(rho, current), self._given.for_fluxes(t)], axis=2)
        flux = self._lower(_mass_flux, State)(self._k, state.T).T
        if self._repulsion is not None:
            flux = flux + self._repulsion.porous_flux("density", q, t)
        if not self._coherent:
            return moment_fields(rho, m, np.ones_like(rho)) | {"flux": flux}
        return {"rho": rho, "omega": omega, "flux": flux, "coherence": coherence}

    def leaving(self, qs: Iterable[Array], t: float, exact: bool, pushed: bool) -> Array:
        """The mean mass that leaves through each of this rank's doors in unit time.

        Repulsion counts only if it is to be `pushed` out too.
        """
        rates = []
        for q in qs:
            state = np.concatenate([q, self._given.for_fluxes(t)], axis=2)
            rates.append(density_of(self._facets.through_doors(self._k, state, exact)))
            if pushed and self._repulsion is not None:
                rates[-1] += self._facets.diffused(self._repulsion.porous_flux("density", q, t))
        return np.mean(rates, axis=0)

    def laws(self) -> dict[str, Given]:
        """All that the equations depend on, for a resume to compare."""
        laws = {"flux": self._oblique_flux}
        for name in ("viscosity", "diffusion", "turning", "spin"):
            laws[name] = partial(np.full_like, fill_value=getattr(self._system.c, name))
        partition = self._scheme.space.partition
        return {f"the model's {name}": of_law(partition, law, 1e-7) for name, law in laws.items()}

    def _oblique_flux(self, rho: Array) -> Array:
        """For densities (n, 1), a row with the whole flux per unit of mass, in one direction."""
        dim = self._system.law.dim
        omega = np.array([0.6, 0.8, 0.0])[:dim, None]
        return self._lower(_whole_flux, (), (dim,))(self._k, rho[:, 0], omega).T / rho
