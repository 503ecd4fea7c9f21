"""The time average of a run's fields, with errors from the scatter between stretches of time."""

import copy
import math
import random
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import DriftWarning, InputError, warn
from fe_swarm.state import nematic
from fe_swarm.state.detail import Detail
from fe_swarm.state.frame import Frame
from fe_swarm.state.means import mean_fields, moments_of
from fe_swarm.state.pooling import with_populations

BATCHES = 16
"""When this many are full, they are merged in pairs."""
GROUPS = 8
"""An ensemble's runs are averaged in at most this many groups."""
_STRIDE = 8
"""The most steps for each sample. A wave takes about as many to cross two cells."""
_STEADY = 3e-4
"""A drift that gives the mean a smaller relative error than this does not count."""


class Average:
    """Integrals over time by the trapezoidal rule. Arrays are replaced, and never changed.

    With populations, each array has those of all agents and then of each, along its last axis.
    """

    def __init__(self, start: float, stride: int = _STRIDE) -> None:
        self.start, self._stride = start, stride
        self._time, self._steps, self._batch_steps = start, 0, 1
        self._last: dict[str, Array] = {}
        self._totals: dict[str, Array] = {}
        """The sums of the flux, the outflow and an ensemble's deviations."""
        self._batches: list[Array] = []
        """The sums of the moments. The last may still be filling."""
        self._durations: list[float] = []

    @property
    def has_begun(self) -> bool:
        return bool(self._last)

    @property
    def is_ready(self) -> bool:
        """An error needs two batches."""
        return self._steps >= 2

    def follow(self, time: float, instant: Callable[[], tuple[Frame, list[Array]]]) -> None:
        """Called after each step, and before the first if the average has not begun."""
        if time < self.start:
            return
        if not self._last:
            self._time, self._last = time, _sample(*instant())
            return
        self._steps += 1
        # At even intervals, the samples of a periodic flow could all have the same phase.
        stride = min(max(self._batch_steps // 4, 1), self._stride)
        stretch, place = divmod(self._steps - 1, stride)
        if place == random.Random(stretch).randrange(stride):
            self._add(*instant())
        if self._steps == BATCHES * self._batch_steps:
            self._batches, self._durations = _in_pairs(self._batches), _in_pairs(self._durations)
            self._batch_steps *= 2

    def _add(self, frame: Frame, deviations: list[Array]) -> None:
        sample, duration = _sample(frame, deviations), frame.time - self._time
        areas = {name: duration * (self._last[name] + sample[name]) / 2 for name in sample}
        self._time, self._last, moments = frame.time, sample, areas.pop("moments")
        self._totals = {name: area + self._totals.get(name, 0) for name, area in areas.items()}
        full = (self._steps - 1) // self._batch_steps
        self._batches = [*self._batches[:full], sum(self._batches[full:], moments)]
        self._durations = [*self._durations[:full], sum(self._durations[full:], duration)]

    def frame(self, present: Frame, deviations: list[Array]) -> Frame:
        """The average up to now. Asking for it does not change later ones."""
        if not self.is_ready:
            raise InputError(
                f"the average starts at t = {self.start:g}, and needs two steps after that; "
                f"the run is at t = {present.time:g}"
            )
        whole = copy.copy(self)
        if present.time > self._time:
            whole._add(present, deviations)  # noqa: SLF001
        means = [whole._finished(present, i) for i in range(1 + len(present.populations))]  # noqa: SLF001
        return with_populations(means[0], dict(zip(present.populations, means[1:], strict=True)))

    def _finished(self, whole: Frame, index: int) -> Frame:
        """The average of all agents for the `index` 0, and then of each population."""
        frames = [whole, *whole.populations.values()]

        def own(values: Array) -> Array:
            return np.split(values, len(frames), axis=-1)[index]

        present, batches = frames[index], list(map(own, self._batches))
        span, count = sum(self._durations), len(self._durations)
        mean = np.sum(batches, axis=0) / span
        deviations = [
            (batch - duration * mean) / span
            for batch, duration in zip(batches, self._durations, strict=True)
        ]
        independent, drifts = _judge(mean[..., 0], [d[..., 0] for d in deviations], present)
        scale = math.sqrt(count / (independent - 1))
        deviations = [scale * deviation for deviation in deviations]
        # Runs may stay apart for longer than the average lasts, which no batch would show.
        # A drift that they all share is no noise.
        of_runs = [own(v) / span for name, v in self._totals.items() if name.startswith("run")]
        if of_runs:
            wider = drifts | (_variances(of_runs, present) > _variances(deviations, present))
            deviations = [*(d * ~wider for d in deviations), *(d * wider for d in of_runs)]
            independent = len(of_runs) if wider[0] else independent
        flux, coherent = own(self._totals["flux"]) / span, "coherence" in present.fields
        window = {"from": self.start, "independent": independent, "drifts": drifts}
        fields = mean_fields(mean, flux, deviations, coherent)
        if (axis := self._totals.get(_axis_key(index))) is not None:
            fields |= nematic.fields_from_flat(fields["rho"], axis / span, whole.mesh.is_surface)
        return replace(
            present,
            fields=fields,
            outflow=own(self._totals["outflow"]) / span,
            origin={**present.origin, "average": window},
            detail=Detail(None),
        )

    def record(self) -> dict[str, Any]:
        """What a checkpoint holds besides `arrays`, as JSON values."""
        counts = {"steps": self._steps, "batch_steps": self._batch_steps}
        return {"from": self.start, "time": self._time, "durations": self._durations, **counts}

    def arrays(self) -> dict[str, Array]:
        """Each has a row for each owned cell."""
        batches = {str(number): batch for number, batch in enumerate(self._batches)}
        groups = {"last": self._last, "total": self._totals, "batch": batches}
        return {f"{group}-{key}": v for group, part in groups.items() for key, v in part.items()}

    def restore(self, record: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        def group(prefix: str) -> dict[str, Array]:
            return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

        self._time, self._durations = record["time"], record["durations"]
        self._steps, self._batch_steps = record["steps"], record["batch_steps"]
        self._last, self._totals = group("last-"), group("total-")
        self._batches = [arrays[f"batch-{i}"] for i in range(len(self._durations))]


def _sample(frame: Frame, deviations: list[Array]) -> dict[str, Array]:
    frames = [frame, *frame.populations.values()]
    parts = {
        "moments": [moments_of(each.fields) for each in frames],
        "flux": [each.fields["flux"] for each in frames],
        "outflow": [each.outflow for each in frames],
    }
    found = {name: np.concatenate(arrays, axis=-1) for name, arrays in parts.items()}
    for index, each in enumerate(frames):
        if nematic.has_axis(each.fields):
            found[_axis_key(index)] = nematic.tensors_of(each.fields)
    return found | {f"run{i}": deviation for i, deviation in enumerate(deviations)}


def _axis_key(index: int) -> str:
    return f"axis{index or ''}"


def _variances(deviations: list[Array], frame: Frame) -> Array:
    """The variance of each moment, over the whole arena."""
    weights = frame.mesh.measures[frame.cells]
    return frame.comm.allreduce(sum(weights @ np.sum(d**2, axis=1) for d in deviations))


def _in_pairs(values: list[Any]) -> list[Any]:
    return [a + b for a, b in zip(values[::2], values[1::2], strict=True)]


def _judge(mean: Array, deviations: list[Array], frame: Frame) -> tuple[float, bool]:
    """How many independent batches these are worth, and whether they show a drift.

    One node has too few batches to tell that, so it is found for the whole arena at once.
    """
    count, weights = len(deviations), frame.mesh.measures[frame.cells, None]
    pairs = [zip(deviations, deviations[lag:], strict=False) for lag in (0, 1)]
    sums = [sum(np.sum(weights * a * b) for a, b in pair) for pair in pairs]
    sums += [np.sum(weights * values**2) for values in (deviations[0], mean)]
    same, next_to, first, size = frame.comm.allreduce(np.array(sums))
    # The deviations are from their own mean, which lowers r by (1 + 4r)/count (Kendall, 1954).
    r = (count * next_to / (same + 1e-300) + 1) / max(count - 4, 1)
    r = min(max(r, 0.0), 1.0)
    independent = float(max(2.0, count * (1 - r) / (1 + r)))
    # A slow drift correlates the batches, and a quick one sets the first apart.
    drifts = (independent < 3 or first > same / 2) and same > _STEADY**2 * size
    return independent, bool(drifts)


def warn_of_drift(frame: Frame) -> Frame:
    """`frame` is an average."""
    window = frame.origin["average"]
    if window["drifts"] and frame.comm.rank == 0:
        warn(
            f"the flow drifts between t = {window['from']:g} and {frame.time:g}, so its mean over "
            "that time is not its long-time mean. For that, start the average later or run longer",
            DriftWarning,
        )
    return frame
