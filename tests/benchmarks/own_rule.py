"""A rule with every part active, against Vicsek's."""

import math

import ufl
from timing import fastest, flow, row, stepper, unstructured

import fe_swarm as fs
from fe_swarm.compiling import team

RULE = fs.Rule(
    turning=lambda a: ufl.sin(a) + 0.4 * ufl.sin(2 * a),
    noise=lambda rho: 0.3 + 0.2 / (1 + rho),
    speed=lambda rho: 0.7 + 0.3 / (1 + rho),
    spin=0.1,
)
MODELS = (fs.Vicsek(0.2), RULE)


def run(details):
    domain = fs.Domain(unstructured(100_000))  # walls pile the swarm up, so the fits are wide
    for degree in range(4):
        flows = [flow(domain, model, degree=degree) for model in MODELS]
        plain, own = fastest(*(stepper(level, 3) for level in flows), rounds=12)
        row(f"`Rule` step, degree {degree}", "Vicsek step, time", own / plain, "≤ 1.5")

    count, box = 10**6, fs.rectangle(10, 4, h=0.1, periodic="y")
    radius = math.sqrt(80 * 40 / (math.pi * count))
    options = {"count": count, "radius": radius, "epsilon": 0.15 * radius}
    swarms = [fs.Particles(box, model, fs.Initial(theta=1), **options) for model in MODELS]
    team.resize(1)
    plain, own = fastest(*(stepper(agents, 3) for agents in swarms))
    row("`Rule` step, particles", "Vicsek step, time", own / plain, "≤ 2")
