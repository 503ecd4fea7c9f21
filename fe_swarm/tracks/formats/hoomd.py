"""HOOMD-blue's GSD, through its makers' library."""

from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.errors import InputError
from fe_swarm.host.runtime import optional
from fe_swarm.tracks.formats.scenes import Box, Scene, sightings_in, turned_x_axis
from fe_swarm.tracks.sightings import Choices, Sightings


def read(path: Path, choices: Choices) -> Sightings:
    choices.require_only("", "a GSD file")
    hoomd = optional("gsd.hoomd")
    try:
        with hoomd.open(path) as frames:
            # What is stored in the first frame alone may have changed since, unrecorded.
            later = range(min(1, len(frames) - 1), len(frames))
            kept = {
                name
                for name in ("orientation", "velocity", "image")
                if any(frames.file.chunk_exists(i, f"particles/{name}") for i in later)
            }
            scenes = [_scene(frame, kept) for frame in frames]
    except (OSError, RuntimeError, LookupError, ValueError) as error:
        raise InputError(f"it is damaged, or does not follow HOOMD's schema ({error})") from None
    return sightings_in(scenes)


def _scene(frame: Any, kept: set[str]) -> Scene:
    """The box is centred on the origin, and its tilts are shares of its heights."""
    agents, (lx, ly, lz, xy, xz, yz) = frame.particles, frame.configuration.box.astype(float)
    lz *= frame.configuration.dimensions == 3
    edges = np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]])
    x, headings = agents.position.astype(float), None
    if "orientation" in kept:
        headings = turned_x_axis(agents.orientation.astype(float))
    elif "velocity" in kept:
        headings = agents.velocity.astype(float)
    return Scene(
        x,
        int(frame.configuration.step),
        box=Box(-edges.sum(axis=0) / 2, edges, [True] * 3),
        kinds=np.array(agents.types)[agents.typeid],
        headings=headings,
        unwrapped=x + agents.image @ edges if "image" in kept else None,
    )
