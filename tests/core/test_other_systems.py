"""Systems other than a swarm's, through the same discretisation and integrator."""

from dataclasses import dataclass, replace
from typing import ClassVar
from unittest import mock

import numpy as np
import pytest
import ufl
from helpers import orders, python
from scipy.spatial.transform import Rotation
from shallow_water import ShallowWater

import fe_swarm as fs
from fe_swarm.dg import tiers
from fe_swarm.dg.discretisation import discretise
from fe_swarm.equations import DENSITY, SCALAR, VECTOR, Diffusion, PorousDiffusion, System, programs
from fe_swarm.stepping.integrator import Integrator

WATER = ShallowWater(gravity=1.0, fading=0.5)


def solved(system, scheme, start, until, dt=1, **options):
    flow = Integrator(system, scheme, dt=dt, **options)
    flow.start([scheme.project(start)])
    flow.run(until)
    return next(flow.read())


def pool(cells):
    """A square with a band of cells that are six times thinner, which the vortex crosses."""
    mesh = fs.rectangle(6, 6, h=6 / cells)._inner.data
    points = mesh.points.copy()
    points[:, 0] = np.interp(points[:, 0], [0, 3, 3.5, 6], [0, 3, 3 + 0.5 / 6, 6])
    return fs.Domain(replace(mesh, points=points))


def vortex(cells, degree, **options):
    with mock.patch.multiple(tiers, _OVERHEAD=0, _WORTH=1.01):
        scheme = discretise(WATER, pool(cells), degree, {"default": WATER.vortex})
    return scheme, solved(WATER, scheme, WATER.vortex, 0.5, **options)


def vortex_errors(degree, sizes, **options):
    found = []
    for cells in sizes:
        scheme, q = vortex(cells, degree, **options)
        assert len(scheme.tiers) > 1
        found.append(scheme.errors(q, WATER.vortex, 0.5))
    return np.array(found)


@pytest.mark.parametrize(
    "degree", [1, *(pytest.param(degree, marks=pytest.mark.long) for degree in (0, 2, 3))]
)
def test_shallow_water_converges_with_local_steps(degree):
    sizes = (96, 192) if degree == 0 else (48, 96)
    assert orders(vortex_errors(degree, sizes)).min() >= degree + 0.7


