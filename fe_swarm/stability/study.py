"""Finds the steady state of a level's problem, and its modes."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.dg.fluxes import least_damping
from fe_swarm.domain.barriers import compartments
from fe_swarm.errors import InputError, RunError, position, require_number, warn
from fe_swarm.front import inner
from fe_swarm.host.parallel import together
from fe_swarm.macro import Macro
from fe_swarm.macro.residual import Residual, present_state, single
from fe_swarm.macro.solver import MacroSolver
from fe_swarm.macro.unknowns import density_of, momentum_of
from fe_swarm.stability import newton
from fe_swarm.stability.mode import Mode, Modes
from fe_swarm.stability.reduced import Reduced
from fe_swarm.stability.roughness import ModeError, require_smooth
from fe_swarm.stability.search import Found, Search
from fe_swarm.stability.spectrum import Spectrum, load_slepc
from fe_swarm.state import Snapshot
from fe_swarm.state.frame import Frame
from fe_swarm.state.snapshot import as_snapshot


def steady(level: Macro) -> Snapshot:
    """Find the steady state near the level's present one, stable or not, by Newton's method.

    Each closed part of the arena keeps its mass, unless there is a source. See docs/stability.md.

    Args:
        level: A `Macro` of degree 1 or more, whose state is the first guess. It is left unchanged.

    Returns:
        The steady state, as a `Snapshot`.

    Raises:
        RunError: If no smooth steady state is found.
    """
    return as_snapshot(_Steady(level).frame)


def modes(
    level: Macro, *, near: float | None = None, count: int = 6, tolerance: float = 0.02
) -> Modes:
    """Find the steady state near the level's present one, and the modes of small disturbances.

    Args:
        level: A `Macro`, as for `steady`.
        near: An angular frequency. With it you get the modes nearest to an undamped oscillation of
            that frequency, and without it the least stable ones.
        count: How many modes to find, at most 200. With 0 you get the steady state alone.
        tolerance: A mode is left out as unresolved if its error exceeds this share of the sum of
            its own rate and that at which waves cross the arena. If the mode may be neutral, the
            bound is a quarter of that.

    Returns:
        The `Modes`, with their steady state.
    """
    require_number("count", count, at_least=0, at_most=200, integer=True)
    require_number("near", 0 if near is None else near)
    require_number("tolerance", tolerance, above=0)
    if count:
        load_slepc()
    state = _Steady(level)
    if not count:
        return Modes(as_snapshot(state.frame), state.distance, ())
    system, space = state.system, state.system.space
    invariants = [system.mass_in(room) for room in state.closed_rooms]
    spectrum = Spectrum(
        *system.matrices(), invariants, space.comm, _solver_of(level).petsc["modes_"]
    )
    damped = state.speed * least_damping(**state.scheme.flux)
    search = Search(spectrum, ModeError(system, damped, state.c), state.rate, tolerance)
    if near is None:
        wavenumber = space.degree / (6 * state.width)
        found = search.least_stable(
            count, (state.speed + state.diffusivity * wavenumber) * wavenumber
        )
    else:
        found = search.near(abs(near), count)
    _say_what_is_missing(found, search.unresolved, count, near, space.comm)
    listed = tuple(state.mode(each, conjugate=(near or 0) < 0) for each in found)
    return Modes(as_snapshot(state.frame), state.distance, listed)


def _say_what_is_missing(
    found: list[Found], left: list[Found], count: int, near: float | None, comm: MPI.Comm
) -> None:
    """`left` are those left out as unresolved."""
    advice = "refine the mesh, raise the degree, or raise the tolerance"
    if not found and not left:
        raise RunError("the eigenvalue solver did not converge; try another frequency to be near")
    worst = max(left, key=lambda each: each.value.real, default=None)
    unresolved = ""
    if worst is not None:
        unresolved = (
            f"the least stable of those that it does not resolve has the growth "
            f"{worst.value.real:.2g} ± {worst.error:.1g} and the frequency {worst.value.imag:.4g}"
        )
    if not found:
        raise RunError(f"the mesh resolves none of the modes there; {unresolved}. So {advice}")
    if comm.rank:
        return
    if len(found) < count:
        warn(f"only {len(found)} resolved modes were found; {advice}")
    if worst is None:
        return
    outranks = near is None and worst.value.real > found[-1].value.real
    if outranks or worst.value.real > 0.01 * worst.error:
        warn(f"the mesh may hide a mode: {unresolved}. So {advice}")
    if near is not None:
        nearest = min([*left, found[0]], key=lambda each: abs(each.value - 1j * abs(near)))
        if nearest is not found[0]:
            warn(
                f"the nearest mode, with the frequency {nearest.value.imag:.4g} ± "
                f"{nearest.error:.1g}, is left out as unresolved; to see it, {advice}"
            )


class _Steady:
    def __init__(self, level: Macro) -> None:
        solver = _solver_of(level)
        start = present_state(solver)
        _require_constant(solver)
        self.scheme, self._space = (scheme := solver.scheme), (space := scheme.space)
        _require_agents_everywhere(scheme, start, solver.equations.has_coherence)
        self.closed_rooms = [] if solver.source else _closed_rooms(solver)
        """For each part of the arena that keeps its mass, which of the owned cells are in it."""
        self.width = float(np.median(np.concatenate(space.comm.allgather(space.widths))))
        equations = copy.copy(solver.equations)  # whose fit may be widened
        c, densest = equations.system.c, scheme.densities([start]).densest
        self.speed, self.diffusivity = solver.fastest(), max(c.viscosity, c.diffusion * densest)
        size = space.mesh.diameter
        self.rate = (self.speed / size + self.diffusivity / size**2) or 1.0

        q = start.copy()
        if not equations.epsilon:  # order that was lost in collisions returns
            momentum_of(q)[:] *= (density_of(q) / np.linalg.norm(momentum_of(q), axis=2))[..., None]
        while True:
            residual = Residual(equations.system, scheme, solver.source, q, solver.time)
            self.system = Reduced(residual, space)
            newton.solve(self.system, self.rate, solver.petsc["newton_"])
            q = self._with_masses_of(start)
            densities = scheme.with_outside(scheme.densities([q]))
            try:
                if not equations.judge(scheme, partial(list, [q]), densities, solver.time, True):
                    break
            except (InputError, RunError) as fault:
                raise RunError(f"the steady state is of no use: {fault}") from None
        require_smooth(self.system, scheme.limiter.tolerance if scheme.limiter.limiting else None)
        self.c = equations.system.c
        self.frame: Frame = solver.frame_of(q, equations.system, residual.pushed_out())
        sums = (space.total(space.mean_of(np.abs(density_of(v)))) for v in (q - start, start))
        self.distance = next(sums) / next(sums)

    def _with_masses_of(self, start: Array) -> Array:
        """Newton's steps keep them, but for round-off that is magnified."""
        space, q = self._space, self.system.values
        for room in self.closed_rooms:
            before, after = (space.total(room * space.mean_of(density_of(v))) for v in (start, q))
            q[room] *= before / after
        self.system.rebase()
        return q.copy()

    def mode(self, found: Found, conjugate: bool) -> Mode:
        q, comm = self.system.values, self._space.comm
        change = self.system.change(found.vector)
        relative = change / density_of(q)[..., None]
        # Then it holds δρ/ρ and δ(m/ρ).
        momentum_of(relative)[:] -= (density_of(relative) / density_of(q))[..., None] * momentum_of(
            q
        )
        sizes = np.maximum(
            np.abs(density_of(relative)), np.linalg.norm(momentum_of(relative), axis=2)
        )
        # The phase at which the mode is largest.
        square = comm.allreduce(np.einsum("c,cnk->", self._space.measures, relative**2))
        relative *= np.exp(-0.5j * np.angle(square)) / comm.allreduce(sizes.max(initial=0), MPI.MAX)
        value = found.value.conjugate() if conjugate else found.value
        relative = relative.conj() if conjugate else relative
        rho, omega = density_of(relative) * density_of(q), momentum_of(relative)
        parts = {
            "rho_real": rho.real,
            "rho_imag": rho.imag,
            "omega_real": omega.real,
            "omega_imag": omega.imag,
        }
        frame = replace(self.frame, fields={**self.frame.fields, **parts})
        return Mode(value.real, value.imag + 0.0, found.error, frame)


