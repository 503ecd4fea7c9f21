"""Lets a snapshot hold a level's whole state, without a copy unless it outlives the next step."""

from collections.abc import Iterable, Iterator, Mapping

from fe_swarm.arrays import Array

_LARGEST_COPY = 2**26
"""The most bytes that a snapshot copies.

People keep hundreds of snapshots, and a swarm may fill half the memory by itself.
"""

type Parts = list[Mapping[str, Array]]


def labelled(name: str, part: Mapping[str, Array]) -> dict[str, Array]:
    """One population's arrays, under names that tell them from another's."""
    return {f"{name}/{key}": values for key, values in part.items()}


def parts_of(name: str, parts: Iterable[Mapping[str, Array]]) -> Iterator[dict[str, Array]]:
    """What was `labelled` with this name, from the parts that have any of it."""
    for part in parts:
        keys = [key for key in part if key.startswith(f"{name}/")]
        if keys:
            yield {key.removeprefix(f"{name}/"): part[key] for key in keys}


class Detail:
    """Call it for this rank's parts of the level's checkpoint, or None if they are gone."""

    def __init__(self, parts: Parts | None) -> None:
        self._parts = parts

    def __call__(self) -> Parts | None:
        return self._parts

    def detach(self) -> None:
        """The level is about to change its arrays."""
        parts = self._parts or []
        size = sum(array.nbytes for part in parts for array in part.values())
        if parts and size <= _LARGEST_COPY:
            self._parts = [{name: array.copy() for name, array in part.items()} for part in parts]
        else:
            self._parts = None
