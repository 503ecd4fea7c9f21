"""How far a run can be trusted, from the same problem on a finer mesh and from a nearby start."""

import contextlib
import math
import sys
import warnings
from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np

from fe_swarm.analysis.comparison import Comparison, compare, of_populations
from fe_swarm.analysis.verdicts import (
    AMPLIFIED,
    PERTURBATION,
    Check,
    Evidence,
    Study,
    estimate,
    judge,
)
from fe_swarm.domain.barriers import vertex_numbers
from fe_swarm.errors import CollisionWarning, DriftWarning, InputError, require_number, warn
from fe_swarm.front import inner
from fe_swarm.host.parallel import together
from fe_swarm.macro.collisions import MUCH
from fe_swarm.run.average import warn_of_drift
from fe_swarm.run.level import Level, require_whole
from fe_swarm.run.solver import Solver
from fe_swarm.state import Snapshot
from fe_swarm.state.element import basis
from fe_swarm.state.frame import Frame
from fe_swarm.state.perturbation import Perturbation

type Measure = Callable[[Snapshot], float]


def check(
    level: Level,
    until: float,
    *,
    tolerance: float = 0.02,
    average_from: float | None = None,
    progress: bool = True,
    **measures: Measure,
) -> Check:
    """Estimate the error that the mesh leaves in a level's density, and give a verdict.

    It runs three copies of the level from its initial data: as given, from slightly turned
    directions, and with every edge halved. That costs about 10 runs in 2D, and 18 in 3D or at the
    kinetic level. See docs/trust.md.

    Args:
        level: A `Macro` or a `Kinetic`, which states the problem. It is left unchanged.
        until: The time at which the density is judged.
        tolerance: The relative L1 error that will do.
        average_from: Judge the time average from this time to `until`, and not the last state.
        progress: Whether to state the cost on stderr, and show a bar for each run.
        **measures: Functions that take a `Snapshot` and return a number, by name. Each gets a
            verdict of its own.

    Returns:
        A `Check`.
    """
    return checked(level, until, tolerance, average_from, progress, measures)


def checked(
    level: Level,
    until: float,
    tolerance: float,
    average_from: float | None,
    progress: bool,
    measures: Mapping[str, Measure],
) -> Check:
    """The same, for measures of any name."""
    _require_sense(level, until, tolerance, average_from, measures)
    problem = inner(level)

    def outcome(solver: Solver) -> Snapshot:
        copy = Level(solver)
        copy.run(until, progress=progress, average_from=average_from)
        return copy.snapshot() if average_from is None else copy.average()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CollisionWarning)  # its advice is to do this
        warnings.simplefilter("ignore", DriftWarning)  # once will do
        trial = problem.remade(0)
        # A slip should cost no run, but a sound measure may have no value at the start.
        with contextlib.suppress(ArithmeticError, LookupError):
            _measured(measures, Level(trial).snapshot(), finite=False)
        finer = problem.remade(1)
        if progress:
            _state_cost(trial, finer, until)
        del trial
        same, nearby = problem.remade(0), problem.remade(0)
        nearby.perturb(Perturbation(problem.mesh, PERTURBATION, [0]))
        snapshots = [outcome(solver) for solver in (same, nearby, finer)]

    given = inner(snapshots[0])
    if average_from is not None:
        warn_of_drift(given)
    collided = same.history().get("collided", 0) > MUCH
    study = Study(
        tolerance,
        _order(given, inner(snapshots[2])),
        _cell_size(problem),
        collides=collided and not problem.settings()["epsilon"],
        statistical="rho_error" in given.fields,
        on_surface=problem.mesh.is_surface,
    )
    perturbed, refined = (_worst(snapshots[0], other) for other in snapshots[1:])
    field = Evidence(refined.rho, perturbed.rho)
    # One stable flow leaves nothing to chance, however much it changes in time.
    if perturbed.rho > AMPLIFIED or problem.settings().get("runs", 1) > 1:
        field = Evidence(refined.rho_model, perturbed.rho, perturbed.rho_noise / math.sqrt(2))
    values = [_measured(measures, snapshot) for snapshot in snapshots]
    for name in measures if problem.comm.rank == 0 else ():
        if len({found[name] for found in values}) == 1:
            warn(
                f"the measure '{name}' is exactly {values[0][name]:g} in all three runs, "
                "so it may not depend on the snapshot that it is given"
            )
    estimates = {name: estimate(study, *(found[name] for found in values)) for name in measures}
    return judge(study, field, estimates)


