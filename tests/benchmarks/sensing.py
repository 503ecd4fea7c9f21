"""Rules of the current, the place and the time, against a rule of the density."""

import math
from dataclasses import replace

import ufl
from helpers import waves_start
from own_rule import RULE
from timing import fastest, flow, row, unstructured

import fe_swarm as fs
from fe_swarm.compiling import team

K = math.pi / 5
RULES = {
    "the current": fs.Rule(lambda a, *, current: 2 * current / (1 + current) * ufl.sin(a), 0.15),
    "the place": fs.Rule(
        noise=lambda *, x: 0.3 + 0.1 * ufl.cos(K * x[0]),
        speed=lambda *, x: 1 + 0.3 * ufl.sin(K * x[1]),
    ),
    "the place and the density": replace(
        RULE, speed=lambda rho, *, x: 0.7 + (0.3 + 0.1 * ufl.sin(K * x[1])) / (1 + rho)
    ),
    "the place and the time": fs.Rule(
        noise=lambda *, x: 0.3 + 0.1 * ufl.cos(K * x[0]),
        speed=lambda *, x, t: 1 + 0.3 * ufl.sin(K * x[1] - t / 2),
    ),
}


def marching(level, count):
    """Its clock runs, so that a rule of the time is evaluated anew."""

    def task():
        for _ in range(count):
            level._inner.time += level._inner.advance(level._inner.longest_step())
            level.steps += 1

    return task


def compare(what, make, count, rounds=7):
    times = fastest(
        *(marching(make(rule), count) for rule in (RULE, *RULES.values())), rounds=rounds
    )
    for name, ratio in zip(RULES, times[1:] / times[0], strict=True):
        target = None if "time" in name else "≤ 1.5"
        row(f"A rule of {name}, {what}", "`Rule` step, time", ratio, target)


def run(details):
    domain = fs.Domain(unstructured(50_000))
    for degree in (1, 2):
        compare(f"degree {degree}", lambda rule, d=degree: flow(domain, rule, degree=d, dt=1e-3), 3)
    compare("with `epsilon`", lambda rule: flow(domain, rule, epsilon=0.1, dt=1e-3), 3)

    domain, options = fs.Domain(unstructured(10_000)), {"epsilon": 0.1, "directions": 32}
    compare("kinetic", lambda rule: fs.Kinetic(domain, rule, waves_start(), **options), 1)

    count, box = 10**6, fs.rectangle(10, 4, h=0.1, periodic="y")
    radius = math.sqrt(80 * 40 / (math.pi * count))
    options = {"count": count, "radius": radius, "epsilon": 0.15 * radius}
    team.resize(1)
    compare("particles", lambda rule: fs.Particles(box, rule, fs.Initial(theta=1), **options), 1)
