"""Finds the mistakes in a new system that would give wrong numbers, and no error of their own."""

import difflib

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.pointwise import Program
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.dg.fluxes import beyond_wall
from fe_swarm.equations.programs import Programs, constants, state_of
from fe_swarm.equations.system import Diffusion, System, flux_matrix
from fe_swarm.equations.variables import VECTOR, State, unknowns_of
from fe_swarm.errors import InputError, warn
from fe_swarm.host.parallel import together

_SAMPLES = 100
"""So many states and normals are tried, on each rank."""
_SLACK = 1e-3
"""Round-off moves a multiple eigenvalue by far more than it does other numbers."""
_OPTIONAL = ("source", "diffusion", "constraint", "waves")
_ALIKE = 0.8
"""Names this alike differ by a letter or two, as `sources` does and `source_rate` does not."""


def check_system(system: System, scheme: Discretisation, q: Array, t: float) -> None:
    """Try the system on some nodes of a state."""
    _check_names(type(system))
    states, dim = scheme.with_given(q, t), scheme.unknowns.dim
    states = _some(states.reshape(-1, states.shape[2])).T[:, None]
    lower, k = Programs(system, dim), constants(system)
    with together(scheme.space.comm):
        direct = Program(lambda v: _terms(system, state_of(system, dim, v)), [(len(states),)])
        if not np.allclose(direct(states).T, lower(_terms, State)(k, states).T, equal_nan=True):
            raise InputError(
                "the system's terms change when its parameters become symbols, so a method tests "
                "one with Python's `if` or `==`; use ufl.conditional and ufl.eq"
            )
        shares = lower(_shares, State)(k, states)
        if (wrong := shares[(shares < -_SLACK) | (shares > 1 + _SLACK)]).size:
            raise InputError(f"a diffusion's share is {wrong[0]:.3g}, and must be from 0 to 1")
        axes = np.hstack([np.eye(dim), -np.eye(dim)])[..., None]
        _check_speeds(lower(_slopes_and_speed, State, (dim,))(k, states, axes))
        walls = scheme.space.mesh.facet_quadrature(0, _some(scheme.boundaries.wall))[1][:, 0].T
        walls = (walls / np.linalg.norm(walls, axis=0))[..., None]
        if lower(_leak, State, (dim,))(k, states, walls).max(initial=0) > _SLACK:
            warn(
                "the walls let this system's flux through, since they only reflect its vectors. "
                "Make the direction of its flux a given VECTOR, or give other boundaries"
            )


def _check_names(kind: type[System]) -> None:
    """An optional method under a wrong name is never called, so its term would just be missing."""
    missing = [name for name in _OPTIONAL if getattr(kind, name) is getattr(System, name)]
    for name in sorted(set(dir(kind)) - set(dir(System))):
        member = getattr(kind, name)
        is_method = (callable(member) or isinstance(member, property)) and not name.startswith("_")
        if is_method and (near := difflib.get_close_matches(name, missing, 1, _ALIKE)):
            raise InputError(
                f"the system has a method '{name}' but no '{near[0]}'; correct its name, or start "
                "it with an underscore if it is only a helper"
            )


def _some(rows: Array) -> Array:
    return np.random.default_rng(0).permutation(rows)[:_SAMPLES]


def _terms(system: System, q: State) -> Expr:
    axes, source = ufl.unit_vectors(unknowns_of(q).dim), unknowns_of(q).join(system.source(q))
    fluxes = [part for axis in axes for part in ufl.dot(flux_matrix(system, q), axis)]
    speeds = [system.wave_speed(q, axis) for axis in axes]
    return ufl.as_vector([*fluxes, *speeds, *source, *_shares(system, q)])


def _shares(system: System, q: State) -> Expr:
    shares = [law.share for law in system.diffusion(q).values() if isinstance(law, Diffusion)]
    return ufl.as_vector([1, *(share for share in shares if share is not None)])


def _slopes_and_speed(system: System, q: State, n: Expr) -> Expr:
    matrix, waves = system.linearised(q, q, n)
    return ufl.as_vector([*(matrix[i] for i in np.ndindex(matrix.ufl_shape)), waves.bound])


def _check_speeds(found: Array) -> None:
    found = found.reshape(len(found), -1).T
    found, size = found[np.isfinite(found).all(axis=1)], round((found.shape[1] - 1) ** 0.5)
    speeds = np.abs(np.linalg.eigvals(found[:, :-1].reshape(-1, size, size))).max(axis=1)
    excess = speeds - found[:, -1]
    if excess.max(initial=0) > _SLACK * speeds.max(initial=0):
        raise InputError(
            f"the system's wave_speed is {found[excess.argmax(), -1]:.3g} where its flux has a "
            f"wave of speed {speeds[excess.argmax()]:.3g}; it must bound their sizes, along any n"
        )


def _leak(system: System, q: State, n: Expr) -> Expr:
    """The share of the scalars' flux that a wall passes."""
    unknowns, fluxes = (
        unknowns_of(q),
        [flux_matrix(system, s) for s in (q, beyond_wall(system, q, n))],
    )
    rows = [
        unknowns.slices[name].start for name, kind in unknowns.kinds.items() if kind is not VECTOR
    ]
    passed = sum(abs(ufl.dot(fluxes[0] + fluxes[1], n)[row]) for row in rows)
    return passed / (sum(abs(part) for row in rows for part in fluxes[0][row, :]) + 1e-300)
