"""Measured velocity fields: reading them, and giving them as fields on a mesh."""

from fe_swarm.velocities.velocities import Velocities, read_velocities

__all__ = ["Velocities", "read_velocities"]
