"""Picks the boundary tags from the arrays that a file stores on its facets."""

import re

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.raw import RawMesh
from fe_swarm.errors import warn

_NOT_TAGS = re.compile(r"geometrical|original|global|ghost|partition|^(cell_?)?ids?$", re.I)
_TAGS = re.compile(r"physical|tag|ref|mark|entity|bound|facet|name_to_read|region|mat", re.I)


def choose_tags(raw: RawMesh, dim: int) -> None:
    """Group the elements of a dimension by the array that looks most like boundary tags."""
    names = {tag: name for (of, tag), name in raw.tag_names.items() if of == dim}
    notes = []
    for block in raw.blocks:
        if block.dim != dim or not len(block.nodes):
            continue
        whole = [key for key, values in block.arrays.items() if _whole(values, len(block.nodes))]
        candidates = [key for key in whole if not _NOT_TAGS.search(key)]
        if candidates:
            best = max(candidates, key=lambda key: _likeness(key, block.arrays[key]))
            block.add_tags(np.ravel(block.arrays[best]), names)
            if others := [key for key in candidates if key != best]:
                notes.append(
                    f"the facets have several arrays of tags: '{best}' gives the boundaries, "
                    f"passing over {_quoted(others)}. To use another, save the file with it alone"
                )
        elif others := [key for key in whole if not key.startswith("vtk")]:
            notes.append(
                f"the facets have no tags but {_quoted(others)}, taken for a numbering and passed "
                "over. To get boundaries from such an array, call it 'tags'"
            )
    for note in dict.fromkeys(notes):
        warn(note)


def _whole(values: Array, count: int) -> bool:
    """One whole number for each element, or NaN for some."""
    if np.size(values) != count or np.asarray(values).dtype.kind not in "biuf":
        return False
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[~np.isnan(numbers)]
    return len(numbers) > 0 and np.array_equal(numbers, np.round(numbers))


def _likeness(key: str, values: Array) -> tuple[bool, bool, bool]:
    return "physical" in key, bool(_TAGS.search(key)), not np.isnan(values).any()


def _quoted(keys: list[str]) -> str:
    return ", ".join(f"'{key}'" for key in keys)
