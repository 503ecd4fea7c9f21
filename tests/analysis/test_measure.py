"""`measure`, against swarms whose statistics are known."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import ufl
from helpers import cli, main, succeed, with_line
from scipy import signal, special

import fe_swarm as fs
from fe_swarm.analysis.measuring.order import statistics
from fe_swarm.analysis.measuring.series import error_of_mean
from fe_swarm.domain.locate import locate
from fe_swarm.domain.periodic import join
from fe_swarm.domain.shapes import grid
from fe_swarm.output.alone import StoredState, write_states
from fe_swarm.state.crowd import Crowd, start_of

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*independent ones"),
]


def torus(side=8.0, h=0.5):
    return fs.rectangle(side, side, h=h, periodic=["x", "y"])


def ell():
    corners = [(0, 0), (10, 0), (10, 4.9), (5.3, 4.9), (5.3, 10), (0, 10)]
    return fs.polygon(corners, holes=[{"points": [(2, 2), (3, 2.2), (3, 3), (2, 3)]}], h=0.4)


def skew_torus():
    mesh, shear = grid((8, 8), 0.5, "triangle"), np.array([[1, 0], [0.5, 0.8]])
    return fs.Domain(join(replace(mesh, points=mesh.points @ shear), 8 * shear))


def graded():
    mesh = grid((1, 1), 1 / 40, "quadrilateral")
    return fs.Domain(replace(mesh, points=8 * mesh.points**2))


def wedge():
    mesh = grid((4, 4, 4), 0.4, "tetrahedron")
    x, y, z = mesh.points.T
    return fs.Domain(replace(mesh, points=np.column_stack([x, y, z * (0.6 + 0.1 * x)])))


ARENAS = {
    "torus": torus,
    "ell": ell,
    "ring": lambda: fs.annulus(1, 4, h=0.3),
    "skew": skew_torus,
    "graded": graded,
    "wedge": wedge,
}


def scatter(domain, shape, random):
    """Independent points that are spread evenly over a domain."""
    mesh, count = domain._inner.data, np.prod(shape)
    x = random.uniform(mesh.points.min(axis=0), mesh.points.max(axis=0), (2 * count, mesh.dim))
    return x[locate(mesh, x)[0] >= 0][:count].reshape(*shape, mesh.dim)


def at_angles(theta):
    return np.stack([np.cos(theta), np.sin(theta)], axis=-1)


def stored(path, domain, x, omega, *, agents=True, times=None, numbers=None, **model):
    """A result of the particle level that has these agents, each of mass 1/2, in its snapshots."""
    mesh, states = domain._inner.data, []
    origin = {"level": "particles", "model": model, "settings": {"count": len(x[0])}}
    for i, time in enumerate(range(len(x)) if times is None else times):
        names = np.arange(len(x[i])) if numbers is None else numbers[i]
        crowd = Crowd(x[i], omega[i], names, 0.5)
        frame = replace(start_of(crowd, mesh), time=float(time), origin=origin)
        states.append(StoredState(frame, {}, crowd.agents() if agents else {}, None))
    write_states(path, states, True)
    return path


def at_start(path, level):
    level.run(1e-9, observers=fs.Save(path))
    return path


def spread(found, truth):
    """The root mean square of a curve's deviations from the truth, in its own errors."""
    return np.sqrt(np.mean(((found.value - truth) / found.error) ** 2))


# Scattered agents


@pytest.mark.parametrize("agents", [True, False], ids=["agents", "fields"])
@pytest.mark.parametrize(
    "arena", [a if a == "torus" else pytest.param(a, marks=pytest.mark.long) for a in ARENAS]
)
def test_scattered_agents_show_no_structure_in_any_arena(arena, agents, tmp_path):
    domain, random = ARENAS[arena](), np.random.default_rng(1)
    x = scatter(domain, (60, 1500), random)
    omega = random.normal(size=x.shape) + np.eye(domain.dim)[0]  # ordered, but independent
    omega /= np.linalg.norm(omega, axis=2, keepdims=True)
    folder = stored(tmp_path, domain, x, omega, agents=agents)

    boxes = fs.measure(folder, "fluctuations")
    assert abs(boxes.exponent - 0.5) < 3 * boxes.exponent_error < 0.08
    assert np.all(np.abs(boxes.deviation - np.sqrt(0.5 * boxes.mean)) < 3.5 * boxes.error)
    density = 0.5 * 1500 / domain._inner.data.measures.sum()
    assert boxes.mean == pytest.approx(density * boxes.side**domain.dim, rel=2e-3)
    waves = fs.measure(folder, "spectrum")
    assert spread(waves, 1) < 1.8
    level = np.average(waves.value, weights=waves.error**-2)
    assert level == pytest.approx(1, abs=0.03 if agents else 0.08)  # fields have only a few waves
    pairs = fs.measure(folder, "correlation")
    assert spread(pairs, 0) < 2 and pairs.length == 0
    assert abs(np.median(pairs.value)) < 0.4 / 1500  # −1/N, were the zero sum not allowed for


