import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import ufl
from helpers import python

import fe_swarm as fs
from fe_swarm.compiling.compiler import target
from fe_swarm.compiling.pointwise import Program, symbol
from fe_swarm.domain.shapes import grid

START = fs.Initial(
    rho=lambda x: 1 + 0.3 * np.sin(3 * x[0]) + (x[1] > 0.52),
    omega=lambda x: [1 + 0 * x[0], np.sin(2 * x[0] + x[1]), 0.3 + x[0]][: len(x)],
)
SIDES = {"left": fs.Fixed(rho=lambda x, t: 1 + t + x[1]), "right": "open"}


def shuffled(cell):
    """An irregular mesh whose cells meet in every relative orientation."""
    random = np.random.default_rng(0)
    mesh = grid((1,) * (3 if cell == "tetrahedron" else 2), 0.34, cell)
    turns = [[0, 1, 2, 3], [1, 3, 0, 2], [3, 2, 1, 0], [0, 2, 1, 3]]
    cells = np.array(
        [
            c[turns[random.integers(4)]] if cell == "quadrilateral" else random.permutation(c)
            for c in mesh.cells
        ]
    )
    moved = replace(
        mesh, cells=cells, points=mesh.points + random.uniform(-0.03, 0.03, mesh.points.shape)
    )
    x = mesh.points[moved.corners(moved.exterior), 0]
    ends = {
        "left": moved.exterior[(x == 0).all(axis=1)],
        "right": moved.exterior[(x == 1).all(axis=1)],
    }
    return fs.Domain(moved.with_boundaries(ends))


def assert_backends_agree(domain, model, sides, **options):
    states = []
    for backend in ("fused", "ufl"):
        flow = fs.Macro(domain, model, START, sides, backend=backend, **options)
        flow.run(0.15)
        assert flow.backend == backend
        states.append(flow._inner.state()["q"])
    assert np.abs(states[0] - states[1]).max() <= 1e-11


@pytest.mark.long
@pytest.mark.parametrize("degree", [0, 1, 2, 3])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
def test_backends_agree_on_every_cell_degree_and_boundary(cell, degree):
    assert_backends_agree(shuffled(cell), fs.Vicsek(0.2), SIDES, degree=degree)


@pytest.mark.long
@pytest.mark.parametrize("degree", [0, 2])
def test_backends_agree_on_curved_cells(degree):
    assert_backends_agree(fs.annulus(1, 2, h=0.4), fs.Vicsek(0.2), {"inner": "open"}, degree=degree)


@pytest.mark.long
@pytest.mark.parametrize("flux", ["hll", "roe", "polynomial"])
def test_backends_agree_on_every_flux(flux):
    domain = fs.rectangle(1, 1, h=0.25, periodic="xy")
    model = fs.Vicsek(0.2, steering=[0.3, -1])
    assert_backends_agree(domain, model, None, flux=flux, eta=0.1 * (flux == "hll"))


@pytest.mark.long
def test_backends_agree_with_epsilon():
    steered = fs.Vicsek(0.3, steering=[0.1, -0.2])
    assert_backends_agree(shuffled("triangle"), steered, SIDES, epsilon=0.05)
    assert_backends_agree(shuffled("tetrahedron"), fs.Jump(0.3), SIDES, epsilon=0.05, degree=0)


class Own(fs.Vicsek):
    def pressure_law(self, rho, c):
        return (
            c.pressure * rho + ufl.conditional(rho > 1.5, (rho - 1.5) ** 2, 0) + ufl.tanh(rho) / 9
        )


@pytest.mark.long
def test_backends_agree_on_a_users_model():
    assert_backends_agree(shuffled("triangle"), Own(0.2), SIDES)


class Bessel(fs.Vicsek):
    def pressure_law(self, rho, c):
        return ufl.bessel_I(0, rho)


def test_a_pressure_that_is_not_elementary_is_refused():
    with pytest.raises(fs.InputError, match="Bessel"):
        fs.Macro(fs.rectangle(1, 1, h=0.5), Bessel(0.2), START)


@pytest.mark.long
def test_auto_says_when_it_cannot_use_the_fused_backend(monkeypatch):
    monkeypatch.setattr("fe_swarm.compiling.pointwise.Program.c", lambda *_: "#error no vectors")
    with pytest.warns(UserWarning, match="slower ufl backend"):
        assert fs.Macro(shuffled("triangle"), fs.Vicsek(0.2), START, SIDES).backend == "ufl"
    with pytest.raises(fs.RunError, match="no vectors"):
        fs.Macro(shuffled("triangle"), fs.Vicsek(0.2), START, SIDES, backend="fused")


def test_a_kernel_does_not_depend_on_how_many_were_made_before():
    def source():
        return Program(lambda a, b: ufl.sin(a) + ufl.sin(b), [(), ()]).c("f")

    usual, last = source(), 10 ** len(str(symbol().count() + 2)) - 1
    while symbol().count() < last - 1:
        pass
    assert source() == usual  # its inputs are now numbers 99 and 100, or the like


def test_a_new_noise_reuses_the_kernel(monkeypatch):
    sources = []
    real = fs.compiling.kernels.load_library
    monkeypatch.setattr(
        "fe_swarm.compiling.kernels.load_library", lambda s: sources.append(s) or real(s)
    )
    for noise in (0.2, 1.0):
        fs.Macro(fs.rectangle(1, 1, h=0.5), fs.Vicsek(noise), START)
    assert len(sources) == 2
    assert sources[0] == sources[1]


@pytest.mark.long
@pytest.mark.parametrize("degree", [1, 3])
def test_a_step_allocates_no_arrays(degree):
    flow = fs.Macro(fs.rectangle(1, 1, h=0.01), fs.Vicsek(0.2), START, degree=degree)
    flow.run(1e-4)
    tracemalloc.start()
    flow._inner.advance(1e-4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(flow._inner.space.cells)  # less than a byte for each cell


SCRIPT = """
import fe_swarm as fs
from fe_swarm.compiling.compiler import target
model = fs.SOH(0.9, 0.7, 0.2)
flow = fs.Macro(fs.rectangle(1, 1, h=0.2), model, fs.Initial(theta=1), backend="fused")
flow.run(0.5)
polarisation = flow.snapshot().diagnostics()["polarisation"]
if flow.domain.comm.rank == 0:
    print(polarisation, target().lanes)
"""


@pytest.mark.long
def test_ranks_and_different_cpus_share_a_cold_cache(tmp_path):
    cache = str(tmp_path / "cache")
    native = python("-c", SCRIPT, ranks=2, FE_SWARM_CACHE=cache).stdout.split()
    if target().lanes == 2:
        pytest.skip("this CPU has no wider vectors to switch off")
    older = python("-c", SCRIPT, FE_SWARM_CACHE=cache, CC="cc -mno-avx").stdout.split()
    assert older[1] == "2"
    assert float(older[0]) == pytest.approx(float(native[0]), abs=1e-11)
    assert len(list(tmp_path.glob("cache/*/kernel-*.so"))) == 4  # the stage and the team, twice
