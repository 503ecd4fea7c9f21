"""Gives numba kernels a number that is `WIDTH` doubles, held in the lanes of vector registers.

LLVM vectorises only a kernel's innermost loop. With `Lanes`, that loop can stay a short, plain one
over neighbours, while each line of it serves `WIDTH` agents. Vectorising over the neighbours
instead takes about twice as long, since they come in short runs.

`+ - * /`, `abs`, `max` and `math.sqrt` act on each lane, and a float stands for itself in every
lane. `lanes[n]` is a float. A comparison gives a `Mask`, which has `&` and `any`. Like a bool, a
mask multiplies as 1 or 0, but only from the left. There are no operators in place, such as `+=`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from fe_swarm.compiling.jit import intrinsic

type Lanes = Any
type Mask = Any

WIDTH = 8
"""It fills the widest registers. It is the same on any CPU, and so is the order of every sum."""
_DOUBLES, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(1), WIDTH)
_FLAGS = ("contract", "nsz")
"""A product and a sum may fuse, and adding zero may be left out."""


class _VectorType(types.Type):
    pass


_LANES, _MASK = _VectorType("Lanes"), _VectorType("Mask")
_TABLE = types.Array(types.float64, 2, "C")
_NUMBERS = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]


@register_model(_VectorType)
def _model(manager: Any, kind: _VectorType) -> Any:
    return models.PrimitiveModel(manager, kind, _DOUBLES if kind == _LANES else _BITS)


def _address(context: Any, builder: Any, array: Any, row: Any) -> Any:
    data = context.make_array(_TABLE)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _DOUBLES.as_pointer()), [row])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """`load(array, row)` reads a row of a contiguous array of doubles with `WIDTH` columns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, *values), align=8)

    return _LANES(_TABLE, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """`store(array, row, lanes)` writes a row of such an array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.none(_TABLE, types.intp, _LANES), generate


@intrinsic
def zeros(_: Any) -> Any:
    """Gives 0 in every lane."""
    return _LANES(), lambda *_: _DOUBLES(None)


@intrinsic
def keep_loops(_: Any) -> Any:
    """Stops LLVM from unrolling or vectorising the loops of the kernel that calls it.

    Its loops are short, so that would make it slower, both to run and to compile.
    """

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


def _widened(builder: Any, value: Any) -> Any:
    """A float goes into every lane, and anything else stays as it is."""
    if value.type != ir.DoubleType():
        return value
    first = builder.insert_element(_DOUBLES(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Any, cases: list[Any], result: Any, instruction: Callable[..., Any]) -> None:
    """Teach numba a function, for each of the `cases` of its arguments' types."""

    def result_for(a: Any, b: Any = None) -> Any:
        return result if ((a,) if b is None else (a, b)) in cases else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return instruction(builder, *(_widened(builder, value) for value in values))

    type_callable(function)(lambda _: result_for)
    for case in cases:
        lower_builtin(function, *case)(generate)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FLAGS)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _of_llvm(name: str) -> Callable[..., Any]:
    def call(builder: Any, a: Any) -> Any:
        kind, full_name = ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [a])

    return call


def _masked(builder: Any, mask: Any, value: Any) -> Any:
    return builder.select(mask, value, _DOUBLES(None))


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _any(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


for _name, _llvm in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _NUMBERS, _LANES, _arithmetic(_llvm))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _NUMBERS, _MASK, _comparison(_sign))
_define(math.sqrt, [(_LANES,)], _LANES, _of_llvm("sqrt"))
_define(max, _NUMBERS, _LANES, _greater)
_define(abs, [(_LANES,)], _LANES, _of_llvm("fabs"))
_define(operator.mul, [(_MASK, _LANES), (_MASK, types.float64)], _LANES, _masked)
_define(operator.and_, [(_MASK, _MASK)], _MASK, ir.IRBuilder.and_)
_define(any, [(_MASK,)], types.boolean, _any)
_define(operator.getitem, [(_LANES, types.intp)], types.float64, ir.IRBuilder.extract_element)
