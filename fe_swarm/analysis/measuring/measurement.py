"""The public function that measures, and what it returns."""

import os
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.analysis.figures.sheet import File, save
from fe_swarm.analysis.measuring.correlation import correlation
from fe_swarm.analysis.measuring.displacement import displacement
from fe_swarm.analysis.measuring.figure import draw, with_error
from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.analysis.measuring.fluctuations import fluctuations
from fe_swarm.analysis.measuring.order import order
from fe_swarm.analysis.measuring.recording import Recording, Saved, Tracked
from fe_swarm.analysis.measuring.spectrum import spectrum
from fe_swarm.analysis.tables import Table
from fe_swarm.errors import InputError, require_choice, warn
from fe_swarm.front import Front
from fe_swarm.output import Result
from fe_swarm.tracks import Tracks
from fe_swarm.velocities import Velocities

MEASURES = {f.__name__: f for f in (order, correlation, fluctuations, spectrum, displacement)}


@dataclass(frozen=True, eq=False, repr=False)
class Measurement(Front[Findings]):
    """What `measure` has found. It prints as a report, and its numbers are attributes.

    They are named as in docs/measuring.md, such as `exponent` and `exponent_error`. Curves are
    NumPy arrays, errors are standard errors, and a number that is not known is NaN.

    Attributes:
        what: The name of the measurement.
        notes: What you should know before you use the numbers.
    """

    what: str
    notes: list[str]
    _inner: Findings

    def __post_init__(self) -> None:
        found = self._inner
        vars(self).update(found.about | found.scalars | found.curves)

    def __getattr__(self, name: str) -> Any:
        known = ", ".join(key for key in vars(self) if not key.startswith("_"))
        raise AttributeError(f"this measurement has no {name!r}; it has {known}")

    def __repr__(self) -> str:
        found = self._inner
        about, scalars = found.about, found.scalars
        subject = {"order": "{of} order", "correlation": "correlation of the {of}"}
        lines = [
            f"{subject.get(found.what, found.what).format(**about)}: {about['level']}, "
            f"{about['snapshots']:,} snapshot{'s' * (about['snapshots'] > 1)} from "
            f"t = {about['start']:g} to {about['end']:g}",
            repr(Table(found.curves)),
        ]
        for name, value in scalars.items():
            if not name.endswith("error"):
                error = scalars["error" if name == "mean" else f"{name}_error"]
                lines.append(f"{name}: {with_error(value, error)}")
        lines += [textwrap.fill(f"note: {n}", 100, subsequent_indent="  ") for n in found.notes]
        return "\n".join(lines)

    def plot(self, path: File = None, ax: Any = None) -> Any:
        """Draw the curve with its errors.

        Args:
            path: A file to save the figure to.
            ax: Matplotlib axes to draw into.

        Returns:
            The Matplotlib figure.
        """
        return save(draw(self._inner, ax), path)


def measure(
    source: Result | Tracks | Velocities | str | os.PathLike[str],
    what: str,
    *,
    start: float | None = None,
) -> Measurement:
    """Measure a statistic of a swarm over time, with errors. See docs/measuring.md.

    It uses the agents themselves where they were saved, and otherwise the fields. Under MPI, each
    rank that calls it does the whole work.

    Args:
        source: A result of any level or its path, tracks or velocities.
        what: "order" gives the polar and nematic order, the susceptibility and the Binder cumulant.
            "correlation" gives that of the fluctuations of heading, and its length. "fluctuations"
            gives those of the mass in boxes, and their exponent. "spectrum" gives the structure
            factor of the density, and "displacement" the agents' mean squared displacement.
        start: Leaves out earlier times, at which the swarm was still settling.
    """
    require_choice("the measurement", what, MEASURES)
    found = Findings(what)
    recording = _recording(source, start, found)
    if recording.is_on_surface and what != "order":
        raise InputError(
            f"these agents move on a surface, which lacks the straight lines that '{what}' "
            "needs; there only the order is measured. Read tracks of a flat layer with dim = 2"
        )
    if what not in ("order", "correlation"):
        recording.level.require_density(f"{what}; measure their order or their correlation")
    times = recording.times
    found.about = {
        "level": recording.level.name,
        "source": "agents" if recording.has_agents else "fields",
        "start": float(times[0]),
        "end": float(times[-1]),
        "snapshots": len(times),
    }
    intervals = np.diff(times)[:-1]  # a run's last one is often short
    if what != "displacement" and len(intervals) and intervals.max() > 2.1 * intervals.min():
        found.note("the snapshots are unevenly spaced, and each counts the same")
    MEASURES[what](recording, found)
    for doubt in found.doubts if MPI.COMM_WORLD.rank == 0 else ():
        warn(doubt)
    return Measurement(what, found.notes, found)


def _recording(source: Any, start: float | None, found: Findings) -> Recording:
    if isinstance(source, str | os.PathLike):
        if Path(source).is_file():
            raise InputError(f"{source} is no result folder; read tracks with fs.read_tracks first")
        source = Result(source)
    if isinstance(source, Result | Velocities):
        return Saved(source, start, found)
    if isinstance(source, Tracks):
        return Tracked(source, start, found)
    raise InputError(
        f"a measurement needs a result or tracks, not {source!r}; save a run with fs.Save"
    )
