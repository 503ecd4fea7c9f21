"""Turns pointwise UFL expressions into straight-line programs, for C and for NumPy."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any, NoReturn

import basix.ufl
import numpy as np
import ufl
import ufl.classes as node
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from fe_swarm.arrays import Array, Expr
from fe_swarm.errors import InputError

# operation -> C on vectors (see vector.h), NumPy
_OPERATIONS: dict[str, tuple[str, Callable[..., Any]]] = {
    "Sum": ("{} + {}", operator.add),
    "Product": ("{} * {}", operator.mul),
    "Inverse": ("1.0 / {}", np.reciprocal),
    "Power": ("EACH2(pow, {}, {})", np.power),
    "Atan2": ("EACH2(atan2, {}, {})", np.arctan2),
    "Abs": ("vabs({})", np.abs),
    "MinValue": ("vmin({}, {})", np.minimum),
    "MaxValue": ("vmax({}, {})", np.maximum),
    "Conditional": ("choose({}, {}, {})", np.where),
    "Sqrt": ("vsqrt({})", np.sqrt),
    "Ln": ("EACH(log, {})", np.log),
    **{
        name.capitalize(): (f"EACH({name}, {{}})", getattr(np, name))
        for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")
    },
    "Erf": ("EACH(erf, {})", np.vectorize(math.erf, otypes=[float])),
}
_CONDITIONS: dict[str, tuple[str, Callable[..., Any]]] = {
    "LT": ("{} < {}", operator.lt),
    "LE": ("{} <= {}", operator.le),
    "GT": ("{} > {}", operator.gt),
    "GE": ("{} >= {}", operator.ge),
    "EQ": ("{} == {}", operator.eq),
    "NE": ("{} != {}", operator.ne),
    "AndCondition": ("{} & {}", operator.and_),
    "OrCondition": ("{} | {}", operator.or_),
    "NotCondition": ("~{}", operator.invert),
}
_ALL = _OPERATIONS | _CONDITIONS
_BRANCHES: dict[str, Callable[..., Any]] = {
    "Conditional": lambda condition, *_: condition,
    "MinValue": operator.lt,
    "MaxValue": operator.lt,
    "Abs": lambda x: x < 0,
}


@cache
def _nowhere() -> Any:
    return ufl.Mesh(basix.ufl.element("P", "interval", 1, shape=(1,)))


class NotPointwiseError(InputError):
    def __init__(self, operation: str) -> None:
        super().__init__(operation)
        self.operation = operation

    def __str__(self) -> str:
        return (
            f"the model uses UFL's {self.operation}; it may use only arithmetic, conditionals and "
            "elementary functions of the density and the direction"
        )


class _Symbol(ufl.Constant):
    def evaluate(self, *_: Any, **__: Any) -> NoReturn:
        """UFL's own recurses without end when `math.sin` asks for a float."""
        raise TypeError("a symbol has no value")

    def is_cellwise_constant(self) -> NoReturn:
        """UFL asks this of what it is to differentiate in space, and would then give zero."""
        raise NotPointwiseError("Grad")

    def __repr__(self) -> str:
        """UFL orders operands by this text. Unpadded, 10 would precede 9 and change the kernel."""
        return f"Symbol({self.ufl_shape}, {self.count():020d})"


class FieldSymbol(_Symbol):
    """It stands in UFL for a `field` that is not UFL itself, such as gridded data."""

    def __init__(self, field: Any) -> None:
        super().__init__(_nowhere(), ())
        self.field = field


def symbol(*shape: int) -> Expr:
    """A placeholder for one input."""
    return _Symbol(_nowhere(), shape)


