"""Applies pointwise programs to the rows of arrays, in C and on all threads."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.kernels import Record, bind, load_kernel
from fe_swarm.compiling.pointwise import Program

EVERYWHERE = 2**62
"""The count of points that share an input which is the same at all of them."""
_LOOP = """
typedef struct {{ int64_t rows; double *out; const double *in[]; }} {name}_Arrays;
#define {name}_PIECES(rows) pieces_of(rows, 1 + 8000 / {width})

static void {name}_piece(void *arguments, int64_t piece) {{
  const {name}_Arrays *a = arguments;
  const int64_t pieces = {name}_PIECES(a->rows), end = start_of(piece + 1, pieces, a->rows);
  for (int64_t first = start_of(piece, pieces, a->rows); first < end; first += W) {{
    uint64_t row[W];
    UNROLLED(l, W) row[l] = first + l < end ? first + l : end - 1;
    vec out[{outputs}];
    {loads}
    {name}_at({inputs}, out);
    UNROLLED(l, W) UNROLLED(c, {outputs}) a->out[row[l] * {outputs} + c] = out[c][l];
  }}
}}

void {name}({name}_Arrays *a) {{ share({name}_piece, a, {name}_PIECES(a->rows)); }}
"""
_LOAD = "vec in{j}[{n}]; UNROLLED(c, {n}) in{j}[c] = LANEWISE(a->in[{j}][row[l] / {r} * {n} + c]);"


def rowwise(programs: Mapping[str, tuple[Program, Sequence[int]]]) -> list[Callable[..., Array]]:
    """Functions of arrays that have a row for each point. They give shape (points, outputs).

    With each program comes, for each input, how many points in a row share one of its values.
    """
    parts = []
    for name, (program, repeats) in programs.items():
        sizes = program.sizes
        loads = [
            _LOAD.format(j=j, n=n, r=r) for j, (n, r) in enumerate(zip(sizes, repeats, strict=True))
        ]
        text = _LOOP.format(
            name=name,
            width=sum(n for n, r in zip(sizes, repeats, strict=True) if r != EVERYWHERE),
            outputs=len(program.zeros),
            loads="\n    ".join(loads),
            inputs=", ".join(f"in{j}" for j in range(len(sizes))),
        )
        parts += [program.c(f"{name}_at"), text]
    library = load_kernel({}, parts)
    return [_function(bind(getattr(library, name)), *how) for name, how in programs.items()]


def _function(
    kernel: Callable[..., int], program: Program, repeats: Sequence[int]
) -> Callable[..., Array]:
    sizes, outputs = program.sizes, len(program.zeros)

    def apply(*inputs: Array) -> Array:
        arrays = [np.ascontiguousarray(values, dtype=float) for values in inputs]
        shares = zip(arrays, repeats, sizes, strict=True)
        (rows,) = {a.size * r // n for a, r, n in shares if r != EVERYWHERE}
        out = np.empty((rows, outputs))
        kernel(Record(rows, out, *arrays).words)
        return out

    return apply
