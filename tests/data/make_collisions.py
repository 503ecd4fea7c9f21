"""Writes collisions_random.csv: Riemann problems of the Vicsek Fokker–Planck equation.

The unknowns are the angular modes f_k = ∫f exp(ikθ) dθ, on a grid with third-order upwinding.
"""

from pathlib import Path

import numba
import numpy as np
from scipy.special import ive

EPSILON, CELLS, LENGTH = 0.0025, 1760, 2.2
X = (np.arange(CELLS) + 0.5) * LENGTH / CELLS


@numba.njit(fastmath=True)
def rate(f, noise):
    """Rows are cells, with two ghosts at each end; the last mode stays zero."""
    f[:2], f[-2:] = f[2], f[-3]
    h, found = LENGTH / CELLS, np.zeros_like(f)
    for i in range(2, len(f) - 2):
        mean = f[i, 1] / (abs(f[i, 1]) + 1e-30)
        slope = (8 * (f[i + 1] - f[i - 1]) - f[i + 2] + f[i - 2]) / (12 * h)
        for k in range(f.shape[1] - 1):
            below = slope[k - 1] if k else np.conj(slope[1])
            fourth = f[i + 2, k] + f[i - 2, k] - 4 * (f[i + 1, k] + f[i - 1, k]) + 6 * f[i, k]
            aligning = k * (mean * f[i, k - 1] - np.conj(mean) * f[i, k + 1]) / 2
            collisions = (aligning - noise * k * k * f[i, k]) / EPSILON
            found[i, k] = collisions - (below + slope[k + 1]) / 2 - fourth / (12 * h)
    return found


def density(noise, rho_left, theta_left, rho_right, theta_right):
    """At t = 1, on the grid `X`."""
    k = np.arange(int(4 + 4 / noise**0.5))
    left = np.pad(X < LENGTH / 2, 2, "edge")[:, None]
    f = np.where(
        left, rho_left * np.exp(1j * k * theta_left), rho_right * np.exp(1j * k * theta_right)
    )
    f *= ive(k, 1 / noise) / ive(0, 1 / noise) * (k < k[-1])
    steps = int(CELLS / LENGTH + (noise * k[-2] ** 2 + k[-2]) / EPSILON / 2)
    for _ in range(steps):  # Shu and Osher's third-order method
        stage = f + rate(f, noise) / steps
        stage = (3 * f + stage + rate(stage, noise) / steps) / 4
        f = (f + 2 * (stage + rate(stage, noise) / steps)) / 3
    return f[2:-2, 0].real


def problems():
    """Six streams that meet a wall, which is their mirror image, and twelve of any kind."""
    random = np.random.default_rng(0)
    for i in range(18):
        noise, (left, right) = 0.1 * 10 ** random.random(), random.uniform(-np.pi, np.pi, 2)
        if i < 6:
            left = random.uniform(0.15, 1.3)
            yield np.round([noise, 1, left, 1, np.pi - left], 6)
        else:
            yield np.round([noise, 1, left, 3.5 ** random.uniform(-1, 1), right], 2)


if __name__ == "__main__":
    names = ["noise", "rho_left", "theta_left", "rho_right", "theta_right"]
    rows = [[*problem, *density(*problem)[1::4]] for problem in problems()]
    header = ",".join([*names, *(f"{x:.6f}" for x in X[1::4])])
    path = Path(__file__).with_name("collisions_random.csv")
    np.savetxt(path, rows, "%.7g", ",", header=header, comments="")
