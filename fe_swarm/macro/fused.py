"""The `fused` backend: a whole stage as one C kernel, generated from the model's UFL."""

from functools import partial
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.compiler import target
from fe_swarm.compiling.kernels import Record, aligned, bind
from fe_swarm.compiling.pointwise import Program
from fe_swarm.dg.halo import Halo
from fe_swarm.dg.kernel import build_kernel
from fe_swarm.dg.local_steps import Part
from fe_swarm.macro import nodal
from fe_swarm.macro.backend import Problem
from fe_swarm.macro.equations import CONTROLS, Controls, Equations
from fe_swarm.macro.fluxes import exit_flux, numerical_flux
from fe_swarm.macro.system import System
from fe_swarm.system.parallel import together

_DT = CONTROLS.start + Controls._fields.index("dt")


def programs(
    system: System, flux: str, degree: int, dim: int, exits: bool = False
) -> dict[str, Program]:
    """The pointwise functions that stage.c calls."""
    q, make = dim + 1, system.program
    found = nodal.programs(system, dim) | {
        "volume_flux": make(
            lambda equations, state: equations.flux(*equations.primitive(state)), q
        ),
        "facet_flux": make(partial(numerical_flux, flux, degree), q, q, dim),
        "beyond_wall": make(Equations.beyond_wall, q, dim),
        "beyond_opening": make(Equations.beyond_opening, q, q, dim),
        "roughness": make(nodal.roughness, q, q, dim, 0),
    }
    return found | {"exit_flux": make(exit_flux, q, dim)} if exits else found


class Fused:
    """Cells sit in slots, one to a vector lane: straight, curved, ghosts, then fixed facets.

    A block's spare lanes repeat its last cell's geometry, and are never written by a stage.
    """

    def __init__(self, problem: Problem) -> None:
        space, held = problem.space, problem.held
        any_exit = len(problem.boundaries.exit) > 0
        scheme = problem.flux, space.degree, space.mesh.dim, any_exit
        any_curved = space.comm.allreduce(len(space.curved)) > 0
        with together(space.comm):
            self._lanes = lanes = target().lanes
            sizes = {
                "NQ": space.mesh.dim + 1,
                "CONSTANTS": problem.system.size,
                "ANY_CURVED": any_curved,
                "ANY_EXIT": any_exit,
            }
            template = Path(__file__).with_name("stage.c")
            library = build_kernel(
                template, space.reference, sizes, programs(problem.system, *scheme)
            )
        self._shape = (len(space.reference.nodes), space.mesh.dim + 1, lanes)
        self._held, self._owned = held, len(space.cells)

        order = problem.tiers.order()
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
        self._blocks = -(-(len(rows) + ghosts + len(held.facets)) // lanes)
        held_slots = len(rows) + ghosts + np.arange(len(held.facets))
        self._held_places = self._places(held_slots)[:, : held.values.shape[1]].ravel()
        self._halo = Halo(space.partition, self.places)

        self._force = (
            None if problem.force is None else self._to_lanes(space.zeros(space.mesh.dim)[rows])
        )
        mesh = Record(
            len(groups[0]) // lanes,
            *(self._to_lanes(space.geometry(g, bool(i))) for i, g in enumerate(groups)),
            self._to_lanes(self._across(problem, held_slots)[rows]),
            *self._kinds(problem),
            self._force,
            problem.ledger.accounts[rows],
            problem.ledger.outflows,
        )
        self._kernel = bind(library.stage, mesh)
        self._transfer = bind(library.transfer, self._owned, self._slots)
        self.whole = self.part(order, problem.ledger.at_doors)
        self.report = np.zeros(3)

    def state(self) -> Array:
        return aligned(self._blocks, *self._shape).ravel()

    def read(self, state: Array) -> Array:
        q = np.empty((self._owned, *self._shape[:2]))
        self._transfer(1, state, q)
        return q

    def write(self, state: Array, q: Array) -> None:
        assert q.shape == (self._owned, *self._shape[:2])
        self._transfer(0, state, np.ascontiguousarray(q, dtype=float))

    def steer(self, force: Array) -> None:
        assert self._force is not None
        blocks = force[self._rows].reshape(-1, self._lanes, *force.shape[1:])
        self._force[:] = np.moveaxis(blocks, 1, -1)

    def places(self, cells: Array) -> Array:
        return self._places(self._slots[cells])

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
        self, k: Array, source: Array, base: Array, result: Array, part: Part, credit: float
    ) -> None:
        if moving := int(k[_DT] != 0):
            self._halo.exchange(source)
            source.put(self._held_places, self._held.values)
        arrays = source, base, result, self.report
        self._kernel(len(part.visits), part.visits, k, moving, float(credit), *arrays)

    def _places(self, slots: Array) -> Array:
        """Where the values of slots are in a state: shape (slots, nodes, components)."""
        within = self._lanes * np.arange(np.prod(self._shape[:2])).reshape(self._shape[:2])
        return self._start(slots)[:, None, None] + within

    def _start(self, slots: Array) -> Array:
        block, lane = np.divmod(slots, self._lanes)
        return block * int(np.prod(self._shape)) + lane

    def _to_lanes(self, values: Array) -> Array:
        """Rows for slots -> blocks with the lane last."""
        blocks = values.reshape(len(values) // self._lanes, self._lanes, *values.shape[1:])
        blocks = np.moveaxis(blocks, 1, -1)
        if values.dtype.kind == "i":
            return np.ascontiguousarray(blocks, dtype=np.int32)
        result = aligned(*blocks.shape)
        result[:] = blocks
        return result

    def _across(self, problem: Problem, held_slots: Array) -> Array:
        """The place of the density beyond each facet node: shape (cells, facets, facet nodes)."""
        space, stride = problem.space, self._lanes * self._shape[1]
        assert self._blocks * np.prod(self._shape) < 2**31
        cells, nodes = space.across()
        cells = np.where(cells < 0, np.arange(len(cells))[:, None], cells)
        across = self._start(self._slots[cells]).astype(np.int32)[..., None] + stride * nodes
        places = self._start(held_slots)[:, None] + stride * np.arange(nodes.shape[2])
        across[*problem.held.facets.T] = places
        return across

    def _kinds(self, problem: Problem) -> tuple[Array, Array]:
        """For each block its row in a table of facets (1 wall, 2 open, 3 exit), and that table."""
        space, sides = problem.space, problem.boundaries
        kinds = np.zeros((len(space.cells), len(space.mesh.facet_vertices)))
        for kind, codes in enumerate((sides.wall, sides.open, sides.exit), 1):
            kinds[*space.partition.owned_facets(codes).T] = kind
        table = self._to_lanes(kinds[self._rows])
        touches = table.any(axis=(1, 2))
        return np.where(touches, np.cumsum(touches) - 1, -1).astype(np.int32), table[touches]
