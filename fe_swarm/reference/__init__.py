"""Exact solutions, and the papers' structured-grid schemes, to test schemes of your own against.

Functions take `Coefficients`, as from `model.coefficients()`.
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
