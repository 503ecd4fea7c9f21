"""A step on a sphere against one in a periodic square of the same area."""

import math

import numpy as np
import ufl
from timing import fastest, row, stepper

import fe_swarm as fs

SIDE = math.sqrt(4 * math.pi)
K = 2 * math.pi / SIDE
ON_SPHERE = fs.Initial(lambda x: 1 + 0.3 * x[0], omega=lambda x: (-x[1], x[0], 0.3 * x[0]))
IN_PLANE = fs.Initial(lambda x: 1 + 0.3 * np.sin(K * x[0]), lambda x: np.cos(K * x[1]))
CURRENT = fs.Rule(lambda a, *, current: 2 * current * ufl.sin(a), 0.3)
SCALES = {"epsilon": 0.1, "radius": 0.1}
FLOWS = {
    "degree 1, flat cells": (fs.Vicsek(0.2), 1, {"degree": 1}),
    "degree 1, curved cells": (fs.Vicsek(0.2), 2, {"degree": 1}),
    "degree 2, curved cells": (fs.Vicsek(0.2), 2, {"degree": 2}),
    "degree 1, curved cells, `epsilon` and `radius`": (fs.Vicsek(0.2), 2, SCALES),
    "degree 1, curved cells, a rule of the current with those": (CURRENT, 2, SCALES),
}


def run(details):
    for name, (model, order, options) in FLOWS.items():
        globe = fs.sphere(h=0.025, order=order)
        cells = len(globe._inner.data.cells)
        square = fs.rectangle(SIDE, SIDE, h=SIDE / round(math.sqrt(cells / 2)), periodic="xy")
        levels = [
            fs.Macro(d, model, s, **options) for d, s in ((globe, ON_SPHERE), (square, IN_PLANE))
        ]
        times = fastest(*(stepper(level, 10) for level in levels))
        times /= [len(level._inner.mesh.cells) for level in levels]
        row(
            f"A macro step on a sphere, {name}",
            "the plane's, for each cell",
            times[0] / times[1],
            "≤ 2",
        )
    for count, neighbours in ((200_000, 50), (1_000_000, 50), (1_000_000, 400)):
        options = {"count": count, "radius": 2 * math.sqrt(neighbours / count), "epsilon": 0.05}
        arenas = fs.sphere(h=0.1), fs.rectangle(SIDE, SIDE, h=0.1, periodic="xy")
        levels = [
            fs.Particles(d, fs.Vicsek(0.2), s, **options)
            for d, s in zip(arenas, (ON_SPHERE, IN_PLANE), strict=True)
        ]
        times = fastest(*(stepper(level, 3) for level in levels))
        row(
            f"A step of {count:,} agents with {neighbours} neighbours on a sphere",
            "the plane's",
            times[0] / times[1],
            "≤ 2",
        )
        details.append(f"Agents on a sphere, and in the plane: {(times / 3e-9 / count).round()} ns")