@pytest.mark.long
@pytest.mark.parametrize("arena", [torus, ell])
def test_agents_that_do_not_align_have_the_exponent_one_half(arena, tmp_path):
    swarm = fs.Particles(
        arena(),
        fs.Rule(turning=0, noise=0.5),
        fs.Initial(theta=0),
        count=1500,
        radius=0.3,
        epsilon=1,
    )
    saves = [fs.Save(tmp_path / str(keep), every=3, particles=keep) for keep in (True, False)]
    swarm.run(300, observers=saves)
    for save in saves:
        found = fs.measure(save.path, "fluctuations", start=30)
        assert abs(found.exponent - 0.5) < 3 * found.exponent_error < 0.08


@pytest.mark.parametrize("outline", [False, True], ids=["hull", "outline"])
def test_tracks_without_a_mesh_take_their_hull_or_their_outline(outline):
    domain = ell() if outline else fs.disk(3, h=1)
    tracks = fs.read_tracks(scatter(domain, (50, 800), np.random.default_rng(2)), fps=1)
    if outline:
        wkt = "POLYGON((0 0,10 0,10 4.9,5.3 4.9,5.3 10,0 10,0 0),(2 2,3 2.2,3 3,2 3,2 2))"
        with pytest.warns(UserWarning, match="stays in place"):  # the hull covers the notch
            assert fs.measure(tracks, "fluctuations").exponent > 0.6
        tracks = fs.Tracks(replace(tracks._inner, arena=wkt))
    found = fs.measure(tracks, "fluctuations")
    assert abs(found.exponent - 0.5) < 3 * found.exponent_error < 0.04
    assert spread(fs.measure(tracks, "spectrum"), 1) < 1.5


def test_no_box_reaches_across_a_barrier():
    mesh = with_line(grid((8, 4), 0.5, "triangle"), lambda x: x[0] % 1 == 0)._inner.data
    rooms = fs.Domain(mesh.with_barriers(mesh.inside["fence"]))
    tracks = fs.read_tracks(scatter(rooms, (5, 2000), np.random.default_rng(0)), fps=1)
    assert fs.measure(tracks, "fluctuations").side.max() > 1.9
    assert 0.7 < fs.measure(tracks.on(rooms), "fluctuations").side.max() <= 1


@pytest.mark.parametrize("agents", [True, False], ids=["agents", "fields"])
def test_clumps_of_four_agents_have_four_times_the_noise(agents, tmp_path):
    x = np.repeat(scatter(torus(), (40, 500), np.random.default_rng(3)), 4, axis=1)
    folder = stored(tmp_path, torus(), x, at_angles(0 * x[..., 0]), agents=agents)
    boxes, waves = fs.measure(folder, "fluctuations"), fs.measure(folder, "spectrum")
    assert np.all(np.abs(boxes.deviation - np.sqrt(4 * 0.5 * boxes.mean)) < 3 * boxes.error)
    assert np.average(waves.value, weights=waves.error**-2) == pytest.approx(4, rel=0.06)


# Known patterns


def test_a_wave_of_density_is_a_peak_of_known_height(tmp_path):
    k = 2 * np.pi / 8
    start = fs.Initial(lambda x: 2 + np.sin(2 * k * x[0]), theta=0)
    flow = fs.Macro(torus(), fs.Vicsek(0.2), start, degree=2)
    found = fs.measure(at_start(tmp_path, flow), "spectrum")
    peak = found.value.argmax()
    assert found.wavenumber[peak] == pytest.approx(2 * k)
    # The mass times (amplitude / 2)², in two of the four waves of that length.
    assert found.value[peak] == pytest.approx(128 * 0.25**2 / 2, rel=0.005)
    assert np.delete(found.value, peak).max() < 1e-4
    assert fs.measure(tmp_path, "fluctuations").exponent > 0.8


