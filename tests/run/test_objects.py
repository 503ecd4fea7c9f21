"""Levels and snapshots as Python objects: what may be changed, copied and kept."""

import pickle

import dolfinx
import numpy as np
import pytest
from helpers import ROOT, python
from hypothesis import given
from hypothesis import strategies as st

import fe_swarm as fs
from fe_swarm.state.frame import Frame

SQUARE, VICSEK, START = fs.rectangle(1, 1, h=0.25), fs.Vicsek(0.2), fs.Initial(theta=0.3)
AGENTS = {"count": 200, "radius": 0.2, "epsilon": 0.1}


@pytest.mark.parametrize(
    ("level", "options"), [(fs.Macro, {}), (fs.Kinetic, {"epsilon": 1}), (fs.Particles, AGENTS)]
)
def test_what_cannot_take_effect_raises(level, options):
    run = level(SQUARE, VICSEK, START, **options)
    for name in (
        "model",
        "domain",
        "degree",
        "initial",
        "boundaries",
        "dt",
        "noise",
        "rho",
        *options,
    ):
        with pytest.raises(AttributeError):
            setattr(run, name, None)
    arrays = [run.rho.x.array, run.omega.x.array, run.omega.sub(0).x.array]
    arrays += [getattr(run, n) for n in ("positions", "headings", "angles") if hasattr(run, n)]
    for array in arrays:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 2
    with pytest.raises(fs.InputError, match="cannot change the run"):
        run.rho.interpolate(lambda x: x[0])
    run.rho.x.petsc_vec.scale(2)
    with pytest.raises(fs.InputError, match="writing to a level's rho"):
        run.run(0.1)
    assert run.time == 0


def test_reading_and_copying_a_levels_functions_still_works():
    flow = fs.Macro(SQUARE, VICSEK, fs.Initial(2, theta=0))
    flow.label, mine = "mine", flow.rho.copy()
    mine.x.array[:] += 1
    other = dolfinx.fem.Function(dolfinx.fem.functionspace(SQUARE.mesh, ("P", 1)))
    other.interpolate(flow.rho)
    assert (mine.x.array.mean(), other.x.array.mean()) == pytest.approx((3, 2))
    assert flow.rho.x.petsc_vec.max()[1] == pytest.approx(2)
    assert flow.omega.sub(0).collapse().x.array == pytest.approx(1)
    flow.run(0.1)
    assert flow.rho.x.petsc_vec.max()[1] == flow.snapshot().diagnostics()["rho_max"] > 2


@pytest.mark.parametrize(
    "law",
    [
        lambda t: np.exp(np.cos(t - 0.5) / 0.2),
        lambda t: np.exp(np.cos(t + 0.5) / 0.05),
        lambda t: 1 + np.cos(t) + 0.5 * np.sin(t),
        lambda t: np.exp(-((t - 0.3) ** 2)),
        lambda t: (t > -0.2) & (t < 1),
    ],
)
def test_a_jump_law_with_a_bias_is_refused(law):
    with pytest.raises(fs.InputError, match="must be even"):
        fs.Jump(law=law)


@pytest.mark.parametrize(
    "law", [lambda t: np.exp(-t), lambda t: np.pi - t, lambda t: t < 1, lambda t: 2 - np.sqrt(t)]
)
def test_a_jump_law_may_be_written_for_positive_angles_alone(law):
    assert fs.Jump(law=law).coefficients() == fs.Jump(law=lambda t: law(abs(t))).coefficients()


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(
    "domain",
    [
        fs.rectangle(1, 1, h=0.25, periodic="x"),
        fs.rectangle(1, 1, h=0.25, periodic="x", cell="quadrilateral"),
        fs.box(1, 1, 1, h=0.25, periodic="x"),
    ],
    ids=["triangles", "quadrilaterals", "tetrahedra"],
)
def test_a_sample_on_a_facet_is_the_mean_of_both_sides(domain, degree):
    """The lines run through vertices, along edges and over the periodic seam."""
    start = fs.Initial(lambda x: 1 + 2 * (x[0] > 0.5), theta=lambda x: (x[0] > 0.5) * np.pi / 2)
    snapshot = fs.Macro(domain, VICSEK, start, degree=degree).snapshot()
    for x, z in ((0.5, 0.5), (0.5, 0.3), (0, 1), (1, 0.25)):
        found = snapshot.sample(np.linspace([x, 0, z], [x, 1, z], 17)[:, : domain.dim])
        assert found["rho"] == pytest.approx(2)
        assert found["omega"][:, 1] / found["omega"][:, 0] == pytest.approx(3)


