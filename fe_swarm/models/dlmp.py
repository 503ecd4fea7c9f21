"""The model of Degond, Liu, Motsch and Panferov, in which repulsion only turns the agents."""

from dataclasses import dataclass, replace

from fe_swarm.errors import require_number
from fe_swarm.models.model import Coefficients
from fe_swarm.models.vicsek import Vicsek


@dataclass(frozen=True, kw_only=True)
class DLMP(Vicsek):
    """The model of Degond, Liu, Motsch and Panferov, in which repulsion only turns the agents.

    It is SOH with the pressure d(1 + f0 (d + c2)/c1), where d is the noise, and has the macroscopic
    level only. As given by Degond, Dimarco, Mac and Wang (2015), section 4.4.

    Args:
        f0: The strength of the repulsion, without unit. 0 gives Vicsek's equations.
    """

    f0: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("f0", self.f0, at_least=0)

    def coefficients(self, dim: int = 2) -> Coefficients:
        base = super().coefficients(dim)
        return replace(base, pressure=self.noise * (1 + self.f0 * (self.noise + base.c2) / base.c1))

    def _behaviour(self) -> None:
        """Its agents are not those of Vicsek's rule."""