def test_a_wave_among_agents_stands_on_their_noise():
    random, k = np.random.default_rng(4), 2 * np.pi / 8
    x = random.uniform(0, 8, (20, 8000, 2))
    kept = random.uniform(0, 1.5, x.shape[:2]) < 1 + 0.5 * np.cos(k * x[..., 1])
    tracks = fs.read_tracks(np.where(kept[..., None], x, np.nan), fps=1).on(torus())
    found = fs.measure(tracks, "spectrum")
    assert found.wavenumber[0] == pytest.approx(k)
    assert found.value[0] == pytest.approx(1 + kept.sum() / 20 * 0.25**2 / 2, rel=0.04)


def test_a_turning_heading_has_a_bessel_function_as_its_correlation(tmp_path):
    k = 2 * np.pi / 4
    flow = fs.Macro(torus(), fs.Vicsek(0.2), fs.Initial(theta=lambda x: k * x[0]), degree=2)
    found = fs.measure(at_start(tmp_path, flow), "correlation")
    assert found.value == pytest.approx(special.j0(k * found.distance), abs=0.01)
    assert found.length == pytest.approx(2.4048 / k, rel=0.01)


@pytest.mark.parametrize("arena", ["torus", "skew", "disk", "cube"])
def test_agents_with_a_turning_heading_have_it_too(arena, tmp_path):
    domain = {
        "disk": lambda: fs.disk(8, h=2),
        "cube": lambda: fs.box(4, 4, 4, h=1, periodic=["x", "y", "z"]),
    }.get(arena, ARENAS.get(arena))()
    k = 2 * np.pi / (3.2 if arena == "skew" else 4)
    x = scatter(domain, (3, 5000), np.random.default_rng(5))
    omega = np.pad(at_angles(k * x[..., 1]), [(0, 0), (0, 0), (0, domain.dim - 2)])
    found = fs.measure(stored(tmp_path, domain, x, omega), "correlation")
    r, near = found.distance, found.distance < 3
    exact = np.sinc(k * r / np.pi) if arena == "cube" else special.j0(k * r)
    assert found.value[near] == pytest.approx(exact[near], abs=0.025)


def test_the_fields_of_agents_give_the_correlation_beyond_a_few_cells(tmp_path):
    x, k = scatter(torus(), (3, 5000), np.random.default_rng(5)), 2 * np.pi / 8
    folder = stored(tmp_path, torus(h=0.2), x, at_angles(k * x[..., 0]), agents=False)
    found = fs.measure(folder, "correlation")
    assert found.distance[0] > 0.6
    assert found.value == pytest.approx(special.j0(k * found.distance), abs=0.02)


def test_a_small_group_has_a_length_although_its_pairs_are_few(tmp_path):
    random, k = np.random.default_rng(11), 2 * np.pi / 4
    x = scatter(torus(), (150, 12), random)
    theta = k * x[..., 0] + random.normal(0, 0.7, x.shape[:2])
    found = fs.measure(stored(tmp_path, torus(h=2), x, at_angles(theta)), "correlation")
    assert abs(found.length - 2.4048 / k) < 3 * found.length_error < 0.4


def test_a_slope_that_changes_is_no_exponent():
    random = np.random.default_rng(12)
    x = np.repeat(scatter(torus(), (20, 100), random), 200, axis=1)
    x = random.permutation(x + random.normal(0, 0.2, x.shape), axis=1) % 8
    tracks = fs.read_tracks(x, fps=1).on(torus(h=2))
    with pytest.warns(UserWarning, match="no power law"):
        fs.measure(tracks, "fluctuations")


def test_a_uniform_flow_has_no_length_and_no_exponent(tmp_path):
    at_start(tmp_path, fs.Macro(fs.disk(1, h=0.3), fs.Vicsek(0.2, speed=1e-9), fs.Initial(theta=1)))
    assert np.isnan(fs.measure(tmp_path, "correlation").value).all()
    assert np.isnan(fs.measure(tmp_path, "fluctuations").exponent)
    assert fs.measure(tmp_path, "spectrum").value.max() < 1e-20


# Order


@pytest.mark.parametrize("level", ["macro", "macro in 3D", "kinetic"])
def test_an_equilibrium_has_the_orders_of_von_mises(level, tmp_path):
    model, kappa = fs.Vicsek(0.4), 2.5
    if level == "macro in 3D":
        cube = fs.box(3, 3, 3, h=1, periodic=["x", "y", "z"])
        flow = fs.Macro(cube, model, fs.Initial(omega=[1, 2, 2]))
        polar = 1 / np.tanh(kappa) - 1 / kappa
        nematic = 1 - 3 * polar / kappa
    else:
        kind, more = (fs.Macro, {}) if level == "macro" else (fs.Kinetic, {"epsilon": 0.1})
        flow = kind(torus(h=2), model, fs.Initial(theta=0.7), **more)
        polar, nematic = special.iv([1, 2], kappa) / special.i0(kappa)
    found = fs.measure(at_start(tmp_path, flow), "order")
    assert found.polar == pytest.approx(polar, abs=1e-4)
    assert found.nematic == pytest.approx(nematic, abs=1e-4)


