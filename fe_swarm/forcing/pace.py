"""Keeps a step short enough to follow data that change in time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, RunError
from fe_swarm.host.parallel import together

_BEND = 2e-3
"""The second difference over a step, as a share of the data: about 70 steps to a period."""
_BOUNDARY_BEND = 0.03
"""The same for what comes in at a boundary, which the mesh blurs: about 18 steps to a period."""
_MOST_HALVINGS = 10
"""Data that are not smooth after this many are noise, which no step resolves."""
_SLIGHT = 1e-6
"""An error, in radians or as a share of the density, that no step is shortened for."""
_AT_A_JUMP = 1e-4
"""No step resolves a jump in time, so one that is a 64th of the usual may err by this much."""
_ODD = (3 - 5**0.5) / 2
"""A share of the step at which periodic data differ, even if the step is many whole periods."""


def followed(
    rates: Callable[[float], Array], t: float, dt: float, most: float, comm: MPI.Comm
) -> float:
    """`dt`, halved until the `rates` are nearly linear over it, and act by at most `most`."""
    for halvings in range(30):
        odd, first, middle, last = (rates(t + share * dt) for share in (_ODD, 0, 0.5, 1))
        bend, size = dt * _bend_and_size(first, odd, middle, last, comm)
        if size <= most and bend <= _BEND * size + (_SLIGHT if halvings < 6 else _AT_A_JUMP):
            break
        dt /= 2
    return dt


def resolved(
    values: Callable[[float], Array], t: float, dt: float, slight: float, comm: MPI.Comm
) -> float:
    """`dt`, halved until boundary data are nearly linear over it, or far less than `slight`.

    Noise is rough however short the step, so data that stay rough leave it as it is.
    """
    first = values(t)
    for step in dt / 2.0 ** np.arange(_MOST_HALVINGS + 1):
        odd, middle, last = (values(t + share * step) for share in (_ODD, 0.5, 1))
        bend, size = _bend_and_size(first, odd, middle, last, comm)
        if bend <= _BOUNDARY_BEND * max(size, slight):
            return float(step)
    return dt


def _bend_and_size(first: Array, odd: Array, middle: Array, last: Array, comm: MPI.Comm) -> Array:
    bends = (first - 2 * middle + last, 2 * (first + _ODD * (last - first) - odd))
    found = np.array([np.abs(part).max(initial=0) for part in (*bends, first, middle, last)])
    comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
    return np.array([found[:2].max(), found[2:].max()])


def after_start(time: float, quickest: float) -> float:
    """A step that follows decay at any rate up to 1/`quickest`, in what the start leaves unsettled.

    Whatever decays much faster than 1/`time` has gone by then, so the steps may grow with the time.
    """
    return max(quickest, time / 2) / 10


@contextmanager
def at_time(t: float, comm: MPI.Comm) -> Iterator[None]:
    """Bad values end a run on all ranks. Once it has begun, that is a failure of the run."""
    try:
        with together(comm):
            yield
    except InputError as error:
        if t == 0:
            raise
        raise RunError(f"at t = {t:.6g}, {error}") from None
