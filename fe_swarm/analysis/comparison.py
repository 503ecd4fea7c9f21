"""How far two results are from each other, and how much of that is sampling noise."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe_swarm.analysis import plots
from fe_swarm.analysis.sources import Source, frame_of, opened
from fe_swarm.arrays import Array
from fe_swarm.domain.locate import locate
from fe_swarm.errors import InputError
from fe_swarm.output import Result
from fe_swarm.state.element import basis
from fe_swarm.state.frame import Frame


@dataclass(frozen=True)
class Comparison:
    time: float
    rho: float
    """∫|ρa − ρb| / ∫ρa."""
    omega: float
    """The mean of |Ωa − Ωb|, weighted by the lesser density: a vacuum has no direction."""
    rho_noise: float
    """The `rho` that the particles' sampling noise would give by itself."""
    omega_noise: float
    notes: tuple[str, ...]
    _pair: tuple[Frame, Frame] = field(repr=False, compare=False)

    def __str__(self) -> str:
        rows = [f"relative L1 distance at t = {self.time:g}"]
        for name, value, noise in (
            ("rho", self.rho, self.rho_noise),
            ("omega", self.omega, self.omega_noise),
        ):
            rows.append(
                f"{name:6}{value:10.3e}" + (f"   sampling noise {noise:.3e}" if noise else "")
            )
        return "\n".join([*rows, *(f"note: {note}" for note in self.notes)])

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """The two side by side with their difference, as a Matplotlib figure."""
        return plots.side_by_side(*self._pair, path)


def compare(a: Source, b: Source, time: float | None = None) -> Comparison:
    """The distance of `b` from `a`, which may have different meshes, at a time that both have."""
    a, b = opened(a), opened(b)
    time = _common_time(a, b) if time is None else time
    first, second = (frame_of(source, time).gathered() for source in (a, b))
    if first.mesh.dim != second.mesh.dim:
        raise InputError("one result is 2D and the other 3D")
    fine = max(first.mesh, second.mesh, key=lambda mesh: len(mesh.cells))
    sums = np.zeros(8)
    for part in fine.batches(10_000):
        points, weights = fine.quadrature(2 * max(first.degree, second.degree) + 2, part)
        x, weights = fine.map(points, part).reshape(-1, fine.dim), weights.ravel()
        own = (
            np.repeat(np.arange(len(fine.cells))[part], len(points)),
            np.tile(points, (len(x) // len(points), 1)),
        )
        p, q = (
            _values(s, *(own if s.mesh is fine else locate(s.mesh, x))) for s in (first, second)
        )
        shared = np.minimum(p["rho"], q["rho"])
        terms = [
            1 + 0 * shared,
            p["rho"],
            shared,
            np.abs(p["rho"] - q["rho"]),
            shared * np.linalg.norm(p["omega"] - q["omega"], axis=1),
            np.hypot(p["rho_error"], q["rho_error"]),
            shared * np.hypot(p["omega_error"], q["omega_error"]),
        ]
        both = np.isfinite(shared)
        sums += [*np.array(terms)[:, both] @ weights[both], weights.sum()]
    common, mass, weight, rho, omega, rho_noise, omega_noise = sums[:7].tolist()
    if not mass > 0:
        raise InputError("the first result has no agents where the two domains overlap")
    overlap = common / max(s.mesh.measures.sum() for s in (first, second))
    notes = (
        [f"only {overlap:.0%} of the larger domain is shared and compared"]
        if overlap < 0.98
        else []
    )
    notes += _notes(first.origin, second.origin) + _notes(second.origin, first.origin)
    mean_size = math.sqrt(2 / math.pi)  # of a normal deviate; in 3D, Ω has two of them
    sideways = mean_size if fine.dim == 2 else math.sqrt(math.pi) / 2
    weight = weight or math.inf
    return Comparison(
        first.time,
        rho / mass,
        omega / weight,
        mean_size * rho_noise / mass,
        sideways * omega_noise / weight,
        tuple(notes),
        (first, second),
    )


def _common_time(a: Any, b: Any) -> float:
    ours, theirs = (s.times if isinstance(s, Result) else np.array([s.time]) for s in (a, b))
    for time in ours[::-1]:
        # Every run has the same start, and agreeing there would prove nothing.
        telling = time > 0 or ours[-1] == theirs[-1]
        if telling and np.isclose(theirs, time, rtol=1e-9, atol=0).any():
            return float(time)
    raise InputError(
        f"one result ends at t = {ours[-1]:g} and the other at t = {theirs[-1]:g}, "
        "and they share no time after the start; run both to the same time"
    )


def _values(frame: Frame, cells: Array, reference: Array) -> dict[str, Array]:
    values = frame.evaluate(cells, reference)
    if "rho_error" not in values:
        return values | dict.fromkeys(("rho_error", "omega_error"), np.zeros(len(cells)))
    # Between vertices their noises partly cancel; neighbours are correlated by about 1/6.
    squares = np.sum(basis(frame.mesh.cell_type, 1, reference) ** 2, axis=1)
    return values | {
        name: values[name] * np.sqrt((1 + 5 * squares) / 6) for name in ("rho_error", "omega_error")
    }


def _notes(agents: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    if agents["level"] != "particles" or other["level"] == "particles":
        return []
    implied, used, notes = agents["implied"], other["model"].get("k0", 0), []
    if not math.isclose(implied["k0"], used, rel_tol=0.05):
        notes.append(
            f"the particles' radius and epsilon imply k0 = {implied['k0']:.3g}, "
            f"but the {other['level']} run used k0 = {used:.3g}"
        )
    if implied["neighbours"] < 20:
        notes.append(
            f"an agent starts with about {implied['neighbours']:.2g} neighbours, too few for the "
            "mean field; raise count or radius"
        )
    if agents["settings"]["runs"] == 1:
        notes.append(
            "with one run the noise shown is that of counting only; the agents' collective noise "
            "is often several times larger, and runs = 4 or more measures it"
        )
    return notes
