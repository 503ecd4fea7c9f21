"""Moves agents from simplex to simplex. Each always belongs to one, so none can leak."""

from fe_swarm.arrays import Array
from fe_swarm.compiling.kernels import Record
from fe_swarm.particles.arena import Tracks
from fe_swarm.particles.chunks import in_chunks
from fe_swarm.particles.native import columns_of, routine
from fe_swarm.particles.swarm import Agents
from fe_swarm.particles.vectors import Axes


def move(
    axes: Axes,
    tracks: Tracks,
    agents: Agents,
    velocities: Array,
    dt: float,
    swimming: bool,
    left: Array,
    first: int,
    last: int,
) -> None:
    """Move the agents from `first` to `last`, with specular walls. motion.c has the loops.

    Only by `swimming` do they turn at a wall. A push takes them through an exit, but meets a mirror
    at other doors, where the crowd beyond would push back. Those who leave are added to `left`,
    which has an integer for each door.
    """
    steps = (velocities, velocities.shape[1], float(dt), swimming, left)
    task = routine("motion", "move", len(axes), Record(*tracks), columns_of(agents), *steps)
    in_chunks(lambda start, stop: task(first + start, first + stop), last - first)