def _worst(given: Snapshot, other: Snapshot) -> Comparison:
    """Populations may be far from resolved where their sum is smooth."""
    each = of_populations(inner(given).gathered(), inner(other).gathered())
    return max(each.values(), key=lambda found: found.rho) if each else compare(given, other)


def _require_sense(
    level: Level,
    until: float,
    tolerance: float,
    average_from: float | None,
    measures: Mapping[str, Measure],
) -> None:
    if not isinstance(level, Level):
        raise InputError(
            f"check reruns a Macro or a Kinetic, not {level!r}; "
            "for a result, use fe-swarm check on its case.toml"
        )
    require_whole(level)
    if inner(level).coupling is not None:
        raise InputError(
            "check cannot remake your coupled equation on a finer mesh; run your script on "
            "domain.refine() too, and compare the two"
        )
    require_number("the end time", until, above=0)
    require_number("tolerance", tolerance, above=0, at_most=1)
    if average_from is not None:
        require_number("average_from", average_from, at_least=0)
        if average_from >= until:
            raise InputError(f"average_from must be before the end time, {until:g}")
    for name, measure in measures.items():
        if not callable(measure):
            raise InputError(
                f"'{name}' is no option of check, and as a measure it must be a function of a "
                f"snapshot, not {measure!r}"
            )


def _measured(
    measures: Mapping[str, Measure], snapshot: Snapshot, finite: bool = True
) -> dict[str, float]:
    values: dict[str, float] = {}
    for name, measure in measures.items():
        found = np.squeeze(measure(snapshot))[()]
        with together(inner(snapshot).comm):
            if not isinstance(found, Real) or (finite and not math.isfinite(found)):
                raise InputError(f"the measure '{name}' must give one finite number, not {found}")
        values[name] = float(found)
    return values


def _state_cost(trial: Solver, finer: Solver, until: float) -> None:
    """Say what the runs will cost, from the time of a few steps, which use `trial` up."""
    step = trial.longest_step()
    Level(trial).run(min(until, 8 * step), progress=False)
    cells = len(trial.mesh.cells), len(finer.mesh.cells)
    runs = 2 + finer.unknowns / trial.unknowns * step / finer.longest_step()
    seconds = runs * trial.seconds["stepping"] * until / trial.time
    if trial.comm.rank == 0:
        print(
            f"check: two runs on {cells[0]:,} cells and one on {cells[1]:,} cost as much as "
            f"{runs:.0f} runs of the case, roughly {_duration(seconds)}",
            file=sys.stderr,
            flush=True,
        )


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _order(coarse: Frame, fine: Frame) -> float:
    """The error falls as the jumps between cells do: at full order if smooth, at 1 for shocks."""
    ratio = (_jumps(coarse) + 1e-300) / (_jumps(fine) + 1e-300)
    return min(max(math.log2(ratio), 0.5), coarse.degree + 1.0)


def _jumps(frame: Frame) -> float:
    """The integral of how far the cells around a vertex disagree on its density."""
    if frame.populations:
        return sum(map(_jumps, frame.populations.values()))
    frame, mesh = frame.gathered(), frame.mesh
    vertices = vertex_numbers(mesh)
    corners = mesh.element.points[: vertices.shape[1]]
    rho = frame.fields["rho"] @ basis(mesh.cell_type, frame.degree, corners).T
    means = np.bincount(vertices.ravel(), rho.ravel()) / np.bincount(vertices.ravel()).clip(min=1)
    return float(mesh.measures @ np.abs(rho - means[vertices]).mean(axis=1))


def _cell_size(solver: Solver) -> float:
    """The h of a rectangle or a box that has cells of the same mean size."""
    mesh = solver.mesh
    per_cube = 1 if mesh.cell_type == "quadrilateral" else math.factorial(mesh.cell_dim)
    return float((per_cube * mesh.measures.mean()) ** (1 / mesh.cell_dim))
