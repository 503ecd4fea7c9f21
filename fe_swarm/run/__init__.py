"""What it takes to run any level: its common face, the loop, and what watches it."""

from fe_swarm.run.observer import Observer

__all__ = ["Observer"]
