"""The particle level: the agents themselves, in the same arena."""

from fe_swarm.particles.level import Particles

__all__ = ["Particles"]
