"""Surfaces, and problems on them whose answers are known."""

from dataclasses import replace

import numpy as np
from helpers import relative_l1, table
from scipy.spatial.transform import Rotation

import fe_swarm as fs
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.orientation import oriented

TILT = Rotation.from_rotvec([0.4, -0.9, 0.7]).as_matrix()
AROUND_Z = fs.Initial(1, omega=lambda x: (-x[1], x[0], 0 * x[2]))


def data(domain):
    return domain._inner.data


def surface(points, cells):
    return fs.Domain(oriented(MeshData(np.array(points, float), np.array(cells), "triangle")))


def on_sphere(count, seed=0):
    x = np.random.default_rng(seed).normal(size=(count, 3))
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def torus_start():
    """On the torus of radii 2 and 0.8, it heads 1.2 rad from the way round the tube."""

    def angles(x):
        return np.arctan2(x[2], np.hypot(x[0], x[1]) - 2), np.arctan2(x[1], x[0])

    def omega(x):
        a, b = angles(x)
        tube = np.array([-np.sin(a) * np.cos(b), -np.sin(a) * np.sin(b), np.cos(a)])
        return np.cos(1.2) * tube + np.sin(1.2) * np.array([-np.sin(b), np.cos(b), 0 * b])

    return fs.Initial(lambda x: 1 + 0.2 * np.sin(angles(x)[0]), omega=omega)


def round_the_tube(level):
    """The density at the arc lengths of lines.csv, on each of many meridians."""
    a, b = np.meshgrid(table("lines")["s"] / 0.8, np.arange(90) * np.pi / 45 + 0.1)
    r = 2 + 0.8 * np.cos(a)
    return level.snapshot().sample((r * np.cos(b), r * np.sin(b), 0.8 * np.sin(a)))["rho"]


def torus_error(level, column):
    found = round_the_tube(level)
    return relative_l1(found, np.broadcast_to(table("lines")[column], found.shape))


class Tilted:
    """A plane arena turned in space, with the means to carry a problem over."""

    def __init__(self, plane):
        flat = data(plane.lift(0, order=1))
        periods = tuple(map(tuple, np.reshape(flat.periods, (-1, 3)) @ TILT.T))
        self.domain = fs.Domain(replace(flat, points=flat.points @ TILT.T, periods=periods))

    def there(self, x):
        return x @ TILT[:, :2].T

    def back(self, x):
        return TILT[:, :2].T @ x

    def axes(self, x):
        return np.broadcast_to(TILT[:, :2, None], (3, 2, x.shape[1]))

    def vector(self, field):
        return lambda x: np.einsum("ian,an->in", self.axes(x), np.array(field(self.back(x))))

    def scalar(self, field):
        return lambda x: field(self.back(x))


class Rolled(Tilted):
    """The strip [0, 3] × [0, 2] in `columns`, rolled into a prism about the z axis."""

    def __init__(self, plane, columns):
        self._width, self._turn = 3 / columns, 2 * np.pi / columns
        self._radius = self._width / (2 * np.sin(self._turn / 2))
        flat = data(plane.lift(0, order=1))
        rolled = replace(flat, points=self.there(flat.points[:, :2]), periods=())
        self.domain = fs.Domain(replace(rolled, cells=flat.merged[flat.cells], merged=None))

    def _side(self, column):
        start, end = (self._radius * np.exp(1j * self._turn * (column + k)) for k in (0, 1))
        return start, (end - start) / self._width

    def _column(self, x):
        return np.floor(np.arctan2(x[1], x[0]) / self._turn)

    def there(self, x):
        start, along = self._side(column := np.floor(x[:, 0] / self._width))
        z = start + along * (x[:, 0] - column * self._width)
        return np.column_stack([z.real, z.imag, x[:, 1]])

    def back(self, x):
        start, along = self._side(column := self._column(x))
        return np.array(
            [(column * self._width + ((x[0] + 1j * x[1] - start) / along).real) % 3, x[2]]
        )

    def axes(self, x):
        along, zero = self._side(self._column(x))[1], 0 * x[0]
        return np.array([[along.real, zero], [along.imag, zero], [zero, zero + 1]])


def mass_of(level):
    return level.snapshot().diagnostics()["mass"]
