"""The Fokker–Planck collisions at each node. Rows of f are nodes; spare columns may follow."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.kernels import Record, bind, load_kernel


class Rates(NamedTuple):
    """Each node's turning rate, as a weighted sum of some rows of a table over the `ANGLES`."""

    rate: Array
    integral: Array
    first: Array
    """The first of each node's rows."""
    weights: Array
    """Shape (nodes, terms)."""
    briskness: Array
    fold: int = 1
    """2 if the mean heading is an axis, and so half the angle of a sum of doubled angles."""


def fokker_planck(
    f: Array, headings: Array, noises: Array, time: float, others: Array, rates: Rates | None = None
) -> None:
    """∂t f = ∂θ(A(θ − θ̄) f + d ∂θ f), by a backward Euler step that is implicit in θ̄ too.

    That θ̄ is what makes a stiff step keep ∫fψ = 0, with ψ the GCI, and so gives the right c2.
    It is the direction of Σ f ω + `others`. A is sin, unless `rates` give it.
    """
    nodes = _nodes(f, headings.shape[1], [*headings, noises, others], rates)
    if bind(_library().step, nodes)(float(min(time, 1e5))):
        raise MemoryError


def equilibria(count: int, angles: Array, noises: Array, rates: Rates) -> Array:
    """For each node, the equilibrium about its angle on `count` directions, with the sum 1."""
    f = np.zeros((len(angles), count))
    bind(_library().integrals, _nodes(f, count, [noises] * 4, rates))(_plain(angles))
    f = np.exp((f.min(axis=1, keepdims=True) - f) / noises[:, None])
    return f / f.sum(axis=1, keepdims=True)


def _nodes(f: Array, count: int, inputs: list[Array], rates: Rates | None) -> Record:
    assert f.flags.c_contiguous
    table: list[Any] = [0, 0, 1, *[None] * 5]
    if rates is not None:
        table = [rates.weights.shape[1], rates.rate.shape[1], rates.fold, *map(_plain, rates[:5])]
    return Record(*f.shape, count, f, *map(_plain, inputs), *table)


def _plain(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=float)


@cache
def _library() -> ctypes.CDLL:
    return load_kernel({}, [Path(__file__).with_suffix(".c").read_text()])
