"""Self-Organized Hydrodynamics with coefficients given by hand."""

from dataclasses import KW_ONLY, dataclass

from fe_swarm.errors import require_choice, require_number
from fe_swarm.models.compatibility import accept_speed, speed_of
from fe_swarm.models.model import Coefficients, Model, turning


@dataclass(frozen=True)
class SOH(Model):
    """Self-Organized Hydrodynamics with coefficients of your choice.

    No agents stand behind it, so it has the macroscopic level only.

    Args:
        c1: The speed of the swarm, as a share of `speed`.
        c2: The speed at which changes of direction are carried, as a share of `speed`.
        pressure: λ in the pressure p = speed λ ρ.
        viscosity: γ, which smooths the direction, in length²/time.
        speed: The speed of one agent.
    """

    c1: float
    c2: float
    pressure: float
    viscosity: float = 0.0
    _: KW_ONLY
    speed: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        accept_speed(self)
        require_number("c1", self.c1, at_least=0)
        require_number("c2", self.c2)
        require_number("pressure", self.pressure, at_least=0)
        require_number("viscosity", self.viscosity, at_least=0)

    def coefficients(self, dim: int = 2) -> Coefficients:
        require_choice("dim", dim, (2, 3))
        return Coefficients(
            c1=self.c1,
            c2=self.c2,
            pressure=self.pressure,
            speed=speed_of(self),
            viscosity=self.viscosity,
            turning=turning(dim, self.pressure, self.c2),
        )
