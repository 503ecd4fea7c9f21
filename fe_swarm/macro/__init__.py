"""The macroscopic level: DG transport, CG diffusion and their time stepping."""

from fe_swarm.macro.level import Macro

__all__ = ["Macro"]
