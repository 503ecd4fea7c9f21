"""Gives numba kernels a number that is `WIDTH` doubles, held in the lanes of vector registers.

LLVM vectorises only a kernel's innermost loop. With `Lanes`, that loop can stay a short, plain one
over neighbours, while each line of it serves `WIDTH` agents.

`+ - * /`, `abs` and `math.sqrt` act on each lane, and a float stands for itself in every lane.
`< <= > >=` give 1.0 or 0.0, so a product selects. `lanes[n]` is a float. Lanes must be finite.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fe_swarm.arrays import Array
from fe_swarm.compiling.jit import helper

type Lanes = Any

WIDTH = 8
"""It fills the widest registers. It is the same on any CPU, and so is the order of every sum."""
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ("contract", "nsz", "nnan")
"""These let a product with a comparison become a masked instruction, and a zero drop out."""


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@helper(forceinline=True, _nrt=False)
def load(array: Array, index: tuple[int, ...]) -> Lanes:
    """`array[index]`, which must be a row of `WIDTH` doubles in a contiguous array."""
    return _load(array, (*index, 0))


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0])
        parts = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True)
        place = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
        first = cgutils.get_item_pointer(context, builder, array, data, place)
        return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=8)

    if array == types.Array(types.float64, len(index), "C"):
        return _LANES(array, index), generate
    return None


@intrinsic
def zeros(_: Any) -> Any:
    return _LANES(), lambda *_: ir.Constant(_VECTOR, None)


def _in_every_lane(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Any, instruction: Callable[..., Any]) -> None:
    """Teach numba a function of Lanes, or of Lanes and floats."""
    mixtures = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES), (_LANES,)]

    def result(a: Any, b: Any = None) -> Any:
        return _LANES if (a, b) in mixtures or (a, b) == (_LANES, None) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [v if v.type == _VECTOR else _in_every_lane(builder, v) for v in values]
        return instruction(builder, *vectors)

    type_callable(function)(lambda _: result)
    for kinds in mixtures:
        lower_builtin(function, *kinds)(generate)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FLAGS)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(sign, a, b), _VECTOR)


def _of_llvm(name: str) -> Callable[..., Any]:
    def call(builder: Any, a: Any) -> Any:
        kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [a])

    return call


for _name, _llvm in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _arithmetic(_llvm))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_llvm))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _comparison(_sign))
_define(math.sqrt, _of_llvm("sqrt"))
_define(abs, _of_llvm("fabs"))


@type_callable(operator.getitem)
def _type_of_one_lane(_: Any) -> Any:
    return lambda lanes, n: types.float64 if (lanes, n) == (_LANES, types.intp) else None


@lower_builtin(operator.getitem, _LANES, types.intp)
def _one_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)
