"""Lowers functions of a system to programs, once for all values of its parameters."""

import copy
import dataclasses
from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.pointwise import Program, symbol
from fe_swarm.equations.system import Stage, System
from fe_swarm.equations.variables import State, Variables
from fe_swarm.errors import InputError

type Argument = type[State] | type[Stage] | tuple[int, ...]
"""What a pointwise function takes after the system: a state, the stage, or a tensor's shape."""

STAGE = slice(len(Stage._fields))
"""Where the stage's numbers are among the `constants`. The parameters follow them."""
_REMEMBERED = 1024
"""Programs. A run has about 16, of some 50 kB each."""


def _replaced(value: Any, new: Callable[[float], Any]) -> Any:
    """A copy in which `new` has replaced each float. It skips the checks of `__post_init__`."""
    if isinstance(value, float):
        return new(value)
    if isinstance(value, tuple):
        items = [_replaced(item, new) for item in value]
        return getattr(type(value), "_make", tuple)(items)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = copy.copy(value)
        for field in dataclasses.fields(value):
            object.__setattr__(value, field.name, _replaced(getattr(value, field.name), new))
    return value


def structure(system: System) -> System:
    """The system with its parameters at zero. It decides all the generated code."""
    known = {field.name for field in dataclasses.fields(system)} | set(dir(type(system)))
    if hidden := set(vars(system)) - known:
        raise InputError(
            f"a system must be a frozen dataclass, with {hidden.pop()} among its fields"
        )
    blank = _replaced(system, lambda _: 0.0)
    try:
        hash(blank)
    except TypeError as error:
        raise InputError(
            f"the fields of a system must be numbers, tuples or frozen dataclasses ({error})"
        ) from None
    return blank


def constants(system: System, stage: Stage | None = None) -> Array:
    """The first input of each of a system's programs."""
    numbers = list(stage or Stage())
    _replaced(system, numbers.append)
    return np.array(numbers, dtype=float)


def symbolic[S: System](system: S, k: Expr) -> tuple[S, Stage]:
    """The system and the stage, with their numbers taken from a UFL vector of `constants`."""
    entries: Iterator[Expr] = (k[i] for i in count())
    stage = Stage(*(next(entries) for _ in Stage._fields))
    return _replaced(system, lambda _: next(entries)), stage


def staged(system: System, k: Expr) -> tuple[System, Stage]:
    """The same, for the system as that stage solves it."""
    system, stage = symbolic(system, k)
    return system.constraint.system_in(stage), stage


def variables_of(system: System, dim: int) -> Variables:
    """The unknowns, and then the given fields."""
    if shared := set(system.unknowns) & set(system.given):
        raise InputError(f"{shared.pop()} cannot be both an unknown and a given field")
    return Variables({**system.unknowns, **system.given}, dim)


def state_of(system: System, dim: int, components: Any) -> State:
    return State(Variables(system.unknowns, dim), variables_of(system, dim).split(components))


def gradient_rows(system: System, dim: int) -> int:
    """How many components the gradients of its potentials have."""
    blank = symbolic(system, symbol(len(constants(system))))[0]
    return dim * len(
        blank.potentials(state_of(system, dim, symbol(variables_of(system, dim).size)))
    )


def flux_vectors(system: System, dim: int) -> list[int]:
    """The first row of each vector in a flux: the unknowns', and then the potentials' gradients."""
    unknowns = Variables(system.unknowns, dim)
    gradients = range(unknowns.size, unknowns.size + gradient_rows(system, dim), dim)
    return [*unknowns.vectors, *gradients]


class Programs:
    """Those of all systems with the structure of this one, in a space of `dim` dimensions."""

    def __init__(self, system: System, dim: int) -> None:
        self.structure, self._dim = structure(system), dim

    def __call__(
        self, function: Callable[..., Expr], *arguments: Argument, **options: Hashable
    ) -> Program:
        """`function(system, *arguments, **options)`, as a program.

        Its inputs are the `constants`, and then each of the `arguments` that is not the stage. A
        state, taken or returned, has the given fields after the unknowns.
        """
        key: Any = function, self.structure, self._dim, arguments, tuple(options.items())
        return _lowered(*key)


@lru_cache(maxsize=_REMEMBERED)
def _lowered(
    function: Callable[..., Expr],
    blank: System,
    dim: int,
    arguments: tuple[Argument, ...],
    options: tuple[tuple[str, Hashable], ...],
) -> Program:
    def evaluate(k: Expr, *inputs: Expr) -> Expr:
        system, stage = staged(blank, k)
        rest = iter(inputs)
        values = [stage if kind is Stage else next(rest) for kind in arguments]
        values = [
            state_of(blank, dim, value) if kind is State else value
            for kind, value in zip(arguments, values, strict=True)
        ]
        result = function(system, *values, **dict(options))
        if isinstance(result, State):
            return variables.join({name: result[name] for name in variables.kinds})
        return result

    variables = variables_of(blank, dim)
    whole = (variables.size,)
    shapes = [kind if isinstance(kind, tuple) else whole for kind in arguments if kind is not Stage]
    return Program(evaluate, [constants(blank).shape, *shapes])