class Program:
    """The scalar operations that compute `function` of inputs of the given shapes.

    Inputs are scalars, shape (), or vectors. The outputs are the components of the result.
    """

    def __init__(
        self,
        function: Callable[..., Expr],
        shapes: Sequence[tuple[int, ...]],
        inputs: Sequence[Expr] = (),
    ) -> None:
        self._shapes = list(shapes)
        self._inputs = list(inputs) or [symbol(*shape) for shape in shapes]
        self._steps: list[tuple[Any, ...]] = []
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._seen: dict[tuple[Any, ...], int] = {}
        result = apply_derivatives(apply_algebra_lowering(ufl.as_ufl(function(*self._inputs))))
        self._outputs = [self._lower(result, index, {}) for index in np.ndindex(result.ufl_shape)]
        needed = set(self._outputs)
        for i, (name, *operands) in reversed(list(enumerate(self._steps))):
            if i in needed and name in _ALL:
                needed.update(operands)
        self._order = sorted(needed)
        self._last_use = {
            j: i for i in self._order if self._steps[i][0] in _ALL for j in self._steps[i][1:]
        } | dict.fromkeys(self._outputs, -1)
        self._inputs, self._seen = [], {}  # without UFL's objects, it can be pickled

    @classmethod
    def of(cls, expression: Expr, inputs: Sequence[Expr]) -> "Program":
        """The inputs are parts of the expression. A tensor's values are given as a flat vector."""
        return cls(lambda *_: expression, [part.ufl_shape for part in inputs], inputs)

    @property
    def operations(self) -> int:
        """How much arithmetic one evaluation takes."""
        return sum(self._steps[i][0] in _ALL for i in self._order)

    @property
    def arithmetic(self) -> tuple[Any, ...]:
        """It is equal for two programs only if they compute the same."""
        return *((i, *self._steps[i]) for i in self._order), tuple(self._outputs)

    @property
    def sizes(self) -> list[int]:
        """How many numbers each input has."""
        return [math.prod(shape) for shape in self._shapes]

    @property
    def zeros(self) -> list[bool]:
        """For each output, whether it is zero whatever the inputs are."""
        return [self._steps[i] == ("Number", 0.0) for i in self._outputs]

    def uses(self, which: int) -> bool:
        """Whether the result depends on an input."""
        return bool(self.components(which))

    def components(self, which: int) -> list[int]:
        """Those of an input that the result depends on."""
        return [self._steps[i][2] for i in self._order if self._steps[i][:2] == ("Input", which)]

    def c(self, name: str) -> str:
        """A C function `name(inputs..., out)` of pointers to vectors."""
        arguments = "".join(f"const vec *in{i}, " for i in range(len(self._shapes)))
        return f"INLINE void {name}({arguments}vec *out) {{\n{self._c_body}\n}}"

    @cached_property
    def _c_body(self) -> str:
        lines = []
        for i in self._order:
            operation, *operands = self._steps[i]
            if operation == "Input":
                value = "in{}[{}]".format(*operands)
            elif operation == "Number":
                value = f"splat({operands[0]!r})"
            else:
                value = _ALL[operation][0].format(*(f"v{j}" for j in operands))
            lines.append(f"  const {'mask' if operation in _CONDITIONS else 'vec'} v{i} = {value};")
        lines += [f"  out[{i}] = v{j};" for i, j in enumerate(self._outputs)]
        return "\n".join(lines)

    def __call__(self, *inputs: Any) -> Array:
        """Evaluate on arrays that broadcast, with a vector's components along the first axis."""
        return np.array(np.broadcast_arrays(*self._run(inputs, None)))

    def branches(self, *inputs: Any) -> list[Array]:
        """Which way each condition, minimum, maximum and absolute value goes.

        The result is smooth where none changes. Each has the shape of the inputs that it uses.
        """
        taken: list[Array] = []
        self._run(inputs, taken)
        return taken

    def _run(self, inputs: Sequence[Any], taken: list[Array] | None) -> list[Array]:
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):  # callers look for NaN themselves
            for i in self._order:
                operation, *operands = self._steps[i]
                if operation == "Input":
                    which, component = operands
                    value = inputs[which][component] if self._shapes[which] else inputs[which]
                    values[i] = np.asarray(value, dtype=float)
                elif operation == "Number":
                    values[i] = operands[0]
                else:
                    arguments = [values[j] for j in operands]
                    values[i] = _ALL[operation][1](*arguments)
                    if taken is not None and operation in _BRANCHES:
                        taken.append(np.asarray(_BRANCHES[operation](*arguments)))
                    for j in {j for j in operands if self._last_use[j] == i}:
                        del values[j]
        return [values[j] for j in self._outputs]

    def _emit(self, operation: str, *operands: Any) -> int:
        """The number of a step, shared with an earlier equal one."""
        if operation in ("Sum", "Product"):
            operands = tuple(sorted(operands))
            for a, b in (operands, operands[::-1]):
                if self._steps[a] == ("Number", float(operation == "Product")):
                    return b
                if self._steps[a] == ("Number", 0.0):
                    return a
        step = (operation, *operands)
        if step not in self._numbers:
            self._numbers[step] = len(self._steps)
            self._steps.append(step)
        return self._numbers[step]

    def _lower(self, e: Expr, component: tuple[int, ...], bound: dict[int, int]) -> int:
        """The step that gives one component of `e`, where its free indices have given values."""
        free = () if isinstance(e, node.Condition) else e.ufl_free_indices
        key = (id(e), component, tuple(bound[i] for i in free))
        if key not in self._seen:
            self._seen[key] = self._expand(e, component, bound)
        return self._seen[key]

    def _expand(self, e: Expr, component: tuple[int, ...], bound: dict[int, int]) -> int:
        operands, name = e.ufl_operands, type(e).__name__
        if isinstance(e, node.Zero):
            return self._emit("Number", 0.0)
        if isinstance(e, node.RealValue):
            return self._emit("Number", float(e))
        if isinstance(e, node.Identity):
            return self._emit("Number", float(component[0] == component[1]))
        if isinstance(e, node.Terminal | node.Grad):
            for i, known in enumerate(self._inputs):
                if e is known or (type(e) is type(known) and e == known):
                    return self._emit("Input", i, int(np.ravel_multi_index(component, e.ufl_shape)))
        if isinstance(e, node.Variable | node.Conj | node.Real):
            return self._lower(operands[0], component, bound)
        if isinstance(e, node.ListTensor):
            return self._lower(operands[component[0]], component[1:], bound)
        if isinstance(e, node.Indexed):
            fixed = (
                int(i) if isinstance(i, node.FixedIndex) else bound[i.count()] for i in operands[1]
            )
            return self._lower(operands[0], tuple(fixed), bound)
        if isinstance(e, node.ComponentTensor):
            values = {i.count(): value for i, value in zip(operands[1], component, strict=True)}
            return self._lower(operands[0], (), bound | values)
        if isinstance(e, node.IndexSum):
            total = self._emit("Number", 0.0)
            for value in range(e.dimension()):
                term = self._lower(operands[0], component, bound | {e.index().count(): value})
                total = self._emit("Sum", total, term)
            return total
        if name not in _ALL and name != "Division":
            raise NotPointwiseError(name)
        steps = [self._lower(o, component if o.ufl_shape else (), bound) for o in operands]
        if name == "Division":  # so that quotients with one denominator share one division
            kind, *given = self._steps[steps[1]]
            inverse = ("Number", 1 / given[0]) if kind == "Number" else ("Inverse", steps[1])
            return self._emit("Product", steps[0], self._emit(*inverse))
        if name == "Power" and (exponent := self._steps[steps[1]])[0] == "Number":
            return self._power(steps[0], exponent[1])
        return self._emit(name, *steps)

    def _power(self, base: int, exponent: float) -> int:
        if exponent < 0:
            return self._emit("Inverse", self._power(base, -exponent))
        if exponent == 0.5:
            return self._emit("Sqrt", base)
        if exponent == 0:
            return self._emit("Number", 1.0)
        if exponent <= 8 and (2 * exponent).is_integer():
            return self._emit("Product", base, self._power(base, exponent - 1))
        return self._emit("Power", base, self._emit("Number", exponent))
