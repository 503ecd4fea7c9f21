"""The kinetic scheme of Dimarco and Motsch (2016), section 3.2."""

import math

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_number
from fe_swarm.front import inner
from fe_swarm.models import Jump
from fe_swarm.models.behaviour import Jumping


def semi_lagrangian(
    model: Jump, f: Array, *, dx: float, dt: float, epsilon: float, until: float
) -> Array:
    """Solve the kinetic equation of `Jump` on a periodic grid, as Dimarco and Motsch (2016) do.

    Each direction's cells slide rigidly, so transport is exact. They relax together with those that
    cover the same grid point.

    Args:
        model: A `Jump`.
        f: The initial distribution, of shape (nx, ny, K). `f[i, j, k]` is its value in cell (i, j)
            at the angle 2πk/K.
        dx: The side of the square cells.
        dt: The longest time step.
        epsilon: The mean time between jumps.
        until: The end time.

    Returns:
        The distribution at the end time, in the same shape.
    """
    if not isinstance(model, Jump) or np.ndim(f) != 3:
        raise InputError("the scheme needs a Jump model and f of shape (nx, ny, directions)")
    for name, value in (("dx", dx), ("dt", dt), ("epsilon", epsilon), ("until", until)):
        require_number(name, value, above=0)
    behaviour = inner(model)
    assert behaviour is not None and isinstance(behaviour.process, Jumping)
    f, equilibrium = np.array(f, dtype=float), behaviour.process.equilibrium
    angles = 2 * np.pi * np.arange(f.shape[2]) / f.shape[2]
    headings = np.column_stack([np.cos(angles), np.sin(angles)])
    steps = math.ceil(until / dt - 1e-9)
    kept = math.exp(-until / steps / epsilon)
    moved = np.zeros(headings.shape, dtype=int)
    for step in range(1, steps + 1):
        shifts = np.rint(model.speed * headings * until * step / steps / dx).astype(int) - moved
        moved += shifts
        for k in np.flatnonzero(shifts.any(axis=1)):
            f[..., k] = np.roll(f[..., k], shifts[k], axis=(0, 1))
        mean = np.angle(f @ np.exp(1j * angles))
        law = equilibrium(np.abs((angles - mean[..., None] + np.pi) % (2 * np.pi) - np.pi))
        f = kept * f + (1 - kept) * law * (f.sum(axis=2) / law.sum(axis=2))[..., None]
    return f
