"""The time-continuous Vicsek model."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_choice, require_number
from fe_swarm.models.gci import GCI, sphere, vicsek
from fe_swarm.models.model import Coefficients, Model, turning, von_mises


@dataclass(frozen=True)
class Vicsek(Model):
    """dx = speed ω dt, dω = (Id − ω⊗ω)∘(ω̄ dt/ε + sqrt(2 noise/ε) dB), with ω̄ the mean heading.

    `k0` = R²/(2(n + 2)ε) for agents that align within a radius R; it gives the viscosity.
    Degond and Motsch (2008); Motsch and Navoret (2011).
    """

    noise: float
    _: KW_ONLY
    speed: float = 1.0
    k0: float = 0.0

    _levels: ClassVar[tuple[str, ...]] = ("macro", "kinetic", "particles")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("noise", self.noise, above=0)
        require_number("noise", self.noise, at_least=1e-5, at_most=1e5)
        require_number("speed", self.speed, at_least=0)
        require_number("k0", self.k0, at_least=0)

    def gci(self, dim: int = 2, *, on_sphere: bool = False) -> GCI:
        """The generalized collision invariant. `on_sphere` solves it in 3D without its symmetry."""
        require_choice("dim", dim, (2, 3))
        if on_sphere and dim != 3:
            raise InputError("the GCI lives on a sphere only for dim = 3")
        return sphere.solve(self.noise) if on_sphere else vicsek.solve(self.noise, dim)

    def coefficients(self, dim: int = 2) -> Coefficients:
        gci = self.gci(dim)
        response = turning(dim, self.noise, gci.c2)
        return Coefficients(
            c1=gci.c1,
            c2=gci.c2,
            pressure=self.noise,
            speed=self.speed,
            viscosity=self.k0 * response,
            turning=response,
        )

    def _equilibrium(self, theta: Array) -> Array:
        return von_mises(theta, self.noise)
