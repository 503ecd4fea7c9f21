"""What the three levels share: initial and boundary data, the run loop, the DG machinery."""

from fe_swarm.runtime import load_dolfinx

load_dolfinx()

from fe_swarm.core.boundaries import Fixed  # noqa: E402
from fe_swarm.core.initial import Initial  # noqa: E402
from fe_swarm.core.observer import Observer  # noqa: E402
from fe_swarm.core.snapshot import Snapshot  # noqa: E402

__all__ = ["Fixed", "Initial", "Observer", "Snapshot"]
