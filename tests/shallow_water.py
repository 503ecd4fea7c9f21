"""A system that is none of the package's: shallow water that carries a dye, which fades."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import ufl

from fe_swarm.equations import DENSITY, SCALAR, VECTOR, System


@dataclass(frozen=True)
class ShallowWater(System):
    unknowns: ClassVar = {"depth": DENSITY, "discharge": VECTOR, "dye": SCALAR}

    gravity: float
    fading: float

    def flux(self, q):
        u = q.discharge / q.depth
        pressure = self.gravity * q.depth**2 / 2 * ufl.Identity(len(u))
        stress = ufl.outer(q.discharge, u) + pressure
        return {"depth": q.discharge, "discharge": stress, "dye": q.dye * u}

    def wave_speed(self, q, n):
        return abs(ufl.dot(q.discharge, n)) / q.depth + ufl.sqrt(self.gravity * q.depth)

    def source(self, q):
        return {"dye": -self.fading * q.dye}

    def vortex(self, x, t):
        """An exact solution: the dip in the surface holds a vortex, which a stream carries."""
        stream, strength = (0.6, 0.3), 0.3
        a, b = x[0] - 2.7 - stream[0] * t, x[1] - 2.8 - stream[1] * t
        bell = np.exp((1 - a**2 - b**2) / 2)
        depth = 1 - (strength * bell) ** 2 / (2 * self.gravity)
        u = stream[0] - strength * bell * b, stream[1] + strength * bell * a
        dye = depth * bell * np.exp(-self.fading * t)
        return {"depth": depth, "discharge": depth * np.array(u), "dye": dye}
