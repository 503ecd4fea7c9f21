"""The functions that a problem is given, as values that a resume can compare."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.partition import Partition
from fe_swarm.forcing.force import Force
from fe_swarm.forcing.source import Source
from fe_swarm.models.formula import ANGLES, Cues, Formula
from fe_swarm.models.limit import Limit
from fe_swarm.models.medium import Medium
from fe_swarm.models.response import Response
from fe_swarm.state.boundaries import FixedBoundary

type Values = tuple[Array, Array]
"""This rank's share of some items: their numbers among those of all ranks, and a row for each."""


class Given(NamedTuple):
    values: Callable[[float, float], Values]
    """It gives them at a time, and for densities up to a given one."""
    timed: bool = False
    crowded: bool = False
    """Whether it depends on the density."""
    may_change: bool = False
    """Whether it reads DOLFINx functions or constants, which a user may change between steps."""
    tolerance: float = 1e-10
    """The relative difference that another machine or release may make."""


def of_boundaries(partition: Partition, parts: Sequence[FixedBoundary]) -> dict[str, Given]:
    """The data by the mesh's names, whichever of those a condition was given under."""
    mesh, found = partition.data, {}
    groups = dict(mesh.boundaries)
    groups["default"] = np.setdiff1d(mesh.exterior, np.concatenate([[], *groups.values()]))
    # The middle of a facet, and a point towards each of its corners.
    corners = mesh.cell_dim
    shares = np.vstack([np.full(corners, 1 / corners), 0.7 * np.eye(corners) + 0.3 / corners])

    def values(pieces: list[tuple[FixedBoundary, Array]], which: int, t: float, _: float) -> Values:
        rows = []
        for held, codes in pieces:
            x = (shares @ mesh.points[mesh.corners(codes)]).reshape(-1, mesh.dim).T
            local = held.evaluate(x, t)
            found = (local.rho, local.omega * (1 if local.order is None else 2 + local.order))
            rows.append(found[which].T.reshape(len(codes), -1))
            rows[-1] = rows[-1] + 3 * (getattr(held, "frame", "") == "wall")  # it is another thing
        numbers = np.concatenate([codes for _, codes in pieces])
        return numbers, np.vstack(rows) * (partition.comm.rank == 0)

    for name, group in groups.items():
        pieces = [(held, np.intersect1d(held.facets, group)) for held in parts]
        if pieces := [(held, codes) for held, codes in pieces if len(codes)]:
            timed = any(held.timed for held, _ in pieces)
            loose = any(held.may_change for held, _ in pieces)
            for which, what in enumerate(("density", "direction")):
                given = Given(partial(values, pieces, which), timed, may_change=loose)
                found[f"the {what} at the boundary '{name}'"] = given
    return found


def of_force(partition: Partition, force: Force) -> Given:
    """A potential's gradient is taken by differences, which magnify round-off."""
    mine = np.isin(force.cells, partition.owned)

    def values(t: float, _: float) -> Values:
        given = force.without_goal(t)[mine]
        return force.cells[mine], given.reshape(len(given), given.shape[1] * given.shape[2])

    return Given(values, force.timed, may_change=force.may_change, tolerance=1e-7)


def of_source(partition: Partition, source: Source) -> Given:
    def values(t: float, densest: float) -> Values:
        mesh, cells = partition.data, partition.owned
        points = mesh.quadrature(2, cells[:0])[0]
        x = mesh.map(points, cells).reshape(-1, mesh.dim).T
        shares = (cells[:, None] * len(points) + np.arange(len(points))) * 0.618034 % 1
        rho, company = densest * shares.ravel(), _spread(shares.ravel(), len(source.company))
        return cells, source(rho, x, t, list(densest * company)).reshape(shares.shape)

    return Given(values, source.timed, source.crowded, source.may_change)


def of_law(partition: Partition, law: Callable[[Array], Array], tolerance: float = 1e-10) -> Given:
    """A function from densities (n, 1) to rows."""

    def values(_: float, densest: float) -> Values:
        rho = densest * np.linspace(0.01, 1, 200)[:, None]
        return np.arange(len(rho)), law(rho) * (partition.comm.rank == 0)

    return Given(values, crowded=True, tolerance=tolerance)


def of_rule(partition: Partition, limit: Limit) -> dict[str, Given]:
    return {
        f"the rule's {part.name}": of_law(partition, partial(part, a=ANGLES[11::37]))
        for part in limit.parts
    }


def of_response(partition: Partition, response: Response, medium: Medium) -> dict[str, Given]:
    """Each part at some points of each cell, for densities, orders and angles of all sizes."""

    def values(part: Formula, t: float, densest: float) -> Values:
        mesh, cells = partition.data, partition.owned
        points = mesh.quadrature(2, cells[:0])[0]
        x = mesh.map(points, cells).reshape(-1, mesh.dim).T
        numbers = (1 + cells[:, None] * len(points) + np.arange(len(points))).ravel()
        crowd, order, angle = (numbers * np.sqrt(k) % 1 for k in (2, 3, 5))
        company = densest * _spread(numbers, len(medium.company))
        cues = Cues(densest * crowd, densest * crowd * order, medium.at(x, t, company))
        return cells, part.at(cues, np.pi * angle).reshape(len(cells), len(points))

    def given(part: Formula) -> Given:
        of_medium = max(part.reads, default=0) > 1
        timed, loose = of_medium and medium.timed, of_medium and medium.may_change
        crowded = part.of_density or part.of_current or (of_medium and bool(medium.company))
        return Given(partial(values, part), timed, crowded, loose)

    return {f"the rule's {part.name}": given(part) for part in response.parts}


def _spread(numbers: Array, rows: int) -> Array:
    """Rows of values from 0 to 1 that have nothing to do with each other."""
    return np.outer(7 * np.sqrt(np.arange(rows) + 7.5), numbers) % 1
