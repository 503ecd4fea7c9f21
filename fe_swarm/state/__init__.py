"""The state of a swarm: initial and boundary data from users, and snapshots from levels."""

from fe_swarm.host.runtime import load_dolfinx

load_dolfinx()

from fe_swarm.state.boundaries import Anchor, Fixed  # noqa: E402
from fe_swarm.state.initial import Initial  # noqa: E402
from fe_swarm.state.population import Population  # noqa: E402
from fe_swarm.state.snapshot import Snapshot  # noqa: E402

__all__ = ["Anchor", "Fixed", "Initial", "Population", "Snapshot"]
