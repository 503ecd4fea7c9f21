"""Square boxes of pixels that lie wholly inside an arena."""

import itertools

import numpy as np

from fe_swarm.analysis.measuring.pixels import Pixels
from fe_swarm.arrays import Array

_MOST = 20_000
"""About the most boxes of one size."""


def running_sums(pixels: Pixels, image: Array) -> Array:
    """The sum over all pixels before each corner. Periodic axes are gone round twice."""
    table = np.pad(np.tile(image, 1 + pixels.periodic), [(1, 0)] * pixels.dim)
    for axis in range(pixels.dim):
        np.cumsum(table, axis=axis, out=table)
    return table


class Boxes:
    """Those with one `side`, in pixels. They overlap, and may reach across periodic sides."""

    def __init__(self, pixels: Pixels, side: int, blocked: Array) -> None:
        """`blocked` has the running sums of the pixels that are not wholly inside."""
        self._pixels, self.side, self.volume = pixels, side, pixels.volume * side**pixels.dim
        room = np.where(pixels.periodic, pixels.shape, np.array(pixels.shape) - side + 1)
        stride = max(1, side // 4, round((np.prod(pixels.shape) / _MOST) ** (1 / pixels.dim)))
        starts = [np.arange((n - 1) % stride // 2, n, stride) for n in room.clip(min=0)]
        self._starts = np.stack(np.meshgrid(*starts, indexing="ij")).reshape(pixels.dim, -1)
        self._starts = self._starts[:, self.sums(blocked) == 0]

    def __len__(self) -> int:
        return int(self._starts.shape[1])

    def sums(self, table: Array) -> Array:
        """What each box holds of an image, from its `running_sums`."""
        total = np.zeros(len(self))
        for corner in itertools.product((0, 1), repeat=table.ndim):
            places = self._starts + self.side * np.array(corner)[:, None]
            total += (-1) ** (table.ndim - sum(corner)) * table[tuple(places)]
        return total

    def members(self) -> Array:
        """The flat indices of the pixels of some boxes that stand for all, a row for each."""
        dim, starts = self._pixels.dim, self._starts
        count = max(20, 500_000 // self.side**dim)
        starts = np.random.default_rng(0).permutation(starts, axis=1)[:, :count]
        places = starts[:, :, None] + np.indices((self.side,) * dim).reshape(dim, 1, -1)
        return np.ravel_multi_index(tuple(places), self._pixels.shape, mode="wrap")
