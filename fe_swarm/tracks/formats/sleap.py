"""SLEAP's analysis file."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from fe_swarm.errors import InputError
from fe_swarm.tracks.bodies import chosen_part
from fe_swarm.tracks.layouts import side_by_side
from fe_swarm.tracks.sightings import Choices, Sightings

_AXES = ["track", "xy", "node", "frame"]
"""As SLEAP stores them. sleap-io can choose another order, and then names it."""


def read(file: Any, choices: Choices) -> Sightings:
    """`file` is the open HDF5 file."""
    choices.require_only("part", "a SLEAP file")
    stored = file["tracks"]
    axes = json.loads(stored.attrs["dims"]) if "dims" in stored.attrs else _AXES
    if not file.attrs.get("transpose", True) and "dims" not in stored.attrs:
        axes = ["frame", "node", "xy", "track"]
    nodes, names = (_texts(file.get(key, ())) for key in ("node_names", "track_names"))
    if sorted(axes) != sorted(_AXES) or stored.ndim != 4:
        raise InputError(f"its tracks have the shape {stored.shape}, and need four axes")
    x = stored[()].transpose([axes.index(axis) for axis in ("node", "track", "frame", "xy")])
    if (len(x), x.shape[3]) != (len(nodes), 2):
        raise InputError(f"its tracks, of shape {stored.shape}, do not fit its {len(nodes)} nodes")
    counts = {node: int(np.isfinite(own).sum()) for node, own in zip(nodes, x, strict=True)}
    blocks = x[nodes.index(chosen_part(counts, choices.part))].astype(float)
    names = names if len(set(names)) == len(blocks) else list(map(str, range(len(blocks))))
    seen = side_by_side(names, blocks, {})
    # Every track has a place in every frame, also before it begins and after it ends.
    found = np.isfinite(blocks[..., 0])
    has_begun, goes_on = found.cumsum(axis=1) > 0, found[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    return replace(seen.only(np.flatnonzero(has_begun & goes_on)), units={"length": "px"})


def _texts(stored: Any) -> list[str]:
    return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in stored]