def _solver_of(level: Macro) -> MacroSolver:
    if not isinstance(level, Macro):
        raise InputError(
            f"steady states and modes are those of a Macro, not of a {type(level).__name__}; "
            "start one from that state with as_initial()"
        )
    return single(inner(level))


def _require_constant(solver: MacroSolver) -> None:
    if solver.is_coupled:
        raise InputError(
            "Newton's method cannot see a coupled equation; use run(..., steady=1e-6), or add "
            "your own form to the level's residual()"
        )
    sides = solver.boundaries
    parts: dict[str, Any] = {
        "the steering or the potential": solver.force,
        "the source": solver.source,
        "the rule": solver.medium,
    }
    held = {f"boundary '{side.name}'": side for side in sides.fixed + sides.anchors}
    for name, part in (parts | held).items():
        if part is not None and part.timed:
            raise InputError(f"{name} depends on time, so the problem has no steady state")


def _require_agents_everywhere(scheme: Discretisation, q: Array, ordered: bool) -> None:
    space, densest = scheme.space, scheme.densities([q]).densest
    lengths = np.linalg.norm(momentum_of(q), axis=2) if ordered else np.inf
    least = np.minimum(density_of(q), lengths).min(axis=1)
    with together(space.comm):
        if len(empty := np.flatnonzero(least <= 1e-11 * densest)):
            where = position(space.mesh.centre(space.cells[empty[0]]))
            raise InputError(
                f"the state has a vacuum near {where}, where it has no direction to disturb; "
                "start from a density that is positive and smooth everywhere"
            )


def _closed_rooms(solver: MacroSolver) -> list[Array]:
    rooms, doors = compartments(solver.mesh), solver.boundaries.doors
    closed = np.setdiff1d(rooms, rooms[doors // len(solver.mesh.facet_vertices)])
    return [rooms[solver.partition.owned] == room for room in closed]
