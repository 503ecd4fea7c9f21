"""Turns a program back into UFL, and cuts UFL into what depends on some symbols and what not."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import ufl
import ufl.classes as node

from fe_swarm.arrays import Expr
from fe_swarm.compiling.pointwise import Program


@dataclass(frozen=True)
class Arithmetic:
    """A program of scalars whose numbers stand apart.

    In a system they are parameters, so programs that differ only in them share their kernels.
    """

    steps: tuple[tuple[Any, ...], ...]
    outputs: tuple[int, ...]
    numbers: tuple[Any, ...]

    @staticmethod
    def of(program: Program) -> "Arithmetic":
        *steps, outputs = program.arithmetic
        numbers = tuple(float(step[2]) for step in steps if step[1] == "Number")
        blank = tuple(step[:2] if step[1] == "Number" else step for step in steps)
        return Arithmetic(blank, outputs, numbers)

    def __call__(self, *inputs: Expr) -> list[Expr]:
        values: dict[int, Expr] = {}
        numbers = iter(self.numbers)
        for place, operation, *operands in self.steps:
            if operation == "Input":
                values[place] = ufl.as_ufl(inputs[operands[0]])
            elif operation == "Number":
                values[place] = ufl.as_ufl(next(numbers))
            elif operation == "Inverse":
                values[place] = 1 / values[operands[0]]
            else:
                values[place] = getattr(node, operation)(*(values[i] for i in operands))
        return [values[place] for place in self.outputs]


def holds(test: Callable[[Expr], bool]) -> Callable[[Expr], bool]:
    """A function that tells whether an expression has a terminal that passes the `test`."""

    @cache
    def has(e: Expr) -> bool:
        return any(map(has, e.ufl_operands)) if e.ufl_operands else test(e)

    return has


def depends_on(symbols: Collection[Expr]) -> Callable[[Expr], bool]:
    return holds(lambda terminal: any(terminal is known for known in symbols))


def cut(expression: Expr, is_kept: Callable[[Expr], bool], named: Callable[[Expr], Expr]) -> Expr:
    """The expression, with its greatest scalar parts that are not to be kept replaced.

    `named` gives the symbol for such a part. Plain numbers stay.
    """
    varies = holds(lambda e: not isinstance(e, node.ConstantValue | node.MultiIndex | node.Label))

    @cache
    def visit(e: Expr) -> Expr:
        if not varies(e):
            return e
        if not is_kept(e):
            if isinstance(e, node.Condition):
                return named(ufl.conditional(e, 1.0, 0.0)) > 0.5
            if not e.ufl_free_indices:
                return _by_component(lambda index: named(e[index] if index else e), e.ufl_shape)
        operands = [visit(operand) for operand in e.ufl_operands]
        return e._ufl_expr_reconstruct_(*operands) if operands else e

    return visit(expression)


def _by_component(component: Callable[[tuple[int, ...]], Expr], shape: Sequence[int]) -> Expr:
    parts = np.empty(shape, dtype=object)
    for index in np.ndindex(*shape):
        parts[index] = component(index)
    return ufl.as_tensor(parts.tolist()) if shape else parts[()]
