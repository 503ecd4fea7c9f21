"""The problems of lines.csv and band.csv, which vary along x alone."""

import numpy as np
import ufl
from helpers import relative_l1, table

import fe_swarm as fs

K = np.pi / 5
WAVY = {"rho": lambda x: 1 + 0.3 * np.sin(K * x[0]), "theta": lambda x: 1 + 0.4 * np.cos(K * x[0])}
PLACE = fs.Rule(
    noise=lambda *, x: 0.3 + 0.1 * ufl.cos(K * x[0]),
    speed=lambda *, x, t: 1 + 0.3 * ufl.sin(K * x[0] - t / 2),
)
SATURATED = fs.Rule(lambda a, *, current: current / (1 + current) * ufl.sin(a), 0.25)
LINEAR = fs.Rule(lambda a, *, current: current * ufl.sin(a), 1)
NEMATIC = fs.Rule(lambda a: ufl.sin(2 * a), 0.3, alignment="nematic")

# The rule, the start and epsilon.
PROBLEMS = {
    "place": (PLACE, fs.Initial(1, lambda x: 1 + 0.3 * np.sin(K * x[0])), 0.1),
    "current": (SATURATED, fs.Initial(**WAVY, order=0.49982), 0.3),
    "nematic": (NEMATIC, fs.Initial(**WAVY, order=0.49982), 0.3),
}
A, B = fs.Initial(**WAVY), fs.Initial(lambda x: 0.7 + 0.2 * np.cos(K * x[0]), 0.3)
SLOW, WARY = (
    fs.Vicsek(0.4, speed=0.6),
    fs.Rule(noise=0.3, speed=lambda *, rho_b: 1.3 / (1 + 0.4 * rho_b)),
)
# With epsilon 0.1.
PAIRS = {
    "follow": {
        "a": fs.Population(fs.Vicsek(0.3), A, follows={"a": 1, "b": 0.5}),
        "b": fs.Population(SLOW, B, follows={"b": 1, "a": 0.2}),
    },
    "avoid": {
        "a": fs.Population(WARY, A, avoids={"b": 1.5}),
        "b": fs.Population(SLOW, B, avoids={"b": 0.4}),
    },
}
# Of LINEAR, by its density.
ORDERS = {2.5: 0.58971, 3: 0.72416, 4: 0.83146}


def strip(h, length=10):
    return fs.rectangle(length, 3 * h, h=h, periodic="xy", cell="quadrilateral")


def along(level, x, name="rho"):
    """The mean over the strip's width."""
    rows = level.domain._inner.data.points[:, 1].max() * np.array([0.01, 0.34, 0.67])
    return level.snapshot().sample(np.meshgrid(x + 1e-9, rows))[name].mean(axis=0)


def line_error(level, name):
    exact = table("lines")
    return relative_l1(along(level, exact["x"]), exact[name])


def ran(level, until):
    level.run(until, progress=False)
    return level


def parts(source):
    whole = source.snapshot()
    return {name: whole.population(name) for name in whole.populations}


def masses(source):
    return {name: part.diagnostics()["mass"] for name, part in parts(source).items()}


def distance(a, b):
    x = np.arange(100) / 10 + 0.03
    return relative_l1(along(a, x), along(b, x))
