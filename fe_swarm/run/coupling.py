"""A user's own equation, advanced beside the swarm by Strang's splitting."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import dolfinx
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.partition import Partition
from fe_swarm.errors import InputError, RunError, require_number
from fe_swarm.host.parallel import agreeing, free_in_step, together
from fe_swarm.run.readings import Reading
from fe_swarm.state.element import element
from fe_swarm.state.frame import ORDER_KEY

_RESERVED = ("rho", "omega", "flux", "coherence", "temperature", "rho_error", "omega_error")


class Coupling:
    """`state` holds DOLFINx functions and constants and NumPy arrays, by name."""

    def __init__(
        self,
        advance: Callable[[float, float], None],
        dt: float | None,
        state: Mapping[str, Any],
        partition: Partition,
        degree: int,
    ) -> None:
        if not callable(advance):
            raise InputError(f"couple takes a function of (t, dt) first, not {advance!r}")
        require_number("dt", 1 if dt is None else dt, above=0)
        if not state:
            raise InputError(
                "name what your equation advances, as in couple(advance, c=c), so that a "
                "checkpoint holds it and a failed step can be undone"
            )
        for name, value in state.items():
            _require_storable(name, value)
        self._advance, self.state, self._partition = advance, dict(state), partition
        free_in_step(partition.comm, self, advance)
        self.longest_step = 2 * (dt or math.inf)
        self.owed: tuple[float, float] | None = None
        """The step (t, dt) by which it is behind the swarm, as it may be after a failure."""
        shown = {
            name: element(partition.data.cell_type, degree, value.ufl_shape or None)
            for name, value in state.items()
            if isinstance(value, dolfinx.fem.Function)
            and value.function_space.mesh.ufl_domain() is partition.mesh.ufl_domain()
            and value.ufl_shape in ((), (partition.dim,))
            and not value.function_space.ufl_element().is_mixed
        }
        self._shown = {name: dolfinx.fem.Function(partition.space(e)) for name, e in shown.items()}

    def advance(self, t: float, dt: float) -> None:
        """A step that fails is undone."""
        before = self.copies()
        try:
            with agreeing(self._partition.comm):
                self._advance(t, dt)
            with together(self._partition.comm):
                for name, value in self.state.items():
                    if not np.isfinite(_values(value)).all():
                        raise RunError(
                            f"the coupled equation blew up at t = {t:.6g}: {name} is not finite"
                        )
        except BaseException:
            self.go_back(before)
            raise

    def catch_up(self) -> None:
        if self.owed is not None:
            self.advance(*self.owed)
            self.owed = None

    def copies(self) -> list[Array]:
        return [_values(value).copy() for value in self.state.values()]

    def go_back(self, copies: list[Array]) -> None:
        for value, copy in zip(self.state.values(), copies, strict=True):
            _values(value)[...] = copy

    def fields(self) -> dict[str, Array]:
        """The fields for a snapshot: the scalar and vector functions on the level's mesh."""
        found = {}
        for name, twin in self._shown.items():
            self.state[name].x.scatter_forward()
            twin.interpolate(self.state[name])
            nodal = _by_cell(twin)[: len(self._partition.owned)]
            found[name] = nodal if twin.ufl_shape else nodal[..., 0]
        return found

    def part(self) -> dict[str, Array]:
        """This rank's share of a checkpoint. Functions go by cell, as the swarm does."""
        part: dict[str, Array] = {}
        for name, value in self.state.items():
            if isinstance(value, dolfinx.fem.Function):
                value.x.scatter_forward()
                cells, centres, owned = _cells(value.function_space.mesh)
                stored = {"cells": cells, "centres": centres, "values": _by_cell(value)}
                part |= {f"{name}-{key}": array[:owned] for key, array in stored.items()}
            else:
                part[f"{name}-values"] = _values(value)
        return part

    def restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        """Restore it from the `part` of every rank of an earlier run. Needs no other rank."""
        parts = list(parts)
        for name, value in self.state.items():
            is_function = isinstance(value, dolfinx.fem.Function)
            if is_function == (f"{name}-cells" in parts[0]):
                restore = _restore_function if is_function else _restore_array
                if restore(name, value, parts):
                    continue
            raise InputError(
                f"cannot resume: the coupled {name} has another mesh, element or shape than before"
            )


def _require_storable(name: str, value: Any) -> None:
    if name in (*_RESERVED, "cells", "outflow", "f"):
        raise InputError(f"a snapshot has a '{name}' of its own; give yours another name")
    if not re.fullmatch(r"[^<>&\"/\x00-\x1f]+", name) or name == ORDER_KEY:
        raise InputError(f"{name!r} cannot name a field in a file; use letters, digits and _")
    if isinstance(value, Reading):
        raise InputError(
            f"{name} is a level's own field, which is no part of your equation's state"
        )
    if not isinstance(value, dolfinx.fem.Function | dolfinx.fem.Constant | np.ndarray):
        raise InputError(
            f"the coupled {name} must be a DOLFINx function or constant, or a NumPy array that is "
            f"the same on every rank, not {type(value).__name__}"
        )
    if isinstance(value, dolfinx.fem.Function) and (
        value.function_space.element.needs_dof_transformations
    ):
        raise InputError(
            f"the coupled {name} has an element whose values depend on how the mesh is numbered; "
            "keep the state in a Lagrange or DG function, and interpolate from that in each step"
        )


def _values(value: Any) -> Array:
    """Its values, in place."""
    if isinstance(value, dolfinx.fem.Function):
        return value.x.array
    return value.value if isinstance(value, dolfinx.fem.Constant) else value


def _by_cell(function: Any) -> Array:
    dofmap = function.function_space.dofmap
    return function.x.array.reshape(-1, dofmap.bs)[dofmap.list]


def _cells(mesh: Any) -> tuple[Array, Array, int]:
    """The local cells' numbers in the mesh's input, their centres, and how many are owned."""
    topology, geometry = mesh.topology, mesh.geometry
    centres = geometry.x[geometry.dofmaps[0]].mean(axis=1)
    return (
        np.array(topology.original_cell_index),
        centres,
        topology.index_map(topology.dim).size_local,
    )


def _restore_array(name: str, value: Any, parts: list[Mapping[str, Array]]) -> bool:
    stored = parts[0][f"{name}-values"]
    if fits := stored.shape == _values(value).shape:
        _values(value)[...] = stored
    return fits


def _restore_function(name: str, function: Any, parts: list[Mapping[str, Array]]) -> bool:
    numbers, places, values = (
        np.concatenate([part[f"{name}-{key}"] for part in parts])
        for key in ("cells", "centres", "values")
    )
    cells, centres, _ = _cells(function.function_space.mesh)
    dofmap, order = function.function_space.dofmap, np.argsort(numbers)
    rows = order[np.searchsorted(numbers, cells, sorter=order).clip(max=len(order) - 1)]
    same_cells = np.allclose(places[rows], centres, rtol=0, atol=1e-9 * np.abs(places).max())
    if fits := same_cells and values.shape[1:] == (dofmap.list.shape[1], dofmap.bs):
        function.x.array.reshape(-1, dofmap.bs)[dofmap.list] = values[rows]
    return fits
