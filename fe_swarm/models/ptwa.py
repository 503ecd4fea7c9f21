"""The Persistent Turning Walker with Alignment: agents that control their curvature."""

import warnings
from dataclasses import dataclass
from typing import ClassVar

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_number
from fe_swarm.models.gci import GCI, curvature
from fe_swarm.models.model import Coefficients, Model, turning, von_mises


@dataclass(frozen=True)
class PTWA(Model):
    """dθ = κ dt/ε, dκ = λ(sin(θ̄ − θ) − κ) dt/ε + sqrt(2/ε) α dB. Degond and Motsch (2011)."""

    lambda_: float
    alpha: float

    _levels: ClassVar[tuple[str, ...]] = ("macro", "particles")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in (("lambda", self.lambda_), ("alpha", self.alpha)):
            require_number(name, value, above=0)
            require_number(name, value, at_least=1e-3, at_most=1e3)

    @property
    def noise(self) -> float:
        """α²/λ², the noise of the Vicsek model that has the same equilibrium."""
        return (self.alpha / self.lambda_) ** 2

    def gci(self, dim: int = 2) -> GCI:
        """The generalized collision invariant ψ(θ, κ). It warns if c2 is not good to 1e-6."""
        if dim != 2:
            raise InputError(f"the PTWA model exists in 2D only, not in {dim}D")
        gci = curvature.solve(self.lambda_, self.alpha)
        label = f"the PTWA c2 at lambda = {self.lambda_:g}, alpha = {self.alpha:g}"
        if not gci.error < 1e-2 * gci.c1:
            raise InputError(f"{label} cannot be computed; use a larger lambda or alpha")
        if gci.error > 1e-6:
            warnings.warn(
                f"{label} is outside the trusted range: its estimated error is {gci.error:.1g}",
                stacklevel=2,
            )
        return gci

    def coefficients(self, dim: int = 2) -> Coefficients:
        gci = self.gci(dim)
        response = turning(dim, self.noise, gci.c2)
        return Coefficients(c1=gci.c1, c2=gci.c2, pressure=self.noise, turning=response)

    def _equilibrium(self, theta: Array) -> Array:
        return von_mises(theta, self.noise)
