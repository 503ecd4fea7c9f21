"""What the two continuum levels share when they run several populations."""

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.dg.space import Space
from fe_swarm.errors import warn
from fe_swarm.forcing.encounters import Encounters
from fe_swarm.forcing.reactions import Reactions
from fe_swarm.front import inner
from fe_swarm.host.parallel import on_root, together
from fe_swarm.models.limit import VACUUM
from fe_swarm.run.mixture import TRACE, Mixture
from fe_swarm.run.posedness import Sampled, is_ill_posed
from fe_swarm.run.swarm import SwarmSolver
from fe_swarm.state.means import moments_of

_UNSEEN = 1e4 * TRACE
"""A trace may pile up to this share of the mean density."""
_CAUSE = (
    "the populations avoid, chase or slow each other so strongly that ripples as short as the "
    "cells can grow where they meet. The problem is then ill-posed, and the answer depends on the "
    "mesh. "
)


class ContinuumMixture[S: SwarmSolver](Mixture[S]):
    def _prepare(self, space: Space) -> None:
        """Make the `encounters` and the `reactions`, and judge the problem."""
        members, self._space = self.members, space
        self._radius = float(self.settings()["radius"] or 0)
        kins = [member.kin for member in members if member.kin]
        pushes, trace = [member.push for member in members], VACUUM * self.mean_density
        self.encounters = Encounters(space, kins, pushes, self._radius, trace, members[0].petsc)
        sources = {name: member.source for name, member in self.populations.items()}
        # The trace that stands for an empty population must not seed it.
        least, total = _UNSEEN * self.mean_density, sum(self.masses.values())
        floors = [least * (mass <= 2 * TRACE * total) for mass in self.masses.values()]
        self.reactions = Reactions(space, sources, floors) if any(sources.values()) else None
        cells = 2.5 * float(np.median(self.mesh.measures)) ** (1 / self.mesh.cell_dim)
        self._may_be_ill_posed = self._radius < cells / max(1, self.degree) and any(
            kin.avoids or member.medium.company for kin, member in zip(kins, members, strict=True)
        )

    def _warn_if_ill_posed(self) -> None:
        """At the start and ever more rarely after it, as densities and orders change."""
        if not self._may_be_ill_posed or 0 < self.steps < 32 or self.steps & (self.steps - 1):
            return
        each = list(map(self._sampled, self.members))
        if on_root(self.comm, lambda: is_ill_posed(each, self.mesh.cell_dim)):
            self._may_be_ill_posed = False
            remedy = (
                f"Give the {self.kind.name} level a radius of a few cells, which cuts them off, or "
                "use particles"
            )
            if self._radius:
                remedy = f"The radius {self._radius:g} cuts them off only on a finer mesh"
            if self.comm.rank == 0:
                warn(f"by t = {self.time:.3g}, " * bool(self.steps) + _CAUSE + remedy)

    def _sampled(self, member: S) -> Sampled:
        space, behaviour, fields = self._space, inner(member.model), member.fields()
        assert member.kin is not None and behaviour is not None
        rho, moments = fields["rho"], moments_of(fields)
        current = member.equilibrium_order(rho) * np.linalg.norm(moments[..., 1:], axis=2)
        order = space.total(space.mean_of(current)) / (space.total(space.mean_of(rho)) + 1e-300)
        densest = self.comm.allreduce(space.mean_of(rho).max(initial=0), MPI.MAX)
        with together(self.comm):
            for side in member.boundaries.fixed:
                held = side.evaluate(self.mesh.centres(side.facets).T, self.time)
                densest = max(densest, held.rho.max())
            medium: Array = member.medium.at(self.mesh.centre(0)[:, None], self.time, 1.0)[:, 0]
        diffusion, alpha = (member.push.diffusion, member.push.alpha) if member.push else (0, 0)
        densest = max(densest, VACUUM * self.mean_density)
        return Sampled(member.kin, behaviour, diffusion, alpha * diffusion, densest, order, medium)
