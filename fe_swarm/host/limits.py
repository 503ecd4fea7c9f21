"""Sizes that are refused at once, because they are a slip or cannot fit in memory."""

from fe_swarm.errors import InputError
from fe_swarm.host.machine import memory

MAX_CELLS = 200_000_000
MAX_DRAWN_CELLS = 2_000_000
"""The mesher slows as meshes grow, and takes many minutes for more."""
MAX_PARTICLES = 1_000_000_000
MAX_SNAPSHOTS = 1_000_000
MAX_EMPTY_FRAMES = 1_000_000
MAX_STEPS = 1_000_000_000
"""Beyond these limits, a mistake in the units is far more likely than a real run."""


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse `what` if the `size` bytes that one process needs for it exceed the memory."""
    if size > memory():
        raise InputError(
            f"{what} would need about {size / 1e9:.3g} GB, "
            f"and this job has {memory() / 1e9:.3g} GB; {remedy}"
        )


def require_cells(count: float, cause: str) -> None:
    """Refuse a mesh that is too large to build; `cause` is what asked for it."""
    remedy = "use larger cells"
    if count > MAX_CELLS:
        raise InputError(
            f"{cause} gives about {count:.2g} cells, and the limit is {MAX_CELLS:,}; {remedy}"
        )
    require_memory(500 * count, f"{cause} gives about {count:.2g} cells, which", remedy)
