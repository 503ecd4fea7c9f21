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
    first: int,
    last: int,
) -> None:
    """Move the agents from `first` to `last`, with specular walls. motion.c has the loops.

    Only by `swimming` do they leave, or turn at a wall. A push meets a mirror at every boundary,
    since nothing beyond an opening would push them back.
    """
    steps = (velocities, velocities.shape[1], float(dt), swimming)
    task = routine("motion", "move", len(axes), Record(*tracks), columns_of(agents), *steps)
    in_chunks(lambda start, stop: task(first + start, first + stop), last - first)
