"""How far two results are from each other, and how much of that is sampling noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from fe_swarm.analysis import advice
from fe_swarm.analysis.figures.maps import Map
from fe_swarm.analysis.figures.pairs import names_of, pair_figure, pair_profiles
from fe_swarm.analysis.figures.quantity import quantity_of
from fe_swarm.analysis.figures.relief import View, canvas_for
from fe_swarm.analysis.figures.sheet import File, save
from fe_swarm.analysis.figures.style import Style, Units
from fe_swarm.analysis.noise import MEAN_SIZE, Patches, chance, hides_noise, with_errors
from fe_swarm.analysis.plots import refuse, units_for
from fe_swarm.analysis.sources import Opened, Source, frame_of, opened
from fe_swarm.arrays import Array
from fe_swarm.domain import Domain, tangents
from fe_swarm.domain.locate import locate
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.output import Result, folder
from fe_swarm.output.result import time_slack
from fe_swarm.state import Snapshot
from fe_swarm.state.frame import Frame, when
from fe_swarm.state.levels import level_of
from fe_swarm.state.nematic import has_axis
from fe_swarm.tracks import Tracks
from fe_swarm.velocities import Velocities


@dataclass(frozen=True, repr=False)
class Comparison:
    """The distances that `compare` finds between a first state a and a second b."""

    time: float
    """The time of the first state."""
    rho: float
    """∫|ρa − ρb| / ∫ρa; NaN against measured velocities, which have no density."""
    omega: float
    """The mean of |Ωa − Ωb|, weighted by the lesser density: a vacuum has no direction."""
    rho_noise: float
    """The `rho` that the sampling noise of particles, ensembles and averages would give alone."""
    omega_noise: float
    """The same noise for `omega`."""
    notes: tuple[str, ...]
    """What may explain the distance, or make it mislead."""
    _pair: tuple[Frame, Frame] = field(repr=False, compare=False)
    rho_model: float = field(default=math.nan, kw_only=True)
    """The `rho` that would be left without that noise: the error of the model, and of the mesh."""
    velocity: float = field(default=math.nan, kw_only=True)
    """The mean of |Ua − Ub| over that of |Ua|, for U = flux/ρ, with the weights of `omega`."""

    def __repr__(self) -> str:
        first = self._pair[0]
        rows = [f"relative L1 distance {'of' if 'average' in first.origin else 'at'} {when(first)}"]
        for name, value, noise in (
            ("velocity", self.velocity, 0)
            if math.isnan(self.rho)
            else ("rho", self.rho, self.rho_noise),
            ("omega", self.omega, self.omega_noise),
        ):
            rows.append(
                f"{name:{9 if math.isnan(self.rho) else 6}}{value:10.3e}"
                + (f"   sampling noise {noise:.3e}" if noise else "")
            )
        if self.rho_noise > 0:
            rows[1] += f"   model error {self.rho_model:.3e}"
        return "\n".join([*rows, *(f"note: {note}" for note in self.notes)])

    def plot(
        self,
        path: File = None,
        *,
        names: Sequence[str] | None = None,
        field: Any = None,
        line: ArrayLike | None = None,
        streamlines: bool = False,
        ax: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
        cmap: Any = None,
        log: bool = False,
        units: Units = None,
        label: str | None = None,
        view: View = None,
    ) -> Any:
        """Draw the two side by side with their difference or, for a thin strip, their profiles.

        Args:
            path: A file to save the figure to.
            names: Of the two; by default their folders or levels, or a setting that differs.
            field: What to show, as for `plot`.
            line: Two points, between which the profiles are drawn instead.
            streamlines: Draw those of the mass flux, in place of the arrows.
            ax: Three Matplotlib axes to draw into; for profiles, one or two.
            vmin: The lower limit of the colours, which the two share.
            vmax: Their upper limit.
            cmap: A Matplotlib colour map, or its name. The difference keeps its own.
            log: Use a log scale for the two.
            units: For the labels, as for `plot`.
            label: Of the colour bars, in place of the field's name.
            view: For a surface, the elevation and the azimuth that it is seen from, in degrees.

        Returns:
            The Matplotlib figure.
        """
        frames, names = self._pair, names or names_of(self._pair)
        if isinstance(names, str) or len(names) != 2 or names[0] == names[1]:
            raise InputError(f"names are two different words, one for each side, not {names!r}")
        field = "speed" if field is None and math.isnan(self.rho) else field
        quantity, _ = (quantity_of(field, frame, label) for frame in frames)  # both must have it
        style = Style(vmin, vmax, cmap, log, units_for(None, units, frames[0]))
        canvas = canvas_for(frames[0].mesh, 100_000, view=view)
        drawn = Map(canvas, quantity, style, not streamlines, streamlines)
        if line is None:
            return save(pair_figure(frames, names, drawn, ax), path)
        unused = {"streamlines": streamlines, "view": view is not None}
        refuse("a profile", unused, "leave out the line")
        return save(pair_profiles(frames, names, line, drawn, ax), path)


def compare(a: Source, b: Source, time: float | None = None) -> Comparison:
    """The distance of `b` from `a`, with the part of it that is sampling noise.

    They may have different meshes. Either may be an `average()`, and then their times may differ.

    Args:
        a: A level, a snapshot, a result or its path, tracks or velocities. Distances are relative
            to it.
        b: Another. Measured data that are on no domain take the mesh of the other side.
        time: One that both have; by default the last such. A film gives its nearest frame.
    """
    a, b = opened(a), opened(b)
    a, b = _with_mesh(a, b), _with_mesh(b, a)
    if time is None and not any(
        isinstance(s, Snapshot) and "average" in inner(s).origin for s in (a, b)
    ):
        time = _common_time(a, b)
    first, second = (frame_of(source, time).gathered() for source in (a, b))
    if first.origin["settings"].get("timeless"):
        first = replace(first, time=second.time)
    elif second.origin["settings"].get("timeless"):
        second = replace(second, time=first.time)
    if first.mesh.dim != second.mesh.dim:
        raise InputError("one result is 2D and the other 3D")
    if first.mesh.is_surface != second.mesh.is_surface:
        raise InputError("one result is on a surface and the other in a volume")
    found, each = _distances(first, second), of_populations(first, second)
    if len(each) < 2:
        return found
    listed = ", ".join(f"{own.rho:.3g} for {name}" for name, own in each.items())
    note = f"this is of all agents as one; by population, rho is {listed}"
    return replace(found, notes=(note, *found.notes))


def of_populations(first: Frame, second: Frame) -> dict[str, Comparison]:
    """For each that both whole frames have, and of which the first has more than a trace."""
    least = 1e-6 * first.diagnostics()["mass"] if first.populations else 0
    return {
        name: _distances(own, second.populations[name])
        for name, own in first.populations.items()
        if name in second.populations and own.diagnostics()["mass"] > least
    }


def _tilted(
    values: dict[str, Array],
    source: MeshData,
    there: tuple[Array, Array],
    target: MeshData,
    here: tuple[Array, Array],
) -> dict[str, Array]:
    """The directions in the other mesh's planes. Two meshes of one surface differ in their tilt."""
    old, new = (
        tangents.normals(mesh, reference[:, None], cells)[:, 0]
        for mesh, (cells, reference) in ((source, there), (target, here))
    )
    old *= np.where(np.sum(old * new, axis=1, keepdims=True) < 0, -1, 1)
    return {
        n: tangents.tilted(values[n], old, new)
        for n in ("omega", "flux", "director")
        if n in values
    }


