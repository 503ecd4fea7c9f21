"""The kinetic level: the distribution of positions and directions."""

from fe_swarm.kinetic.level import Kinetic

__all__ = ["Kinetic"]