def test_a_nematic_rule_is_measured_by_its_axis(tmp_path):
    random, k = np.random.default_rng(6), 2 * np.pi / 8
    x = scatter(torus(), (3, 4000), random)
    theta = 0.5 * k * x[..., 0] + np.pi * random.integers(2, size=x.shape[:2])
    folder = stored(tmp_path / "a", torus(), x, at_angles(theta), alignment="nematic")
    found = fs.measure(folder, "correlation")
    assert found.of == "axis" and "axis" in str(found)
    assert found.value == pytest.approx(special.j0(k * found.distance), abs=0.03)

    theta = random.choice([0.3, -0.3, np.pi + 0.3, np.pi - 0.3], x.shape[:2])
    folder = stored(tmp_path / "b", torus(), x, at_angles(theta), alignment="nematic")
    found = fs.measure(folder, "order")
    assert found.of == "nematic" and found.polar.max() < 0.05
    assert found.mean == pytest.approx(np.cos(0.6), abs=1e-3)


def test_a_nematic_rule_without_agents_is_measured_by_its_director(tmp_path):
    k, flow = 2 * np.pi / 8, fs.Macro(torus(h=0.25), fs.Vicsek(0.2), fs.Initial(theta=0))
    frame = flow.snapshot()._inner
    x = frame.mesh.map(frame.mesh.element.points, frame.cells)[..., 0]
    signs = np.random.default_rng(0).choice([-1, 1], (*x.shape, 1))
    more = {"director": signs * at_angles(k * x / 2), "nematic": 0 * x + 0.6}
    origin = {**frame.origin, "model": {"alignment": "nematic"}}
    frame = replace(frame, fields={**frame.fields, **more}, origin=origin)
    write_states(tmp_path, [StoredState(frame, {"nematic": 0.125}, {}, None)], True)
    found = fs.measure(tmp_path, "correlation")
    assert found.value == pytest.approx(special.j0(k * found.distance), abs=0.01)
    assert fs.measure(tmp_path, "order").mean == 0.125  # the record has the last word


def test_an_ensemble_is_measured_by_its_first_run_or_says_that_it_is_not(tmp_path):
    model, start = fs.Vicsek(20.0), fs.Initial(theta=0)
    swarm = fs.Particles(torus(), model, start, count=300, radius=0.3, epsilon=20, runs=4)
    saves = [fs.Save(tmp_path / str(keep), every=2, particles=keep) for keep in (True, False)]
    swarm.run(30, observers=saves)
    first = fs.measure(saves[0].path, "order")
    assert first.polar[-1] == pytest.approx(np.linalg.norm(swarm.headings.mean(axis=0)))
    with pytest.warns(UserWarning, match="mean of 4 runs"):
        mean, waves = (fs.measure(saves[1].path, what, start=5) for what in ("order", "spectrum"))
    assert np.isnan([mean.susceptibility, mean.binder]).all()
    assert waves.value.mean() == pytest.approx(1, abs=0.25)


def test_the_cumulants_of_known_distributions():
    random = np.random.default_rng(7)
    for dim, binder in ((1, 0), (2, 1 / 3), (3, 4 / 9)):  # the lengths of Gaussian vectors
        found = statistics(np.linalg.norm(random.normal(size=(40_000, dim)), axis=1), 1)
        assert abs(found["binder"] - binder) < 3 * found["binder_error"] < 0.03
    found = statistics(random.normal(0.8, 0.01, 40_000), 500)
    assert abs(found["susceptibility"] - 0.05) < 3 * found["susceptibility_error"] < 0.002
    assert found["binder"] == pytest.approx(2 / 3, abs=1e-3)


def test_independent_headings_have_rayleigh_statistics():
    steps = at_angles(np.random.default_rng(8).uniform(0, 2 * np.pi, (1500, 100)))
    # Each pair of steps is straight, so the centred difference between them is that heading.
    x = np.cumsum(np.repeat(steps, 2, axis=0), axis=0)
    found = fs.measure(fs.read_tracks(x, fps=1), "order")
    assert abs(found.mean - np.sqrt(np.pi / 400)) < 3 * found.error < 0.005
    assert abs(found.susceptibility - (1 - np.pi / 4)) < 3 * found.susceptibility_error < 0.03
    assert abs(found.binder - 1 / 3) < 3 * found.binder_error < 0.06


