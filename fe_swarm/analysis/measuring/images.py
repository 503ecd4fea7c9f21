"""The mass and the headings of each snapshot in the pixels of a grid."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fe_swarm.analysis.measuring.axes import axes_of, local_axes, local_headings
from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.analysis.measuring.pixels import Pixels
from fe_swarm.analysis.measuring.recording import SAVE_AGENTS, Recording, Saved
from fe_swarm.analysis.measuring.smoothing import Smoothing, to_pixels
from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.state.frame import Frame

_SNAPSHOTS = 500
"""A longer recording is thinned to at most this many, whose neighbours would add little."""


class Headings(NamedTuple):
    """Those of one snapshot; for a nematic rule, they are its axes."""

    agents: Array
    """The number of agents that have one, in each pixel."""
    sums: Array
    """Their sum in each pixel, with the components along the first axis."""


class Images:
    """They count agents. Fields are counted in units of an agent's mass."""

    def __init__(self, recording: Recording, found: Findings, most: float = 2**18) -> None:
        self.recording, dim = recording, recording.dim
        stride = -(-len(recording.times) // _SNAPSHOTS)
        self._chosen = range(0, len(recording.times), stride)
        if stride > 1:
            found.note(f"one snapshot in {stride} is used")
            found.about["snapshots"] = len(self._chosen)
        arena = recording.arena(found)
        self.smoothing: Smoothing | None = None
        """For agents that are known only by their fields: how those blur them."""
        self.pooled = 1
        """How many runs' agents the images hold together."""
        self._saved = None if recording.has_agents else recording
        if not isinstance(self._saved, Saved):
            wanted = max(16 * recording.count, 2**14 if dim == 2 else 2**16)
            self.pixels = Pixels(arena, recording.periods, min(wanted, most))
            return
        mesh, degree = self._saved.mesh, self._saved.origin["degree"]
        filled = mesh.measures.sum() / np.ptp(mesh.points, axis=0).prod()
        wanted = max(4 * degree**dim * len(mesh.cells) / filled, 2**13 if dim == 2 else 2**15)
        self.pixels = Pixels(arena, recording.periods, min(wanted, most))
        self._transfer: Any = to_pixels(mesh, degree, self.pixels)
        if recording.level.has_agents:
            self.smoothing, self.pooled = Smoothing(mesh, self._transfer), recording.runs
            found.note(
                "the agents were not saved, so this is from their fields, on scales of several "
                f"cells. For smaller scales, {SAVE_AGENTS}"
            )
        if recording.runs > 1:
            found.doubt(_of_an_ensemble(recording))

    def counts(self) -> Iterator[Array]:
        """The number of agents in each pixel, snapshot by snapshot."""
        for index in self._chosen:
            if isinstance(self._saved, Saved):
                frame = self._saved.frame(index)
                yield self._of_field(frame, frame.fields["rho"])
            elif len(x := self.recording.agents(index).positions):
                yield self._of_agents(self.pixels.index(x))

    def headings(self) -> Iterator[Headings]:
        nematic = self.recording.is_nematic
        for index in self._chosen:
            if isinstance(self._saved, Saved):
                frame = self._saved.frame(index)
                local = local_axes(frame) if nematic else local_headings(frame)
                if local is None or not np.isfinite(local).all():
                    raise InputError("this result does not hold the agents' mean headings")
                rho = frame.fields["rho"]
                sums = [self._of_field(frame, rho * part) for part in np.moveaxis(local, 2, 0)]
                yield Headings(self._of_field(frame, rho), np.array(sums))
                continue
            x, omega, _ = self.recording.agents(index)
            moving = np.nan_to_num(omega).any(axis=1)
            where, omega = self.pixels.index(x[moving]), omega[moving]
            sums = [self._of_agents(where, v) for v in (axes_of(omega) if nematic else omega).T]
            yield Headings(self._of_agents(where), np.array(sums))

    def _of_agents(self, where: Array, weights: Array | None = None) -> Array:
        shape = self.pixels.shape
        return np.bincount(where, weights, np.prod(shape)).reshape(shape).astype(float)

    def _of_field(self, frame: Frame, nodal: Array) -> Array:
        ordered = np.zeros((len(frame.mesh.cells), nodal.shape[1]))
        ordered[frame.cells] = nodal * self.pooled / self.recording.mass_each
        return (self._transfer @ ordered.ravel()).reshape(self.pixels.shape)


def _of_an_ensemble(recording: Recording) -> str:
    text = f"the fields are the mean of {recording.runs} runs"
    if not recording.level.has_agents:
        return f"{text}, and this is of that mean, which hides how each run fluctuates"
    return (
        f"{text}. The numbers are scaled to those of one run, which is right only if the runs "
        "share no pattern. To measure one run, save its agents or use runs = 1"
    )
