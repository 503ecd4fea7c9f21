"""The polar and the nematic order in time, and their statistics."""

import numpy as np

from fe_swarm.analysis.measuring.axes import axes_of, local_axes, nematic_order
from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.analysis.measuring.recording import SAVE_AGENTS, Recording, Saved
from fe_swarm.analysis.measuring.series import error_of_mean, judge_span
from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.state.element import basis


def order(recording: Recording, found: Findings) -> None:
    if isinstance(recording, Saved) and not (recording.has_agents and recording.runs > 1):
        polar = recording.orders()
        nematic = _saved_nematic(recording, found)
    else:
        polar, nematic = np.transpose(
            [_of_agents(recording, i) for i in range(len(recording.times))]
        )
    found.about["of"] = "nematic" if recording.is_nematic else "polar"
    found.curves = {"time": recording.times, "polar": polar, "nematic": nematic}
    series = found.curves[found.about["of"]]
    if not len(series := series[np.isfinite(series)]):
        raise InputError(f"the {found.about['of']} order is not known at any of these times")
    found.scalars = statistics(series, recording.count)
    judge_span(found, series, 1.0)

    is_mean = recording.runs > 1 and not recording.has_agents
    if is_mean or len(series) == 1:
        found.scalars |= {name: np.nan for name in found.scalars if name not in ("mean", "error")}
    if is_mean:
        remedy = f"{SAVE_AGENTS}, or " if recording.level.has_agents else ""
        found.doubt(
            f"this is the order of the mean of {recording.runs} runs, which is low if they head "
            "different ways. It hides how each fluctuates, so there is no susceptibility and no "
            f"Binder cumulant; for those, {remedy}use runs = 1"
        )
    elif not recording.level.has_density:
        found.note(
            "velocities have no density, so each unit of measured area counts as one agent, and "
            "the disorder within a vector's window is not seen"
        )
    elif not recording.level.has_agents:
        found.note(
            "a continuum has no agents, so the susceptibility takes its mass as their number"
        )


def statistics(series: Array, count: float) -> dict[str, float]:
    """The mean, the susceptibility of `count` agents and the Binder cumulant, with errors."""
    mean, second, fourth = (np.mean(series**power) for power in (1, 2, 4))
    squares = count * (series - mean) ** 2
    error = error_of_mean(series)
    with np.errstate(invalid="ignore", divide="ignore"):  # an order of exactly 0 has no cumulant
        binder = 1 - fourth / (3 * second**2)
        effects = (2 * fourth * series**2 / second - series**4) / (3 * second**2)
    numbers = {
        "mean": mean,
        "error": error,
        # The scatter about the series' own mean falls short by the variance of that mean.
        "susceptibility": squares.mean() + count * error**2,
        "susceptibility_error": error_of_mean(squares),
        "binder": binder,
        "binder_error": error_of_mean(effects),
    }
    return {name: float(value) for name, value in numbers.items()}


def _of_agents(recording: Recording, index: int) -> tuple[float, float]:
    omega = recording.agents(index).headings
    if not len(omega := omega[np.isfinite(omega).all(axis=1)]):
        return np.nan, np.nan
    polar = float(np.linalg.norm(omega.mean(axis=0)))
    return polar, nematic_order(axes_of(omega).mean(axis=0), recording.dim, recording.is_on_surface)


def _saved_nematic(saved: Saved, found: Findings) -> Array:
    nematic = np.array([record.get("nematic") for record in saved.records], dtype=float)
    missing = np.flatnonzero(np.isnan(nematic)).tolist()
    if saved.has_agents:
        nematic[missing] = [_of_agents(saved, index)[1] for index in missing]
    elif missing and (saved.is_nematic or not saved.level.has_agents):
        mesh, degree = saved.mesh, saved.origin["degree"]
        reference, weights = mesh.quadrature(degree + mesh.order)
        weights = weights @ basis(mesh.cell_type, degree, reference)
        for index in missing:
            frame = saved.frame(index)
            if (axes := local_axes(frame)) is not None:
                masses = weights[frame.cells] * frame.fields["rho"]
                nematic[index] = nematic_order(
                    np.tensordot(masses, axes) / masses.sum(), mesh.dim, False
                )
        if not (
            saved.level.detail or saved.level.is_measured or saved.is_nematic or saved.is_on_surface
        ):
            found.note(
                "the nematic order takes the headings at each place to follow von Mises' law"
            )
    if np.isnan(nematic).any():
        remedy = f"; for that, {SAVE_AGENTS}" if saved.level.has_agents else ""
        found.note(f"this result does not hold the nematic order at all times{remedy}")
    return nematic
