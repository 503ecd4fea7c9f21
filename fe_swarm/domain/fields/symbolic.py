"""A UFL expression as a field. It is evaluated where it is needed, and not interpolated first."""

from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl
import ufl.classes as node
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.pointwise import NotPointwiseError, Program
from fe_swarm.domain.fields.functions import Copy, WholeMesh
from fe_swarm.errors import InputError


class UflField:
    """An expression of the position, constants, and functions on any meshes with their derivatives.

    It may also hold scalar `variables`, whose values are given to `at`. Make it and `read` it on
    every rank; evaluating it needs no other rank.
    """

    def __init__(self, name: str, given: Expr, variables: Sequence[Expr] = ()) -> None:
        self._variables = list(variables)
        if isinstance(given, node.Condition):
            given = ufl.conditional(given, 1.0, 0.0)
        if given.ufl_free_indices:
            raise InputError(f"{name} has a free index; make it a vector with ufl.as_vector")
        self.expression = apply_derivatives(apply_algebra_lowering(given))
        self.leaves = [leaf for leaf in _leaves(self.expression) if not self._is_variable(leaf)]
        """The positions, constants, functions and derivatives of functions that it is made of."""
        try:
            self._program = Program.of(self.expression, [*variables, *self.leaves])
        except NotPointwiseError as error:
            raise InputError(
                f"{name} uses UFL's {error.operation}; a field may use the position, constants, "
                "functions, their derivatives, conditionals and elementary functions"
            ) from None
        self._copies: dict[Expr, Copy] = {}
        meshes: dict[Any, WholeMesh] = {}
        for terminal in (_underived(leaf)[0] for leaf in self.leaves):
            if isinstance(terminal, dolfinx.fem.Function):
                mesh = terminal.function_space.mesh
                if (key := mesh.ufl_domain()) not in meshes:
                    meshes[key] = WholeMesh(name, mesh)
                self._copies[terminal] = self._copies.get(terminal) or Copy(terminal, meshes[key])
            elif self._is_variable(terminal):
                raise InputError(f"{name} cannot use derivatives of the density")
            elif not isinstance(terminal, dolfinx.fem.Constant | node.SpatialCoordinate):
                raise InputError(f"{name} holds a symbol with no values; use DOLFINx's classes")
        constants = (leaf for leaf in self.leaves if isinstance(leaf, dolfinx.fem.Constant))
        self._constants: dict[Expr, Array] = dict.fromkeys(constants, np.zeros(0))
        self._last: tuple[Array, list[Array]] | None = None
        self.read()

    def _is_variable(self, leaf: Expr) -> bool:
        return any(leaf is variable for variable in self._variables)

    @property
    def can_change(self) -> bool:
        return bool(self._copies or self._constants)

    def uses(self, variable: int) -> bool:
        return self._program.uses(variable)

    def read(self) -> bool:
        """Copy the present values of its functions and constants. Returns whether they are new."""
        changes = [copy.read() for copy in self._copies.values()]
        for constant, old in self._constants.items():
            self._constants[constant] = new = np.array(constant.value, dtype=float).ravel()
            changes.append(not np.array_equal(old, new, equal_nan=True))
        if any(changes):
            self._last = None
        return any(changes)

    def __call__(self, x: Array) -> Array:
        return self.at(x)

    def at(self, x: Array, *variables: Array | float) -> Array:
        """The values at points (dim, n): shape (n,), or (components, n)."""
        values = self._program(*variables, *self.leaf_values(x))
        values = np.broadcast_to(values.reshape(len(values), -1), (len(values), x.shape[1]))
        return values if self.expression.ufl_shape else values[0]

    def leaf_values(self, x: Array) -> list[Array]:
        """Each of shape (n,) or (components, n); a constant has one column."""
        if self._last is None or not np.array_equal(x, self._last[0]):
            found = [
                self._leaf(leaf, x)[slice(None) if leaf.ufl_shape else 0] for leaf in self.leaves
            ]
            self._last = x.copy(), found
        return self._last[1]

    def _leaf(self, leaf: Expr, x: Array) -> Array:
        if isinstance(leaf, node.SpatialCoordinate):
            return np.pad(x, [(0, 3 - len(x)), (0, 0)])
        if leaf in self._constants:
            return self._constants[leaf][:, None]
        function, derivatives = _underived(leaf)
        return self._copies[function].at(x, derivatives)


def _underived(leaf: Expr) -> tuple[Expr, int]:
    count = 0
    while isinstance(leaf, node.Grad):
        leaf, count = leaf.ufl_operands[0], count + 1
    return leaf, count


def _leaves(expression: Expr) -> list[Expr]:
    """Its inputs, in an order that is the same on every rank."""
    found, seen, waiting = [], set(), [expression]
    while waiting:
        if (part := waiting.pop()) not in seen:
            seen.add(part)
            if isinstance(
                part, node.Grad | node.Coefficient | node.Constant | node.SpatialCoordinate
            ):
                found.append(part)
            else:
                waiting += part.ufl_operands
    return found
