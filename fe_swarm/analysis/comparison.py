"""How far two results are from each other, and how much of that is sampling noise."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe_swarm.analysis import advice, plots
from fe_swarm.analysis.noise import MEAN_SIZE, Patches, chance, hides_noise, with_errors
from fe_swarm.analysis.sources import Source, frame_of, opened
from fe_swarm.domain.locate import locate
from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.output import Result
from fe_swarm.state import Snapshot
from fe_swarm.state.frame import Frame


@dataclass(frozen=True)
class Comparison:
    time: float
    rho: float
    """∫|ρa − ρb| / ∫ρa."""
    omega: float
    """The mean of |Ωa − Ωb|, weighted by the lesser density: a vacuum has no direction."""
    rho_noise: float
    """The `rho` that the sampling noise of particles, ensembles and averages would give alone."""
    omega_noise: float
    notes: tuple[str, ...]
    _pair: tuple[Frame, Frame] = field(repr=False, compare=False)
    rho_model: float = field(default=math.nan, kw_only=True)
    """The `rho` that would be left without that noise: the error of the model, and of the mesh."""

    def __str__(self) -> str:
        when = plots.when(self._pair[0])
        rows = [
            f"relative L1 distance {'of' if 'average' in self._pair[0].origin else 'at'} {when}"
        ]
        for name, value, noise in (
            ("rho", self.rho, self.rho_noise),
            ("omega", self.omega, self.omega_noise),
        ):
            rows.append(
                f"{name:6}{value:10.3e}" + (f"   sampling noise {noise:.3e}" if noise else "")
            )
        if self.rho_noise:
            rows[1] += f"   model error {self.rho_model:.3e}"
        return "\n".join([*rows, *(f"note: {note}" for note in self.notes)])

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """The two side by side with their difference, as a Matplotlib figure."""
        return plots.side_by_side(*self._pair, path)


def compare(a: Source, b: Source, time: float | None = None) -> Comparison:
    """The distance of `b` from `a`, which may have different meshes, at a time that both have.

    Either may be an `average()`, and then their times may differ.
    """
    a, b = opened(a), opened(b)
    if time is None and not any(
        isinstance(s, Snapshot) and "average" in inner(s).origin for s in (a, b)
    ):
        time = _common_time(a, b)
    first, second = (frame_of(source, time).gathered() for source in (a, b))
    if first.mesh.dim != second.mesh.dim:
        raise InputError("one result is 2D and the other 3D")
    fine = max(first.mesh, second.mesh, key=lambda mesh: len(mesh.cells))
    sums, patches = np.zeros(8), Patches(fine)
    for part in fine.batches(10_000):
        points, weights = fine.quadrature(2 * max(first.degree, second.degree) + 2, part)
        x, weights = fine.map(points, part).reshape(-1, fine.dim), weights.ravel()
        own = (
            np.repeat(np.arange(len(fine.cells))[part], len(points)),
            np.tile(points, (len(x) // len(points), 1)),
        )
        p, q = (
            with_errors(s, *(own if s.mesh is fine else locate(s.mesh, x))) for s in (first, second)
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
        noise = np.hypot(chance(first, p["rho_error"]), chance(second, q["rho_error"]))
        patches.add(x[both], *(weights * [terms[3], MEAN_SIZE * noise])[:, both])
    common, mass, weight, rho, omega, rho_noise, omega_noise = sums[:7].tolist()
    if not mass > 0:
        raise InputError("the first result has no agents where the two domains overlap")
    overlap = common / max(s.mesh.measures.sum() for s in (first, second))
    notes = (
        [f"only {overlap:.0%} of the larger domain is shared and compared"]
        if overlap < 0.98
        else []
    )
    for one, other in ((first, second), (second, first)):
        notes += advice.on_agents(one.origin, other.origin, fine.dim)
    unexplained, rho_noise = patches.unexplained() / mass, MEAN_SIZE * rho_noise / mass
    if unexplained > max(0.005, rho_noise / 2):
        notes += advice.on_scales(first.origin, second.origin)
    if hides_noise(first) or hides_noise(second):
        notes.append(
            "the noise shown includes the drift of an average, so that part is not taken off the "
            "model error; runs = 4 or more tells noise from drift"
        )
    notes += _on_times(first, second)
    sideways = MEAN_SIZE if fine.dim == 2 else math.sqrt(math.pi) / 2  # in 3D, Ω has two deviates
    weight = weight or math.inf
    return Comparison(
        first.time,
        rho / mass,
        omega / weight,
        rho_noise,
        sideways * omega_noise / weight,
        tuple(notes),
        (first, second),
        rho_model=unexplained,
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


def _on_times(first: Frame, second: Frame) -> list[str]:
    spans = [plots.when(frame) for frame in (first, second)]
    averaged = any("average" in frame.origin for frame in (first, second))
    return [" against ".join(spans)] if averaged and spans[0] != spans[1] else []
