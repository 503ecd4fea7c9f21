"""Statistics of a swarm over time: its order, correlations, fluctuations and spreading."""

from fe_swarm.analysis.measuring.measurement import Measurement, measure

__all__ = ["Measurement", "measure"]
