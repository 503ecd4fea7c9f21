"""The equations, at a finite ε, of a rule that senses the current or a medium."""

from dataclasses import replace
from typing import Any

import numpy as np

from fe_swarm.arrays import Array, Expr
from fe_swarm.dg.discretisation import Densities
from fe_swarm.equations.variables import State
from fe_swarm.errors import warn
from fe_swarm.macro.heading_law import heading_law
from fe_swarm.macro.partial_order import PartlyOrderedSwarm
from fe_swarm.macro.sensing import SensingEquations, Survey
from fe_swarm.macro.unknowns import stacked
from fe_swarm.models import Coefficients
from fe_swarm.models.formula import Cues
from fe_swarm.models.response import CLOGGING
from fe_swarm.state.earlier import Earlier
from fe_swarm.state.local import Local

_PER_STEP = 3
"""The integrator's step is a quarter of 1/rate. Collisions may act for this many times that."""


class PartialOrder(SensingEquations):
    """With ε. Collisions are explicit, so the step is no longer than the time in which they act."""

    orders, has_coherence = (0.0, 0.1, 0.3, 0.5, 0.7, 0.85, 1.0), False
    system: Any
    _clogs = False

    def start(self, lowest: float, mean: float, densest: float, steered: bool) -> None:
        super().start(lowest, mean, densest, steered)
        response, push = self._response, self._push
        cues = self.cues(mean, mean, 0.0)
        weights = response.rates(cues).weights
        # Where a single term is idle at first, its shape is still the one that will act.
        usual = weights.mean(axis=1) if response.terms.count > 1 else np.ones(1)
        headings, gathers = heading_law(response.terms, usual, self._dim)
        turns = (usual @ response.terms.table).any() and weights.any()
        if turns and not gathers and self._comm.rank == 0:
            warn(
                "this turning does not gather the headings about one direction, so a density and a "
                "current describe them poorly; check the macro level against kinetic or particles"
            )
        crowding = push.alpha * push.diffusion
        self.system = PartlyOrderedSwarm(
            response.terms.arithmetic,
            response.process.noise.arithmetic,
            response.speed.arithmetic,
            response.spin.arithmetic,
            headings,
            self.epsilon,
            self._viscous,
            self._vacuum,
            Coefficients(c1=1.0, c2=0.0, pressure=0.0, diffusion=push.diffusion, crowding=crowding),
            crowding > 0,
            self._usual,
            tuple(response.behaviour.company),
        )
        self._follow(Densities(lowest, densest), 0.0, False)

    def conserved(self, local: Local) -> Array:
        order: Array | float = 1.0
        if local.order is None:
            rho = local.rho.clip(min=1e-100)
            order = (
                self._response.settled(rho, self._medium.medium.at(local.x, local.t)).current / rho
            )
        return stacked(local.rho, local.current(order).T)

    def continued(self, earlier: Earlier, local: Local) -> Array:
        return self.conserved(earlier.with_order(local))

    def _survey(self, cues: Cues, wider: Cues) -> Survey:
        response = self._response
        if not self._clogs and response.clogs(cues):
            self._clogs = True
            if self._comm.rank == 0:
                warn(CLOGGING)
        weights, noise = response.rates(wider)
        # Near a beam, the order settles twice as fast as a heading.
        brisk = 2 * response.terms.briskness(weights, noise, self._dim) + (self._dim - 1) * noise
        viscosity = 0.0
        if self._viscous:
            heading = np.outer(np.eye(self._dim)[0], wider.current / wider.rho)
            found = np.nan_to_num(self._evaluate(_viscosity, wider, heading), posinf=0)
            viscosity = float(found.max(initial=1e-6 * self._viscous))
        rate = float(brisk.max()) / (_PER_STEP * self.epsilon) + self._spin(cues)
        speed = float(response.fastest(wider).max())
        return Survey(speed, rate, True, viscosity)

    def _follow(self, densities: Densities, t: float, stepped: bool) -> bool:
        c, viscosity = self.system.c, self.survey(*densities, t).viscosity
        if stepped or viscosity == c.viscosity:
            return False
        self.system = replace(self.system, c=replace(c, viscosity=viscosity))
        return True


def _viscosity(system: PartlyOrderedSwarm, q: State) -> Expr:
    return system.at(q).viscosities(q.density, q.momentum[0] / q.density)[0]
