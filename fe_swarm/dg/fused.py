"""The `fused` backend: a whole stage as one C kernel, generated from the system's UFL."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.compiler import target
from fe_swarm.compiling.kernels import Record, aligned, bind
from fe_swarm.compiling.pointwise import Program
from fe_swarm.dg import nodal
from fe_swarm.dg.backend import Part, nodal_programs
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.dg.fluxes import (
    beyond_opening,
    beyond_wall,
    exit_flux,
    mean_potential_flux,
    numerical_flux,
    potential_flux,
)
from fe_swarm.dg.halo import Halo
from fe_swarm.dg.kernel import build_kernel
from fe_swarm.equations.programs import (
    Programs,
    constants,
    flux_vectors,
    gradient_rows,
    variables_of,
)
from fe_swarm.equations.system import Stage, System, flux_matrix
from fe_swarm.equations.variables import State
from fe_swarm.host.parallel import together

_DT = Stage._fields.index("dt")


def _volume_flux(system: System, q: State) -> Expr:
    flux, more = flux_matrix(system, q), potential_flux(system, q)
    return ufl.as_tensor([*(flux[i, :] for i in range(flux.ufl_shape[0])), *more]) if more else flux


def _facet_flux(system: System, inside: State, outside: State, n: Expr, **options: Any) -> Expr:
    flux = numerical_flux(system, inside, outside, n, **options)
    return ufl.as_vector([*flux, *mean_potential_flux(system, inside, outside, n)])


def programs(scheme: Discretisation, system: System) -> dict[str, Program]:
    """The pointwise functions that stage.c calls."""
    dim = scheme.space.mesh.cell_dim
    lower, q, n = Programs(system, dim), (scheme.unknowns.size,), (dim,)
    found = nodal_programs(system, scheme.unknowns) | {
        "volume_flux": lower(_volume_flux, State),
        "facet_flux": lower(_facet_flux, State, State, n, **scheme.flux),
        "beyond_wall": lower(beyond_wall, State, n),
        "beyond_opening": lower(beyond_opening, State, q, n),
        "roughness": lower(nodal.roughness, State, State, n, q),
    }
    if len(scheme.boundaries.exit):
        found["exit_flux"] = lower(exit_flux, State, n)
    return found


class Fused:
    """Cells sit in slots, one to a vector lane: straight, curved, ghosts, then fixed facets.

    A block's spare lanes repeat its last cell's geometry, and are never written by a stage.
    """

    def __init__(self, scheme: Discretisation, system: System) -> None:
        space, outside = scheme.space, scheme.outside
        with together(space.comm):
            self._lanes = lanes = target().lanes
        self._scheme, self._owned = scheme, len(space.cells)
        self._shape = (len(space.reference.nodes), scheme.unknowns.size, lanes)

        order = scheme.tiers.order()
        curved = np.isin(order, space.curved)
        groups = [
            np.append(g, np.repeat(g[-1:], -len(g) % lanes))
            for g in (order[~curved], order[curved])
        ]
        self._rows = rows = np.concatenate(groups)
        ghosts = len(space.partition.cells) - len(space.cells)
        self._slots = np.append(
            np.unique(rows, return_index=True)[1], len(rows) + np.arange(ghosts)
        )
        self._blocks = -(-(len(rows) + ghosts + len(outside.facets)) // lanes)
        fixed = len(rows) + ghosts + np.arange(len(outside.facets))
        self._fixed_places = self._places(fixed)[:, : outside.nodes.shape[1]].ravel()
        self._halo = Halo(space.partition, self.places)

        across = self._to_lanes(self._across(fixed)[rows])
        self._given = self._beyond = None
        if scheme.given is not None:
            size = scheme.given_fields.size
            self._given = aligned(self._blocks, self._shape[0], size, lanes)
            self._given_halo = Halo(space.partition, partial(self.places, size=size))
            self._given_places = self._places(fixed, size)[:, : outside.nodes.shape[1]]
            node, lane = np.divmod(across, scheme.unknowns.size * lanes)
            self._given_across = node.astype(np.int64) * size * lanes + lane
            self._beyond = aligned(size, *across.shape)
        self._mesh = Record(
            len(groups[0]) // lanes,
            *(self._to_lanes(space.geometry(g, bool(i))) for i, g in enumerate(groups)),
            across,
            *self._kinds(),
            self._given,
            self._beyond,
            across.size // lanes,
            scheme.register.rows[rows],
            scheme.register.outflows,
        )
        self.whole = self.part(order, scheme.register.at_doors)
        self.report = np.zeros(3)
        self.compile(system)

    def compile(self, system: System) -> None:
        scheme, space = self._scheme, self._scheme.space
        sizes = {
            "NQ": scheme.unknowns.size,
            "NF": scheme.unknowns.size + gradient_rows(system, space.mesh.cell_dim),
            "GIVEN": scheme.given_fields.size,
            "DENSITIES": len(scheme.unknowns.densities),
            "SENSORS": nodal.sensor_count(system),
            "CONSTANTS": len(constants(system)),
            "ANY_CURVED": space.comm.allreduce(len(space.curved)) > 0,
            "SURFACE": space.mesh.is_surface,
            "ANY_EXIT": len(scheme.boundaries.exit) > 0,
        }
        variables, dim = variables_of(system, scheme.unknowns.dim), scheme.unknowns.dim
        tables = {
            "DENSITY": np.array(scheme.unknowns.densities, dtype=int),
            "IS_VECTOR": np.isin(range(variables.size), variables.vectors).astype(int),
            "IS_VECTOR_ROW": np.isin(range(sizes["NF"]), flux_vectors(system, dim)).astype(int),
        }
        with together(space.comm):
            template, used = Path(__file__).with_name("stage.c"), programs(scheme, system)
            library = build_kernel(template, space, sizes, used, tables)
        outside = {c for name in ("facet_flux", "roughness") for c in used[name].components(2)}
        if space.mesh.is_surface:  # turning a vector takes both its components
            outside |= {c + i for c in variables.vectors for i in (0, 1) if {c, c + 1} & outside}
        self._read_beyond = [c - sizes["NQ"] for c in sorted(outside) if c >= sizes["NQ"]]
        """The given fields that are read beyond a facet."""
        self._copy_beyond()
        self._kernel = bind(library.stage, self._mesh)
        self._transfer = bind(library.transfer, self._owned, self._slots)

    def state(self) -> Array:
        return aligned(self._blocks, *self._shape).ravel()

    def read(self, state: Array) -> Array:
        q = np.empty((self._owned, *self._shape[:2]))
        self._transfer(1, state, q)
        return q

    def write(self, state: Array, q: Array) -> None:
        assert q.shape == (self._owned, *self._shape[:2])
        self._transfer(0, state, np.ascontiguousarray(q, dtype=float))

    def give(self, fields: Array) -> None:
        """Beyond a fixed boundary they are as they are inside it."""
        given, outside = self._given, self._scheme.outside
        assert given is not None
        blocks = fields[self._rows].reshape(-1, self._lanes, *fields.shape[1:])
        given[: len(blocks)] = np.moveaxis(blocks, 1, -1)
        given.put(self._given_places, fields[outside.facets[:, :1], outside.nodes])
        self._given_halo.exchange(given.reshape(-1))
        self._copy_beyond()

    def _copy_beyond(self) -> None:
        if self._given is not None and self._beyond is not None:
            for field in self._read_beyond:
                values = self._given.reshape(-1)[field * self._lanes :]
                values.take(self._given_across, out=self._beyond[field], mode="clip")

    def places(self, cells: Array, size: int | None = None) -> Array:
        return self._places(self._slots[cells], size)

    def part(self, cells: Array, counted: Array) -> Part:
        bits = np.zeros((2, self._blocks), dtype=np.int32)
        for row, chosen in zip(bits, (cells, counted), strict=True):
            block, lane = np.divmod(self._slots[chosen], self._lanes)
            row[:] = np.bincount(block, 1 << lane, self._blocks)
        blocks = np.flatnonzero(bits[0])
        visits = np.ascontiguousarray(np.vstack([blocks, bits[:, blocks]]).T, dtype=np.int32)
        first, last = blocks[[0, -1]] if len(blocks) else (0, -1)
        size = int(np.prod(self._shape))
        return Part(visits, slice(first * size, (last + 1) * size))

    def copy(self, source: Array, result: Array, part: Part) -> None:
        self._kernel(len(part.visits), part.visits, None, 0, 0.0, source, None, result, self.report)

    def stage(
        self, k: Array, source: Array, base: Array, result: Array, part: Part, duration: float
    ) -> None:
        if moving := int(k[_DT] != 0):
            self._halo.exchange(source)
            source.put(self._fixed_places, self._scheme.outside.values)
        arrays = source, base, result, self.report
        self._kernel(len(part.visits), part.visits, k, moving, float(duration), *arrays)

    def _places(self, slots: Array, size: int | None = None) -> Array:
        """Where the values of slots are in a state, or in fields that have `size` components."""
        nodes, size = self._shape[0], size or self._shape[1]
        within = self._lanes * np.arange(nodes * size).reshape(nodes, size)
        return self._start(slots, size)[:, None, None] + within

    def _start(self, slots: Array, size: int) -> Array:
        block, lane = np.divmod(slots, self._lanes)
        return block * self._shape[0] * size * self._lanes + lane

    def _to_lanes(self, values: Array) -> Array:
        """Rows for slots -> blocks with the lane last."""
        blocks = values.reshape(len(values) // self._lanes, self._lanes, *values.shape[1:])
        blocks = np.moveaxis(blocks, 1, -1)
        if values.dtype.kind == "i":
            return np.ascontiguousarray(blocks, dtype=np.int32)
        result = aligned(*blocks.shape)
        result[:] = blocks
        return result

    def _across(self, fixed_slots: Array) -> Array:
        """The place of the first unknown beyond each node of each facet: (cells, facets, nodes)."""
        size = self._shape[1]
        assert self._blocks * np.prod(self._shape) < 2**31
        cells, nodes = self._scheme.space.across()
        cells = np.where(cells < 0, np.arange(len(cells))[:, None], cells)
        starts = self._start(self._slots[cells], size).astype(np.int32)
        across = starts[..., None] + self._lanes * size * nodes
        across[*self._scheme.outside.facets.T] = self._places(fixed_slots)[:, : nodes.shape[2], 0]
        return across

    def _kinds(self) -> tuple[Array, Array]:
        """For each block its row in a table of facets (1 wall, 2 open, 3 exit), and that table."""
        space, sides = self._scheme.space, self._scheme.boundaries
        kinds = np.zeros((len(space.cells), len(space.mesh.facet_vertices)))
        for kind, codes in enumerate((sides.wall, sides.open, sides.exit), 1):
            kinds[*space.partition.owned_facets(codes).T] = kind
        table = self._to_lanes(kinds[self._rows])
        touches = table.any(axis=(1, 2))
        return np.where(touches, np.cumsum(touches) - 1, -1).astype(np.int32), table[touches]