@pytest.mark.parametrize(("memory", "count"), [(0, 100), (0.8, 200), (0.95, 400)])
def test_errors_cover_the_truth_of_a_correlated_series(memory, count):
    noise = np.random.default_rng(9).normal(size=(count + 200, 2000))
    series = signal.lfilter([1], [1, -memory], noise, axis=0)[200:]
    misses = np.abs(series.mean(axis=0)) / error_of_mean(series)
    assert 0.62 < np.mean(misses < 1) < 0.76
    assert 0.91 < np.mean(misses < 2) < 0.98


def test_a_drifting_order_is_warned_of():
    angles = np.linspace(2, 0.1, 50)[:, None] * np.linspace(-1, 1, 20)
    with pytest.warns(UserWarning, match="independent ones"):
        fs.measure(fs.read_tracks(np.cumsum(at_angles(angles), axis=0), fps=1), "order")


# Displacement


@pytest.mark.long
@pytest.mark.parametrize("dim", [2, 3])
def test_free_agents_spread_as_active_brownian_particles(dim, tmp_path):
    box = (fs.rectangle if dim == 2 else fs.box)(*[1.2] * dim, h=0.4, periodic=list("xyz"[:dim]))
    model, start = fs.Rule(turning=0, noise=0.25), fs.Initial(omega=np.eye(dim)[0])
    swarm = fs.Particles(box, model, start, count=600, radius=0.1, epsilon=0.5, dt=0.05)
    swarm.run(40.2, observers=fs.Save(tmp_path, every=0.5, particles=True))  # it ends unevenly
    found, rate = fs.measure(tmp_path, "displacement"), (dim - 1) * 0.25 / 0.5
    exact = 2 * (rate * found.lag + np.expm1(-rate * found.lag)) / rate**2
    assert found.value[-1] > 20 * 1.2**2
    assert np.all(np.abs(found.value - exact) < 3 * found.error + 2e-3 * exact)
    assert np.all(found.error < 0.04 * exact)


def test_a_speed_that_rises_is_noticed_before_paths_are_unwrapped(tmp_path):
    """Later they fly 9 between snapshots, which looks like 1."""
    rule = fs.Rule(noise=0.02, speed=lambda *, t: ufl.min_value(0.1 + 10 * t, 3))
    swarm = fs.Particles(torus(h=2), rule, fs.Initial(theta=0), count=300, epsilon=0.5, radius=1)
    swarm.run(9, fs.Save(tmp_path, every=3, particles=True), progress=False)
    with pytest.raises(fs.InputError, match="cannot be unwrapped"):
        fs.measure(tmp_path, "displacement")


def flights(times, count=50):
    """Agents that fly straight at the speed 1, unwrapped, and their headings."""
    random = np.random.default_rng(10)
    omega = at_angles(random.uniform(0, 7, count)) + 0 * times[:, None, None]
    return random.uniform(0, 8, (count, 2)) + times[:, None, None] * omega, omega


def test_agents_may_come_and_go_at_uneven_times(tmp_path):
    times = np.array([0, 1, 2, 3, 4, 5, 7, 9, 11, 13, 15, 15.3])
    x, omega = flights(times)
    rows = [np.random.default_rng(i).permutation(np.arange(i, 38 + i)) for i in range(len(times))]
    x, omega = ([each[r] for each, r in zip(v, rows, strict=True)] for v in (x % 8, omega))
    folder = stored(tmp_path, torus(), x, omega, times=times, numbers=rows, speed=1.0)
    found = fs.measure(folder, "displacement")
    assert found.lag.max() > 5 and found.value == pytest.approx(found.lag**2)


@pytest.mark.parametrize("periodic", [False, True])
def test_tracks_may_have_gaps(periodic):
    x = flights(np.arange(100) / 4)[0]
    x[np.random.default_rng(0).random(x.shape[:2]) < 0.2] = np.nan
    x[30:60, :5] = np.nan  # for long enough to go round
    tracks = fs.read_tracks(x % 8, fps=4).on(torus()) if periodic else fs.read_tracks(x, fps=4)
    found = fs.measure(tracks, "displacement")
    assert found.lag[-1] == 12.5 and found.value == pytest.approx(found.lag**2)


