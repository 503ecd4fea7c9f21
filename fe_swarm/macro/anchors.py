"""The directions that anchoring walls hold, in UFL."""

import warnings
from collections.abc import Iterator

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.dg.held import HeldValues
from fe_swarm.dg.space import Space
from fe_swarm.errors import InputError, position
from fe_swarm.macro.backend import Problem
from fe_swarm.models import Coefficients
from fe_swarm.state.boundaries import Anchored, Boundaries
from fe_swarm.system.parallel import together


def anchor_values(space: Space, boundaries: Boundaries, c: Coefficients) -> HeldValues | None:
    if not boundaries.anchors:
        return None
    if not c.viscosity:
        raise InputError(
            f"boundary '{boundaries.anchors[0].name}' is an anchor, which acts through viscosity; "
            "give the model a k0, or the level an epsilon and a radius"
        )
    with together(space.comm):
        for anchor in boundaries.anchors:
            _check(space, anchor, c)
    return HeldValues(space, boundaries.anchors, lambda _, omega: omega, space.mesh.dim)


def _check(space: Space, anchor: Anchored, c: Coefficients) -> None:
    x = space.mesh.centres(anchor.facets)
    normals = space.mesh.facet_quadrature(0, anchor.facets)[1][:, 0]
    omega = anchor.evaluate(x.T, 0.0)[1]
    across = np.abs(np.sum(omega.T * normals, axis=1)) / np.linalg.norm(normals, axis=1)
    if anchor.frame == "along":
        lost = (across > 1 - 1e-9) | ~omega.any(axis=0)
        if lost.any():
            raise InputError(
                f"boundary '{anchor.name}': the initial direction has no sense along the wall at "
                f"{position(x[lost.argmax()])}; give the anchor an angle, theta or omega"
            )
        return
    across = np.abs(omega[1]) if anchor.frame == "wall" else across
    if across.max() > 0.05 and not c.diffusion and space.comm.rank == 0:
        warnings.warn(
            f"boundary '{anchor.name}' turns the swarm across a wall that it cannot pass. Without "
            "repulsion, it then piles up there or leaves a vacuum, as thinly as the mesh allows; "
            "give the model a mobility, or check the answer on a finer mesh",
            stacklevel=5,
        )


def boundary_parts(problem: Problem) -> list[Array]:
    """The plain walls, the openings, each fixed boundary, each anchor, and last the exits."""
    sides = problem.boundaries
    held = [part.facets for part in (*sides.fixed, *sides.anchors)]
    return [sides.plain_wall, sides.open, *held, sides.exit]


def anchored(problem: Problem, measure: Expr, values: list[Expr]) -> Iterator[tuple[Expr, Expr]]:
    """Each anchor's part of a measure of the `boundary_parts`, and its unit direction."""
    sides, n = problem.boundaries, ufl.FacetNormal(problem.space.partition.mesh)
    pairs = zip(sides.anchors, values, strict=True)
    for part, (anchor, given) in enumerate(pairs, 2 + len(sides.fixed)):
        if anchor.frame == "wall":
            given = given[0] * ufl.perp(n) - given[1] * n
        elif anchor.frame == "along":
            given = given - ufl.dot(given, n) * n
        yield measure(part), given / ufl.sqrt(ufl.dot(given, given) + 1e-200)