@pytest.mark.long
@pytest.mark.parametrize("backend", ["fused", "ufl"])
def test_it_does_on_two_ranks_and_with_either_backend(backend):
    script = f"""
from core.test_other_systems import vortex_errors
found = vortex_errors(1, (24, 48), backend={backend!r})
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    print(*found.ravel())
"""
    found = np.array(python("-c", script, ranks=2).stdout.split(), dtype=float).reshape(2, -1)
    assert orders(found).min() >= 1.7
    assert found == pytest.approx(vortex_errors(1, (24, 48)), rel=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("flux", ["rusanov", "hll", "roe", "polynomial"])
def test_a_dam_breaks_as_stoker_says_and_keeps_its_water(flux):
    def dam(x, t):
        return {"depth": 1.0 + (x[0] < 5), "discharge": (0, 0), "dye": x[0] < 5}

    scheme = discretise(WATER, fs.rectangle(10, 0.2, h=0.05), 1, flux=flux)
    q, x = solved(WATER, scheme, dam, 2), scheme.space.coordinates()[..., 0]
    # The depth h between the waves solves 2(√2 − √h) = (h − 1) sqrt((h + 1)/(2h)).
    assert np.abs(q[(x > 4) & (x < 7), 0] - 1.453841).mean() < 0.005 * 0.453841
    assert scheme.space.total(scheme.space.means(q)[:, 0]) == pytest.approx(3, rel=1e-12)


@dataclass(frozen=True)
class Smoke(System):
    """It is carried by a given wind, and diffuses."""

    unknowns: ClassVar = {"smoke": SCALAR}
    given: ClassVar = {"wind": VECTOR}

    diffusivity: float

    def flux(self, q):
        return {"smoke": q.smoke * q.wind}

    def wave_speed(self, q, n):
        return abs(ufl.dot(q.wind, n))

    def diffusion(self, q):
        return {"smoke": Diffusion(self.diffusivity)}

    def puff(self, x, t):
        """An exact solution in the `whirl`."""
        angle, spread = t + t**2 / 2, 0.1 + 4 * self.diffusivity * t
        square = (x[0] - 0.3 * np.cos(angle)) ** 2 + (x[1] - 0.3 * np.sin(angle)) ** 2
        return {"smoke": 1 + np.exp(-square / spread) * 0.1 / spread}


def whirl(x, t):
    return {"wind": (1 + t) * np.array([-x[1], x[0], *(0 * x[2:])])}


def smoke_errors(sizes, backend):
    smoke, found = Smoke(0.02), []
    for h in sizes:
        scheme = discretise(
            smoke, fs.disk(1, h=h), 1, {"default": smoke.puff}, whirl, limiter=False
        )
        q = solved(smoke, scheme, smoke.puff, 0.5, backend=backend)
        found.append(scheme.errors(q, smoke.puff, 0.5)[0])
    return found


@pytest.mark.long
def test_given_fields_and_diffusion_converge_on_two_ranks_and_with_either_backend():
    found = smoke_errors((0.1, 0.05), "fused")
    assert orders(found).min() >= 1.7
    assert smoke_errors([0.1], "ufl")[0] == pytest.approx(found[0], rel=1e-8)
    script = """
from core.test_other_systems import smoke_errors
found = smoke_errors([0.1], "fused")
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    print(*found)
"""
    in_parallel = float(python("-c", script, ranks=2).stdout)
    assert in_parallel == pytest.approx(found[0], rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("backend", ["fused", "ufl"])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_plane_that_is_turned_in_space_gives_the_same_answer(cell, backend):
    """Its cells have two dimensions, and its vectors three."""
    smoke, flat = Smoke(0.02), fs.disk(1, h=0.2, cell=cell)
    turn, mesh = Rotation.from_rotvec([0.4, -0.7, 0.2]).as_matrix()[:, :2], flat._inner.data
    tilted = fs.Domain(replace(mesh, points=mesh.points @ turn.T))

    def puff(x, t):
        return smoke.puff(np.tensordot(turn.T, x, 1), t)

    def wind(x, t):
        return {"wind": np.tensordot(turn, whirl(np.tensordot(turn.T, x, 1), t)["wind"], 1)}

    found = []
    for domain, start, given in ((flat, smoke.puff, whirl), (tilted, puff, wind)):
        scheme = discretise(smoke, domain, 2, {"default": start}, given)
        q = solved(smoke, scheme, start, 0.1, dt=0.002, backend=backend)
        found.append(q[np.argsort(scheme.space.cells)])
    assert found[1] == pytest.approx(found[0], abs=1e-9)


@dataclass(frozen=True)
class Two(System):
    """Two densities that stream against each other, of which the second repels itself."""

    unknowns: ClassVar = {"tracer": SCALAR, "a": DENSITY, "b": DENSITY}

    speed: float
    repulsion: float

    def flux(self, q):
        along = self.speed * ufl.as_vector([1, 0])
        return {"a": q.a * along, "b": -q.b * along, "tracer": -q.tracer * along}

    def wave_speed(self, q, n):
        return self.speed * abs(n[0]) + 1e-9

    def diffusion(self, q):
        share = q.tracer * q.b / (q.b**2 + 1e-30)
        return {"b": PorousDiffusion(self.repulsion, {"tracer": share})}


@pytest.mark.long
def test_each_density_stays_positive_and_has_its_own_balance():
    def blobs(x, t):
        return {"a": abs(x[0] - 0.7) < 0.2, "b": 2.0 * (x[0] < 0.4), "tracer": 0}

    scheme = discretise(Two(1.0, 0.05), fs.rectangle(1, 0.2, h=0.05), 1, {"default": "exit"})
    flow, space, t, left = Integrator(Two(1.0, 0.05), scheme), scheme.space, 0.0, np.zeros(2)
    flow.start([scheme.project(blobs)])
    before = space.measures @ space.means(next(flow.read()))[:, 1:]
    while t < 0.3:
        flow.accept(step := flow.attempt(t, flow.longest_step(t)))
        t, left = t + step.dt, left + step.mass.left.sum(axis=0)
    q = next(flow.read())
    assert q[..., 1:].min() >= 0
    assert (left > 0.2 * before).all()
    assert space.measures @ space.means(q)[:, 1:] + left == pytest.approx(before, rel=1e-12)


def test_other_parameters_lower_nothing_anew():
    domain = fs.rectangle(1, 1, h=0.5)

    def build(value):
        system = ShallowWater(value, value)
        Integrator(system, discretise(system, domain, 1))
        fs.Macro(domain, fs.Vicsek(value, speed=value), fs.Initial(theta=value)).run(0.1)

    build(0.2)
    with mock.patch.object(programs, "Program", side_effect=AssertionError):
        build(0.3)


def test_a_users_flux_is_not_taken_for_another():
    @dataclass(frozen=True)
    class Stiff(fs.Vicsek):
        factor: float = 1.0

        def pressure_law(self, rho, c):
            return self.factor * c.pressure * rho

    domain, c = fs.rectangle(1, 1, h=0.5), fs.Vicsek(0.2).coefficients()
    start = fs.Initial(lambda x: 1 + x[0], theta=1)
    models = Stiff(0.2), Stiff(0.2, factor=3.0), fs.SOH(c.c1, c.c2, 0.6)
    flows = [fs.Macro(domain, model, start, limiter=False) for model in models]
    for flow in flows:
        flow.run(0.2)
    assert fs.compare(flows[1], flows[2]).rho < 1e-12 < 1e-3 < fs.compare(*flows[:2]).rho
