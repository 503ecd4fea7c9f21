"""The discretisation in space, which serves every system with the same unknowns."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.fluxes import FLUXES
from fe_swarm.dg.frames import Frames
from fe_swarm.dg.nodal import limiter_for
from fe_swarm.dg.outside import BoundaryData, BoundaryValues, swarm_data
from fe_swarm.dg.register import FluxRegister
from fe_swarm.dg.runge_kutta import METHODS
from fe_swarm.dg.space import Space
from fe_swarm.dg.tiers import Tiers
from fe_swarm.domain import Domain, tangents
from fe_swarm.domain.tangents import Places
from fe_swarm.equations.system import System
from fe_swarm.equations.variables import Kind, Variables
from fe_swarm.errors import InputError, require_choice, require_number
from fe_swarm.front import inner
from fe_swarm.host.parallel import together
from fe_swarm.state.boundaries import Boundaries, assign, with_barriers
from fe_swarm.state.doors import Doors
from fe_swarm.state.element import basis
from fe_swarm.state.initial import Initial
from fe_swarm.state.inputs import Inputs

type Values = Callable[[Array, float], Mapping[str, Any]]
"""It gives the values of named variables, from points with their coordinates first and a time."""


class HasVariables(Protocol):
    """A system, or anything else that names its variables as one does."""

    @property
    def unknowns(self) -> Mapping[str, Kind]: ...

    @property
    def given(self) -> Mapping[str, Kind]: ...


class Densities(NamedTuple):
    """The range of a state's densities, over all ranks."""

    lowest: float
    """The least cell mean."""
    densest: float
    """The greatest value at a node."""


def widest(ranges: Iterable[tuple[float, float]]) -> Densities:
    lowest, densest = zip(*ranges, strict=True)
    return Densities(min(lowest), max(densest))


class Discretisation:
    """Nodal DG with a numerical flux and a limiter. A state q has shape (cells, nodes, components).

    `outside` has the data of each fixed boundary. `given(t)` gives the system's given fields at the
    nodes, as the same array for as long as they stay the same. Without it they are zero.
    """

    def __init__(
        self,
        space: Space,
        system: HasVariables,
        boundaries: Boundaries,
        outside: Sequence[BoundaryData] = (),
        given: Callable[[float], Array] | None = None,
        *,
        flux: str = "rusanov",
        limiter: bool = True,
        local_steps: bool = True,
    ) -> None:
        require_choice("flux", flux, FLUXES)
        self.space, self.boundaries, self.given, dim = space, boundaries, given, space.mesh.cell_dim
        self.unknowns = Variables(system.unknowns, dim)
        self.given_fields = Variables(system.given, dim)
        self.flux: dict[str, Any] = {"name": flux, "degree": space.degree}
        """The options of `numerical_flux`."""
        self.limiter = limiter_for(space.degree, limiter)
        self.method = METHODS[space.degree + 1]
        self.tiers = Tiers(space, len(self.method.weights), wanted=local_steps)
        space.warn_of_slivers(self.tiers.saving)
        self.doors = Doors(space.partition, boundaries)
        self.register = FluxRegister(space, self.tiers, self.unknowns, self.doors.facets)
        self.outside = BoundaryValues(space, outside, self.unknowns.size)
        directions = swarm_data(boundaries.anchors, lambda local: local.omega.T)
        self.anchors = BoundaryValues(space, directions, dim)
        """The directions that anchoring walls hold."""

    @cached_property
    def frames(self) -> Frames:
        return Frames(self.space)

    def project(self, values: Values, t: float = 0.0) -> Array:
        """The state that is nearest to given values of the unknowns."""
        with together(self.space.comm):
            return self.space.project(
                partial(_stacked, self.unknowns, values, t=t), self.unknowns.size
            )

    def errors(self, q: Array, values: Values, t: float) -> Array:
        """The L2 distance of each component from the `project`ion of these values."""
        space, difference = self.space, q - self.project(values, t)
        points, weights = space.mesh.quadrature(2 * space.degree, space.cells)
        squares = (basis(space.mesh.cell_type, space.degree, points) @ difference) ** 2
        return np.sqrt(space.comm.allreduce(np.einsum("cp,cpk->k", weights, squares)))

    def with_given(self, q: Array, t: float) -> Array:
        """A state with the given fields after the unknowns, as a system's programs take it."""
        given = self.given(t) if self.given else self.space.zeros(self.given_fields.size)
        return np.concatenate([q, given], axis=2)

    def densities(self, qs: Iterable[Array]) -> Densities:
        space, which = self.space, self.unknowns.densities
        mine = widest(
            (space.means(q)[:, which].min(initial=math.inf), q[..., which].max(initial=0))
            for q in qs
        )
        return Densities(*map(float, widest(space.comm.allgather(mine))))

    def with_outside(self, densities: Densities) -> Densities:
        """The range that takes in the fixed boundaries too."""
        lowest, densest = densities
        return Densities(min(lowest, self.outside.lowest), max(densest, self.outside.densest))


def discretise(
    system: System,
    domain: Domain,
    degree: int = 1,
    boundaries: Mapping[str, str | Values] | None = None,
    given: Values | None = None,
    **options: Any,
) -> Discretisation:
    """The discretisation for a system whose data are plain functions of (x, t).

    A boundary is "wall", "open" or "exit", or a function that gives the unknowns outside it.
    """
    if bool(system.given) != (given is not None):
        raise InputError(f"the system's given fields are {list(system.given)}; give just those")
    require_number("degree", degree, at_least=0, at_most=3, integer=True)
    functions = {name: side for name, side in (boundaries or {}).items() if callable(side)}
    kinds: dict[Any, Any] = {**(boundaries or {}), **dict.fromkeys(functions, "fixed")}
    for name in set(kinds) - set(functions):
        require_choice(f"boundary '{name}'", kinds[name], ("wall", "open", "exit"))
    partition = inner(with_barriers(domain, kinds))
    space = Space(partition, degree)
    sides = assign(partition, kinds, Initial(theta=0), Inputs(partition.comm))
    unknowns, fields = (
        Variables(part, space.mesh.cell_dim) for part in (system.unknowns, system.given)
    )

    def outside_at(function: Values, places: Places, t: float) -> tuple[Array, Array]:
        q = _stacked(unknowns, function, places, t)
        return q[..., unknowns.densities].max(axis=2, initial=0), q

    @lru_cache(maxsize=1)
    def given_at(t: float) -> Array:
        assert given is not None
        with together(space.comm):
            return _stacked(
                fields, given, tangents.places(space.mesh, space.reference.nodes, space.cells), t
            )

    outside = [
        BoundaryData(side.facets, partial(outside_at, functions[side.name]), lambda t: t)
        for side in sides.fixed
    ]
    return Discretisation(space, system, sides, outside, given_at if given else None, **options)


def _stacked(variables: Variables, values: Values, places: Places, t: float) -> Array:
    """The values give their vectors in the axes of space."""
    x, in_space = places.x, Variables(variables.kinds, places.x.shape[-1])
    found = in_space.stack(values(np.moveaxis(x, -1, 0), t), x.shape[:-1])
    return places.in_frames(found, in_space.vectors)
