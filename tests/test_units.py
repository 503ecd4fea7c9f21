"""Every model gives the same answer in SI units as rescaled."""

import numpy as np
import pytest
import rules
import ufl

import fe_swarm as fs

pytestmark = pytest.mark.long

# Bacteria: 50 µm, 2 s, and 10¹⁰ to a square metre.
SI, PLAIN = (5e-5, 2.0, 1e10), (1.0, 1.0, 1.0)


def model(name, length, time, density):
    speed, area_rate = length / time, length**2 / time
    common = {"speed": 0.8 * speed, "steering": [0.3 / time, 0.1 / time]}
    common["potential"] = lambda x: 0.2 * speed * (x[0] / length) ** 2
    push = {"mobility": 0.05 * area_rate / density, "alpha": 1 / length, "k0": 0.02 * area_rate}
    turning, noise, slowing = rules.parts(ufl).values()
    rule = common | {
        "turning": lambda a, rho: turning(a, rho / density),
        "noise": lambda rho: noise(rho / density),
        "speed": lambda rho: speed * slowing(rho / density),
        "spin": 0.3 / time,
    }
    return {
        "vicsek": lambda: fs.Vicsek(0.2, **common),
        "repulsion": lambda: fs.Repulsion(0.2, **common, **push),
        "dlmp": lambda: fs.DLMP(0.2, f0=1, k0=0.02 * area_rate, **common),
        "ptwa": lambda: fs.PTWA(1, 0.5, **common),
        "jump": lambda: fs.Jump(0.2, **common),
        "soh": lambda: fs.SOH(0.9, 0.7, 0.2, 0.02 * area_rate, **common),
        "rule": lambda: fs.Rule(**rule),
        "repelling rule": lambda: fs.Rule(**rule, **push),
    }[name]()


def answer(name, level, length, time, density):
    options = {
        fs.Macro: {},
        fs.Kinetic: {"epsilon": 0.1 * time},
        fs.Particles: {"epsilon": 0.1 * time, "count": 2000, "radius": 0.17 * length},
    }[level]
    start = fs.Initial(lambda x: density * (1 + 0.3 * np.sin(3 * x[0] / length)), theta=0.5)
    domain = fs.rectangle(2 * length, length, h=0.21 * length)
    swarm = level(domain, model(name, length, time, density), start, {"right": "open"}, **options)
    swarm.run(0.31 * time)
    values = swarm.snapshot().sample(length * np.random.default_rng(0).random((40, 2)) * [2, 1])
    return np.column_stack([values["rho"], values["flux"] * time / length]) / density


@pytest.mark.parametrize(
    ("name", "level"),
    [
        *((name, fs.Macro) for name in ("dlmp", "soh")),
        *(
            (n, level)
            for n in ("repulsion", "ptwa", "repelling rule")
            for level in (fs.Macro, fs.Particles)
        ),
        *(
            (n, level)
            for n in ("vicsek", "jump", "rule")
            for level in (fs.Macro, fs.Kinetic, fs.Particles)
        ),
    ],
)
def test_si_units_give_the_same_answer(name, level):
    assert answer(name, level, *SI) == pytest.approx(answer(name, level, *PLAIN), abs=1e-6)
