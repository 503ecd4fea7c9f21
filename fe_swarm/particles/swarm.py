"""The arrays that hold one realisation of the agents."""

from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.host.limits import require_memory

GONE = -1
"""In `cell`: the agent has left, or is a periodic image. The next sort drops it."""
CHUNK = 512
"""How many agents a kernel works on together. Fixed, so that threads cannot change the result."""
REMEDY = "each agent has the initial mass over count, so start with more mass or a smaller count"
"""For a swarm that outgrows the memory."""
FEW = 20_000
"""So many more agents always fit, and asking for the memory would take longer than their step."""


class Agents(NamedTuple):
    """One column for each agent."""

    x: Array
    heading: Array
    curvature: Array
    """Shape (1, n) for PTWA, otherwise (0, n)."""
    cell: Array
    number: Array
    """Stays with the agent, and with the step it keys the agent's random numbers."""

    @staticmethod
    def empty(size: int, dim: int, curved: bool) -> "Agents":
        return Agents(
            np.zeros((dim, size)),
            np.zeros((dim, size)),
            np.zeros((int(curved), size)),
            np.zeros(size, dtype=np.int32),
            np.zeros(size, dtype=np.int64),
        )

    def take(self, columns: Array | slice) -> "Agents":
        return Agents(*(array[..., columns] for array in self))


class Swarm:
    """The first `size` columns of `agents` are in use."""

    def __init__(self, capacity: int, dim: int, curved: bool) -> None:
        self.agents = Agents.empty(capacity, dim, curved)
        self.size = 0
        self.born = 0
        """How many numbers have been given out."""
        self._flat: Swarm | None = None
        self._in_view: Swarm | None = None

    @property
    def flat(self) -> "Swarm":
        """The sorted agents where they sense and turn: on a surface, in its charts."""
        return self._flat or self

    @property
    def in_view(self) -> "Swarm":
        """The same with their images, as neighbours find them."""
        return self._in_view or self

    def chart(self, flat: Agents, in_view: "Swarm") -> None:
        self._flat, self._in_view = Swarm(0, 2, False), in_view
        self._flat.agents, self._flat.size = flat, self.size

    def reserve(self, size: int) -> None:
        old = self.agents
        if size > len(old.cell):
            grown = f"a swarm that has grown to {size:,} agents"
            require_memory(bytes_for(size, len(old.x)), grown, REMEDY)
            self.agents = Agents.empty(int(1.05 * size), len(old.x), len(old.curvature) > 0)
            for new, kept in zip(self.agents, old, strict=True):
                new[..., : self.size] = kept[..., : self.size]

    def add(self, newcomers: Agents) -> slice:
        """Append and number them, and return their columns."""
        count = len(newcomers.cell)
        columns = slice(self.size, self.size + count)
        self.reserve(columns.stop)
        for array, values in zip(self.agents, newcomers, strict=True):
            array[..., columns] = values
        self.agents.number[columns] = self.born + np.arange(count)
        self.size, self.born = columns.stop, self.born + count
        return columns

    def present(self) -> Array:
        """The columns of the agents that are in the arena."""
        return np.flatnonzero(self.agents.cell[: self.size] != GONE)


def bytes_for(count: float, dim: int, runs: int = 1) -> float:
    """The runs of one rank share the second copy that sorting needs."""
    return count * (16 * dim + 20) * (runs + 1.3)
