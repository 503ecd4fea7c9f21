"""Exact solutions, and the papers' structured-grid schemes, to test schemes of your own against.

These names are in `fe_swarm.reference`. The `Coefficients` that they take, as from
`model.coefficients()`, must have no spin and hold at all densities.
"""

from fe_swarm.reference.fourier_hermite import ptwa_gci
from fe_swarm.reference.schemes import SCHEMES, solve_1d
from fe_swarm.reference.semi_lagrangian import semi_lagrangian
from fe_swarm.reference.smooth import dispersion, mill
from fe_swarm.reference.waves import characteristic_speeds, hugoniot, rarefaction, riemann_invariant

__all__ = [
    "SCHEMES",
    "characteristic_speeds",
    "dispersion",
    "hugoniot",
    "mill",
    "ptwa_gci",
    "rarefaction",
    "riemann_invariant",
    "semi_lagrangian",
    "solve_1d",
]