def _distances(first: Frame, second: Frame) -> Comparison:
    fine = max(first.mesh, second.mesh, key=lambda mesh: len(mesh.cells))
    sums, patches, axes = np.zeros(11), Patches(fine), np.zeros(2)
    has_density = all(level_of(frame.origin).has_density for frame in (first, second))
    for part in fine.batches(10_000):
        points, weights = fine.quadrature(2 * max(first.degree, second.degree) + 2, part)
        x, weights = fine.map(points, part).reshape(-1, fine.dim), weights.ravel()
        own = (
            np.repeat(np.arange(len(fine.cells))[part], len(points)),
            np.tile(points, (len(x) // len(points), 1)),
        )
        ours, theirs = (own if s.mesh is fine else locate(s.mesh, x) for s in (first, second))
        p, q = with_errors(first, *ours), with_errors(second, *theirs)
        if fine.is_surface:
            q |= _tilted(q, second.mesh, theirs, first.mesh, ours)
        # Velocities count where they were measured, by the density of the other side.
        shared = np.minimum(p["rho"], q["rho"]) if has_density else p["rho"] * q["rho"]
        u, v = (s["flux"] / np.where(s["rho"] > 0, s["rho"], np.inf)[:, None] for s in (p, q))
        terms = [
            1 + 0 * shared,
            p["rho"],
            shared,
            np.abs(p["rho"] - q["rho"]),
            shared * np.linalg.norm(p["omega"] - q["omega"], axis=1),
            np.hypot(p["rho_error"], q["rho_error"]),
            shared * np.hypot(p["omega_error"], q["omega_error"]),
            shared * np.linalg.norm(u - v, axis=1),
            shared * np.linalg.norm(u, axis=1),
            1.0 * (shared > 0),
        ]
        both = np.isfinite(shared)
        sums += [*np.array(terms)[:, both] @ weights[both], weights.sum()]
        if has_axis(p) and has_axis(q):
            aligned = weights * shared * np.minimum(p["nematic"], q["nematic"])
            cosines = np.abs(np.sum(p["director"] * q["director"], axis=1)).clip(max=1)
            axes += aligned[both] @ np.arccos(cosines[both]), aligned[both].sum()
        noise = np.hypot(chance(first, p["rho_error"]), chance(second, q["rho_error"]))
        patches.add(x[both], *(weights * [terms[3], MEAN_SIZE * noise])[:, both])
    common, mass, weight, rho, omega, rho_noise, omega_noise = sums[:7].tolist()
    velocity, speed, measured = sums[7:10].tolist()
    if fine.is_surface and not common:
        raise InputError("the two results are on different surfaces")
    if not (has_density or measured):
        raise InputError("no velocity was measured where the other side has agents")
    if not mass > 0:
        raise InputError("the first result has no agents where the two domains overlap")
    overlap = common / max(s.mesh.measures.sum() for s in (first, second))
    notes = (
        [f"only {overlap:.0%} of the larger domain is shared and compared"]
        if overlap < 0.98 and has_density
        else []
    )
    if not has_density:
        arena = (first if level_of(first.origin).has_density else second).mesh.measures.sum()
        notes.append(
            "velocities have no density, so the mean velocity and the direction are compared, in "
            f"the {measured / arena:.0%} of the arena that was measured and is not empty"
        )
        mass = math.nan
    if axes[1]:
        notes.append(
            "omega is the polar direction, which is only noise where rods go both ways alike. "
            f"Their directors are {axes[0] / axes[1]:.2g} radians apart on average"
        )
    for one, other in ((first, second), (second, first)):
        notes += advice.on_agents(one.origin, other.origin, fine.cell_dim)
        notes += advice.on_tracks(one, other)
    unexplained, rho_noise = patches.unexplained() / mass, MEAN_SIZE * rho_noise / mass
    if unexplained > max(0.005, rho_noise / 2):
        notes += advice.on_scales(first.origin, second.origin)
    if hides_noise(first) or hides_noise(second):
        notes.append(
            "the noise shown includes the drift of an average, so that part is not taken off the "
            "model error; runs = 4 or more tells noise from drift"
        )
    notes += _on_times(first, second)
    # In 3D, Ω has two deviates.
    sideways = MEAN_SIZE if fine.cell_dim == 2 else math.sqrt(math.pi) / 2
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
        velocity=velocity / speed if speed else math.nan,
    )


def _with_mesh(source: Opened, other: Opened) -> Opened:
    if isinstance(source, Tracks | Velocities) and source.domain is None:
        return source.on(Domain(frame_of(other).mesh, MPI.COMM_SELF))
    return source


def _times(source: Opened) -> tuple[Array, float]:
    """And how far from one of them a time may lie: tracks give their nearest frame."""
    if isinstance(source, Tracks):
        return source.times, inner(source).clock.interval / 2
    if isinstance(source, Velocities):
        return source.times, math.inf if inner(source).is_timeless else inner(source).interval / 2
    if isinstance(source, Result):
        return source.times, time_slack(folder.read_json(source.path / folder.RUN))
    return np.array([source.time]), 0


def _common_time(a: Opened, b: Opened) -> float:
    (ours, _), (theirs, slack) = sorted(map(_times, (a, b)), key=lambda found: found[1])
    for time in ours[::-1]:
        # Every run has the same start, and agreeing there would prove nothing.
        telling = time > 0 or ours[-1] == theirs[-1] or (slack and len(ours) == 1)
        if telling and (np.abs(theirs - time) <= slack + 1e-9 * abs(time)).any():
            return float(time)
    raise InputError(
        f"one result ends at t = {ours[-1]:g} and the other at t = {theirs[-1]:g}, "
        "and they share no time after the start; run both to the same time"
    )


def _on_times(first: Frame, second: Frame) -> list[str]:
    spans = [when(frame) for frame in (first, second)]
    if any(frame.origin["settings"].get("timeless") for frame in (first, second)):
        return ["the velocities state no time, so they are taken for those of a steady flow"]
    averaged = any("average" in frame.origin for frame in (first, second))
    tracked = any(level_of(frame.origin).is_measured for frame in (first, second))
    return [" against ".join(spans)] if (averaged or tracked) and spans[0] != spans[1] else []
