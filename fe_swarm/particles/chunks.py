"""Shares the agents among the threads."""

from collections.abc import Callable

import numba

from fe_swarm.compiling import team
from fe_swarm.particles.swarm import CHUNK

LEAST = 16 * CHUNK
"""The fewest agents that repay handing a light kernel to another thread."""


def threads() -> int:
    """The team's, unless the user has called `numba.set_num_threads` for fewer."""
    try:
        numba.threading_layer()
    except ValueError:  # nothing has been set, and asking would start numba's own threads
        return team.size()
    return min(team.size(), numba.get_num_threads())


def in_chunks[T](task: Callable[[int, int], T], size: int, least: int = LEAST) -> list[T]:
    """Call `task(first, last)` for parts of range(size) that have about `least` agents or more.

    Parts begin at multiples of CHUNK, so a kernel that works chunk by chunk gives the same bits
    on any number of threads.
    """
    if size < 2 * least:
        return [task(0, size)]
    chunks, fewest, most = -(-size // CHUNK), least // CHUNK, threads()
    if most < team.size():  # the team sends no more threads than there are parts
        fewest = max(fewest, chunks // (most + 1) + 1)
    return team.each(
        lambda part: task(part.start * CHUNK, min(size, part.stop * CHUNK)), chunks, fewest
    )
