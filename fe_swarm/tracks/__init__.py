"""Tracked agents: reading them, measuring them, and giving their fields on a mesh."""

from fe_swarm.tracks.fitting import VicsekFit
from fe_swarm.tracks.tracks import Tracks, read_tracks

__all__ = ["Tracks", "VicsekFit", "read_tracks"]
