"""What a run costs in seconds, for users who plan one."""

import math

from helpers import waves_start
from own_rule import RULE
from timing import fastest, stepper

import fe_swarm as fs
from fe_swarm.compiling import team

VICSEK, SOHR = fs.Vicsek(0.2), fs.Repulsion(0.2, mobility=0.1, k0=0.01)
H, AGENTS = 0.05, 10**6


def continua():
    square = fs.rectangle(10, 10, h=H, periodic="xy")
    cube = fs.box(10, 10, 10, h=0.4, periodic="xyz")

    def macro(model=VICSEK, **options):
        return fs.Macro(square, model, waves_start(), **options), H

    for degree in range(4):
        yield f"`macro`, degree {degree}", *macro(degree=degree)
    yield "Degree 1, a `Rule` of the density", *macro(RULE)
    yield "Degree 1, `epsilon`", *macro(epsilon=0.05)
    yield "Degree 1, `epsilon` and `radius`", *macro(epsilon=0.05, radius=0.05)
    for degree in (1, 2):
        yield f"Degree {degree}, repulsion and viscosity", *macro(SOHR, degree=degree)
    yield "Degree 1, `ufl` backend", *macro(backend="ufl")
    yield "Degree 1, tetrahedra", fs.Macro(cube, VICSEK, waves_start()), 0.4
    gas = fs.Kinetic(square, VICSEK, waves_start(), epsilon=0.1)
    yield f"`kinetic`, degree 1, {len(gas.angles)} directions", gas, H


def swarms():
    square, cube = fs.rectangle(1, 1, h=0.025), fs.box(1, 1, 1, h=0.075)
    for name, domain, model, neighbours in (
        ("Vicsek, 80 neighbours", square, VICSEK, 80),
        ("Vicsek, 1280 neighbours", square, VICSEK, 1280),
        ("A `Rule` of the density, 80 neighbours", square, RULE, 80),
        ("Repulsion, 80 neighbours", square, fs.Repulsion(0.2, mobility=1e-3), 80),
        ("Vicsek in 3D, 80 neighbours", cube, VICSEK, 80),
    ):
        dim = domain.dim
        radius = (neighbours / AGENTS / (math.pi * (dim + 1) / 3)) ** (1 / dim)
        options = {"count": AGENTS, "radius": radius, "epsilon": 0.15 * radius}
        yield name, fs.Particles(domain, model, fs.Initial(omega=[1, 2, 2][:dim]), **options)


def run(details):
    runs = list(continua())
    team.resize(1)
    times = fastest(*(stepper(level, 2) for _, level, _ in runs), rounds=10) / 2
    details += ["| Run | µs for each cell, while an agent swims h |", "|---|---|"]
    for (name, level, h), seconds in zip(runs, times, strict=True):
        steps, cells = h / level._inner.longest_step(), len(level._inner.mesh.cells)
        details.append(f"| {name} | {1e6 * steps * seconds / cells:.2g} |")

    runs = dict(swarms())
    team.resize(1)
    times = fastest(*map(stepper, runs.values()), rounds=15)
    details += ["", "| Agents | µs for each agent and step |", "|---|---|"]
    for name, seconds in zip(runs, times, strict=True):
        details.append(f"| {name} | {1e6 * seconds / AGENTS:.2g} |")
    details.append("")
