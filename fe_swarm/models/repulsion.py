"""The Vicsek model with repulsion, whose macroscopic limit is SOHR."""

import math
from dataclasses import dataclass, replace

from fe_swarm.errors import require_number
from fe_swarm.models.behaviour import Behaviour, Push
from fe_swarm.models.model import Coefficients
from fe_swarm.models.vicsek import Vicsek


@dataclass(frozen=True, kw_only=True)
class Repulsion(Vicsek):
    """Vicsek agents that also push each other apart. Their continuum limit is SOHR.

    They move at the velocity v = speed ω − mobility ∇Φ, where Φ sums a pair potential over their
    neighbours. Degond, Dimarco, Mac and Wang (2015).

    Args:
        mobility: μ, the velocity that a unit gradient of Φ gives an agent.
        phi0: Φ0, the integral of the pair potential, so that Φ tends to Φ0 ρ. The default is π/6.
        alpha: How fast agents turn towards their velocity v, in 1/length.
    """

    mobility: float
    phi0: float = math.pi / 6
    alpha: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("mobility", "phi0", "alpha"):
            require_number(name, getattr(self, name), at_least=0)

    def coefficients(self, dim: int = 2) -> Coefficients:
        base, diffusion = super().coefficients(dim), self.mobility * self.phi0
        return replace(base, diffusion=diffusion, crowding=self.alpha * diffusion * base.turning)

    def _behaviour(self) -> Behaviour | None:
        base = super()._behaviour()
        return base and replace(base, push=Push(self.mobility * self.phi0, float(self.alpha)))
