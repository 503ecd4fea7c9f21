"""Result folders: writing them, reading them, and resuming from them."""

from fe_swarm.output.result import Result
from fe_swarm.output.save import Save

__all__ = ["Result", "Save"]
