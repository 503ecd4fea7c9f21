"""What a system of equations says about itself, so that the core can solve it."""

from fe_swarm.equations.system import Constraint, Diffusion, PorousDiffusion, System, Waves
from fe_swarm.equations.variables import DENSITY, SCALAR, VECTOR

__all__ = [
    "DENSITY",
    "SCALAR",
    "VECTOR",
    "Constraint",
    "Diffusion",
    "PorousDiffusion",
    "System",
    "Waves",
]