@given(st.integers(0, 10**6))
def test_a_sample_at_a_vertex_is_the_mean_over_a_small_circle(seed):
    domain, random = fs.disk(1, h=0.4), np.random.default_rng(seed)
    mesh = domain._inner.data
    rho = random.random((len(mesh.cells), 1))
    fields = {"rho": rho, "omega": np.ones((*rho.shape, 2)) / 2**0.5}
    snapshot = Frame(0, 0, mesh, domain.comm, np.arange(len(rho)), fields, rho, {})
    vertices = mesh.points[np.unique(mesh.vertices)]
    vertex = random.choice(vertices[np.hypot(*vertices.T) < 0.9])
    circle = 1e-4 * np.exp(2j * np.pi * (np.arange(1000) + 0.4) / 1000).view(float).reshape(-1, 2)
    around = snapshot.sample(vertex + circle)["rho"].mean()
    assert snapshot.sample(vertex)["rho"][0] == pytest.approx(around, abs=3e-3)


def test_domains_snapshots_and_their_starts_can_be_pickled():
    def copy(thing):
        return pickle.loads(pickle.dumps(thing))

    domain = fs.read_mesh(ROOT / "meshes" / "annulus.msh")
    agents = fs.Particles(domain, VICSEK, START, **AGENTS)
    snapshot = agents.snapshot()
    assert copy(snapshot).diagnostics() == snapshot.diagnostics()
    again = fs.Particles(copy(domain), VICSEK, copy(copy(snapshot).as_initial()), **AGENTS)
    assert np.array_equal(again.positions, agents.positions)


@pytest.mark.long
def test_a_part_of_a_snapshot_does_not_pass_for_the_whole(tmp_path):
    script = """
import pickle, sys, fe_swarm as fs
snapshot = fs.Macro(fs.disk(1, h=0.5), fs.Vicsek(0.2), fs.Initial(theta=0)).snapshot()
assert pickle.loads(pickle.dumps(snapshot)).diagnostics() == snapshot.diagnostics()
if snapshot._inner.comm.rank == 0:
    open(sys.argv[1], "wb").write(pickle.dumps(snapshot))
"""
    python("-c", script, tmp_path / "part", ranks=2)
    with pytest.raises(fs.InputError, match="rank 0 of 2"):
        pickle.loads((tmp_path / "part").read_bytes())


POOL = """
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
import fe_swarm as fs

def study(noise):
    agents = fs.Particles(fs.rectangle(1, 1, h=0.5), fs.Vicsek(noise), fs.Initial(theta=0),
                          count=2000, radius=0.2, epsilon=0.05)
    agents.run(0.5, progress=False)
    return agents.snapshot()

def summary(snapshots):
    return [snapshot.diagnostics() for snapshot in snapshots]

noises = [0.2, 0.3]
here = summary(map(study, noises))
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert summary(pool.map_async(study, noises).get(timeout=200)) == here
with ThreadPoolExecutor(2) as pool:
    assert summary(pool.map(study, noises)) == here
"""


@pytest.mark.long
def test_pools_work_after_a_particle_run():
    assert "PETSC" not in python("-c", POOL).stderr


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_keeping_too_many_levels_is_an_error_and_not_an_abort(ranks):
    script = """
from mpi4py import MPI
import fe_swarm as fs

def level():
    return fs.Macro(fs.rectangle(1, 1, h=0.5), fs.SOH(0.9, 0.7, 0.2, 0.02), fs.Initial(theta=0))

taken, kept = [MPI.COMM_WORLD.Dup() for _ in range(1800)], []  # MPICH has 2048
try:
    while len(kept) < 100:
        kept.append(level())
except fs.RunError as error:
    print(error)
kept.clear()
level().run(0.1)
"""
    assert "Keep snapshots instead" in python("-c", script, ranks=ranks).stdout


@pytest.mark.long
def test_levels_on_one_domain_take_no_communicators_of_their_own():
    script = """
from mpi4py import MPI
import fe_swarm as fs

domain, taken = fs.rectangle(1, 1, h=0.5), [MPI.COMM_WORLD.Dup() for _ in range(1890)]
kept = [fs.Macro(domain, fs.SOH(0.9, 0.7, 0.2, 0.02), fs.Initial(theta=0)) for _ in range(20)]
print(len(kept))
"""
    assert python("-c", script).stdout == "20\n"
