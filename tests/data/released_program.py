"""A user's program for the first release. As a script, it prints its numbers as JSON."""

import json
from dataclasses import dataclass, replace

import numpy as np
import ufl

import fe_swarm as fs

K = np.pi / 5
POINTS = np.random.default_rng(0).uniform(0, 10, (4, 2))


@dataclass(frozen=True)
class Crowded(fs.Vicsek):
    packing: float
    source: float = 0.1

    def pressure_law(self, rho, c):
        return c.pressure * rho / (1 - rho / self.packing) + self.source * rho


class Slowing(fs.Vicsek):
    def flux(self, rho, omega, c):
        return tuple(ufl.exp(-rho / 5) * part for part in super().flux(rho, omega, c))


class Viscous(fs.Vicsek):
    def coefficients(self, dim=2):
        return replace(super().coefficients(dim), viscosity=0.1)


class Sampler(fs.Observer):
    every = 0.25

    def observe(self, snapshot):
        values = snapshot.sample(POINTS)
        self.numbers = [*values["rho"].tolist(), *values["omega"].ravel().tolist()]


def numbers(kind, model, **options):
    start = fs.Initial(
        lambda x: 1 + 0.3 * np.sin(K * x[0]) * np.cos(K * x[1]),
        lambda x: 1 + 0.4 * np.cos(K * x[0]),
    )
    level = kind(fs.rectangle(10, 10, h=0.5, periodic="xy"), model, start, **options)
    level.run(0.5, [sampler := Sampler()], progress=False)
    return sampler.numbers


STUDIES = {
    "vicsek": lambda: numbers(fs.Macro, fs.Vicsek(0.2, steering=[0.1, 0]), degree=2),
    "repulsion": lambda: numbers(fs.Macro, fs.Repulsion(0.2, mobility=0.5, alpha=1, k0=0.1)),
    "pressure_law": lambda: numbers(fs.Macro, Crowded(0.2, 4.0, 0.05)),
    "flux": lambda: numbers(fs.Macro, Slowing(0.2), flux="roe", eta=0.1),
    "coefficients": lambda: numbers(fs.Macro, Viscous(0.2), petsc={"pc_type": "sor"}),
    "kinetic": lambda: numbers(fs.Kinetic, fs.Vicsek(0.3), epsilon=0.1),
    "particles": lambda: numbers(fs.Particles, fs.Jump(0.3), count=5000, radius=1, epsilon=0.2),
}

if __name__ == "__main__":
    print(json.dumps({name: study() for name, study in STUDIES.items()}, indent=1))
