"""What a run costs in seconds, for users who plan one."""

import math

from helpers import waves_start
from own_rule import RULE
from timing import fastest, stepper

import fe_swarm as fs
from fe_swarm.compiling import team

VICSEK, SOHR = fs.Vicsek(0.2), fs.Repulsion(0.2, mobility=0.1, k0=0.01)
H, AGENTS = 0.05, 10**6


def costs(level, h):
    """Microseconds for each cell while an agent swims `h`, on one thread and on two."""
    solver, found = level._inner, []
    steps = h / solver.longest_step()
    for threads in (1, 2):
        team.resize(threads)
        found.append(fastest(stepper(level, 2), rounds=5)[0] / 2)
    return [1e6 * steps * seconds / len(solver.mesh.cells) for seconds in found]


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
    details += ["| Run | µs a cell and edge crossed, one thread | Two |", "|---|---|---|"]
    for name, level, h in continua():
        details.append("| {} | {:.3g} | {:.3g} |".format(name, *costs(level, h)))
    details += ["", "| Agents | µs an agent and step, one thread | Two |", "|---|---|---|"]
    for name, level in swarms():
        found = []
        for threads in (1, 2):
            team.resize(threads)
            found.append(1e6 * fastest(stepper(level), rounds=8)[0] / AGENTS)
        details.append("| {} | {:.2g} | {:.2g} |".format(name, *found))
    details.append("")
