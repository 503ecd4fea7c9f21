"""Steady states of the macroscopic level, and the modes of small disturbances about them."""

from fe_swarm.stability.mode import Mode, Modes
from fe_swarm.stability.study import modes, steady

__all__ = ["Mode", "Modes", "modes", "steady"]