def test_a_slip_of_the_tracker_is_no_displacement():
    x = flights(np.arange(40) / 4)[0]
    x[20, 3] = 100
    with pytest.warns(UserWarning, match="2 sudden jumps"):
        found = fs.measure(fs.read_tracks(x, fps=4), "displacement")
    assert found.value == pytest.approx(found.lag**2)


@pytest.mark.parametrize("every", [5, 7.5])
def test_snapshots_too_far_apart_to_unwrap_are_refused(every, tmp_path):
    times = every * np.arange(4.0)
    x, omega = flights(times)
    if every == 7.5:  # a flock that seems to creep backwards
        omega = 0 * omega + [1, 0]
        x = x[0] + times[:, None, None] * omega
    with pytest.raises(fs.InputError, match="less than 4 apart"):
        fs.measure(stored(tmp_path, torus(), x % 8, omega, times=times, speed=1.0), "displacement")
    if every == 5:  # tracks know no speed, so only long steps can tell
        with pytest.raises(fs.InputError, match="frame rate"):
            fs.measure(fs.read_tracks(tmp_path), "displacement")


# The command

KEYS = {
    "order": "time polar nematic mean error susceptibility binder binder_error",
    "correlation": "distance value error length length_error",
    "fluctuations": "mean deviation error exponent exponent_error",
    "spectrum": "wavenumber value error",
    "displacement": "lag value error",
}


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    """A file of tracks in centimetres at 4 frames a second, and the same as a result."""
    folder, x = tmp_path_factory.mktemp("film"), flights(np.arange(12) / 4, 300)[0]
    np.save(folder / "film.npy", 100 * x)
    fs.read_tracks(x, fps=4).on(torus()).save(folder / "seen")
    return folder


@pytest.mark.parametrize("what", KEYS)
def test_the_command_prints_and_draws(what, film, tmp_path):
    figure = tmp_path / "figure.png"
    found = strict_json(succeed("measure", film / "seen", what, "--json", "--plot", figure))
    assert set(KEYS[what].split()) <= set(found)
    assert figure.stat().st_size > 5000
    assert KEYS[what].split()[0] in succeed("measure", film / "seen", what)
    if what != "displacement":
        last = strict_json(succeed("measure", film / "seen", what, "--json", "--from", 2.75))
        assert last["snapshots"] == 1 and set(np.ravel(last["error"])) == {None}


def test_the_command_reads_a_file_of_tracks(film):
    options = ("--fps", 4, "--scale", 0.01, "--from", 1, "--json")
    found = strict_json(succeed("measure", film / "film.npy", "displacement", *options))
    assert found["lag"] == [0.25, 0.5, 0.75, 1]
    assert found["value"] == pytest.approx(np.square(found["lag"]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("seen spectra", "did you mean 'spectrum'"),
        ("seen order --from 3", "last snapshot is at t = 2.75"),
        ("seen order --from nan", "finite"),
        ("seen displacement --from 2.75", "two snapshots"),
        ("seen order --fps 3", "--fps is for a file"),
        ("nowhere order", "not a result folder"),
        ("film.npy order", "fps"),
    ],
)
def test_bad_input_is_refused(arguments, message, film, monkeypatch):
    monkeypatch.chdir(film)
    code, _, err = main("measure", *arguments.split())
    assert code == 2 and message in err


def test_what_has_no_agents_has_no_displacement(tmp_path):
    x, omega = flights(np.arange(3.0))
    fields = stored(tmp_path / "fields", torus(h=2), x % 8, omega, agents=False)
    flow = fs.Macro(torus(h=2), fs.Vicsek(0.2), fs.Initial(theta=0))
    for folder in (fields, at_start(tmp_path / "macro", flow)):
        with pytest.raises(fs.InputError, match="particles = true"):
            fs.measure(folder, "displacement")
    with pytest.raises(fs.InputError, match="finer mesh"):
        fs.measure(fields, "fluctuations")
    with pytest.raises(fs.InputError, match="needs a result or tracks"):
        fs.measure(flow, "order")
    with warnings.catch_warnings(action="ignore"):
        found = fs.measure(fields, "order")
    assert np.isnan(found.nematic).all() and "nematic" in found.notes[0]


@pytest.mark.long
def test_the_command_prints_once_under_mpi(film):
    arguments = ("measure", film / "seen", "spectrum", "--json")
    assert json.loads(cli(*arguments, ranks=2, timeout=60).stdout) == json.loads(
        succeed(*arguments)
    )
