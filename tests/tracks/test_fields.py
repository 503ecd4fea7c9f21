"""Tracks as a source and as a start, and agents that are given."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, cli, main, sets, succeed
from hypothesis import given
from hypothesis import strategies as st

import fe_swarm as fs

MODEL = fs.Vicsek(0.2)
pytestmark = pytest.mark.filterwarnings("ignore::fe_swarm.errors.DriftWarning")


def stream(count=4000, dim=2, frames=11):
    """Over the unit box, at the velocity 0.3 along x and 0.4 along y, at 10 frames a second."""
    start = np.random.default_rng(0).random((count, dim))
    return start + np.arange(frames)[:, None, None] * [0.03, 0.04, 0.01][:dim]


@pytest.mark.parametrize("arena", ["ring", "quadrilaterals", "room-v41.msh", "hall-v41.msh"])
@given(seed=st.integers(0, 1000), mass=st.floats(0.1, 10))
def test_the_fields_hold_the_mass_and_momentum_of_those_inside(arena, seed, mass):
    domain = {
        "ring": lambda: fs.annulus(0.3, 0.9, h=0.3),
        "quadrilaterals": lambda: fs.rectangle(1, 1, h=0.3, cell="quadrilateral"),
    }.get(arena, lambda: fs.read_mesh(DATA / "meshes" / arena))()
    random = np.random.default_rng(seed)
    x = random.uniform(0.4, 0.55, (20, domain.dim))
    x[:3] += 50
    with pytest.warns(UserWarning, match="6 of the 40 tracked positions are outside"):
        tracks = fs.read_tracks([x, x + 0.01], fps=1, mass=mass).on(domain)
    found = tracks.snapshot(0).diagnostics()
    assert (found["mass"], found["polarisation"]) == pytest.approx((17 * mass, 1))
    assert tracks.summary["outside"] == pytest.approx(0.15)


@pytest.mark.long
def test_a_uniform_stream_has_its_density_flux_and_counting_noise():
    box = fs.rectangle(1, 1, h=0.125, periodic="xy")
    tracks = fs.read_tracks(stream(), fps=10).on(box)  # which wraps the positions
    assert fs.mass_flux(tracks, [(0.5, 0), (0.5, 1)]) == pytest.approx(0.3 * 4000, rel=0.1)
    vertices = tracks.snapshot().sample(np.mgrid[0:1:0.125, 0:1:0.125], "velocity")
    assert vertices["velocity"] == pytest.approx(np.broadcast_to([0.3, 0.4], (8, 8, 2)))
    assert vertices["rho"].std() == pytest.approx(vertices["rho_error"].mean(), rel=0.2)
    mean = tracks.average().sample([0.3, 0.3])["rho"]
    each = [tracks.snapshot(t).sample([0.3, 0.3])["rho"][0] for t in tracks.times]
    assert mean == pytest.approx(np.trapezoid(each, tracks.times))

    flow = fs.Macro(box, MODEL, fs.Initial(4000, omega=[3, 4]))
    flow.run(0.52)
    found = fs.compare(flow, fs.read_tracks(stream(), fps=10))
    assert (found.rho, found.omega) == pytest.approx((found.rho_noise, 0), rel=0.2, abs=1e-6)
    assert found.notes[-1] == "t = 0.52 against t = 0.5"
    with pytest.raises(fs.InputError, match="give a line"):
        fs.mass_flux(tracks, "left")
    with pytest.raises(fs.InputError, match=r"all the tracked positions are outside.*scale"):
        fs.read_tracks(stream() + 5, fps=10).on(fs.disk(1, h=0.5))


def test_gaps_lower_the_density_but_not_the_speed():
    x = stream()
    x[np.random.default_rng(1).random(x.shape[:2]) < 0.3] = np.nan
    tracks = fs.read_tracks(x, fps=10).on(fs.rectangle(1.5, 1.5, h=0.25))
    found = tracks.average().sample([0.7, 0.7], "speed")
    assert (found["speed"], found["temperature"]) == (
        pytest.approx(0.5),
        pytest.approx(0, abs=1e-9),
    )
    assert found["rho"] == pytest.approx(0.7 * 4000, rel=0.1)


def test_a_frame_in_which_nobody_is_seen_is_empty(tmp_path):
    x = stream(20, frames=4)
    x[[0, 3]] = np.nan
    tracks = fs.read_tracks(x, fps=10).on(fs.rectangle(2, 2, h=1))
    tracks.save(tmp_path)
    assert fs.Result(tmp_path).diagnostics["mass"] == pytest.approx([0, 20, 20, 0])
    for source in (tracks, tmp_path):
        figure = fs.plot(source, particles=True, paths=True, streamlines=True, resolution=20)
        assert not figure.axes[0].images[0].get_array().any()
    with pytest.raises(fs.InputError, match="start from another frame"):
        tracks.as_initial()


def test_a_wrong_origin_and_a_coarse_door_are_warned_of():
    with pytest.warns(UserWarning, match="moved into it by whole periods"):
        tracks = fs.read_tracks(stream() + 7, fps=10).on(fs.rectangle(1, 1, h=0.2, periodic="xy"))
    with pytest.warns(UserWarning, match="under four cells long"):
        fs.mass_flux(tracks, [(0.5, 0.3), (0.5, 0.7)])


def test_the_tracks_of_a_run_give_its_own_density(tmp_path):
    box, start = fs.rectangle(2, 1, h=0.25, periodic="y"), fs.Initial(2, theta=0.5)
    sides = {"left": "fixed", "right": "open"}
    agents = fs.Particles(box, MODEL, start, sides, count=500, radius=0.2, epsilon=0.2)
    agents.run(1, fs.Save(tmp_path, every=0.05, particles=True))
    tracks = fs.read_tracks(tmp_path)
    assert fs.compare(agents, tracks).rho < 1e-12
    assert np.nanmax(np.linalg.norm(tracks.velocities, axis=2)) < 1 + 1e-9  # none is mistaken
    assert tracks.positions[-1, np.isin(tracks.ids, agents.numbers)] == pytest.approx(
        agents.positions
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_given_agents_fly_from_their_places_and_keep_their_numbers(dim):
    box = fs.rectangle(4, 4, h=1) if dim == 2 else fs.box(4, 4, 4, h=2)
    x, headings = 1 + np.eye(dim) + 0.1, 2 * np.eye(dim)
    start = fs.Initial.from_agents(x, headings, numbers=[70, 5, 9][:dim], mass=3)
    agents = fs.Particles(box, fs.Vicsek(1e-5), start, radius=0.1, epsilon=1)
    agents.run(1)
    order = np.argsort([70, 5, 9][:dim])
    assert agents.numbers.tolist() == sorted([70, 5, 9][:dim])
    assert agents.positions == pytest.approx((x + np.eye(dim))[order], abs=0.02)
    assert agents.snapshot().diagnostics()["mass"] == pytest.approx(3 * dim)


def test_agents_on_a_curved_wall_are_kept():
    angles = np.linspace(0, 6, 50)
    x = 0.99999 * np.column_stack([np.cos(angles), np.sin(angles)])
    start = fs.Initial.from_agents(x, angles + 2)
    agents = fs.Particles(fs.disk(1, h=0.4), MODEL, start, radius=0.1, epsilon=1)
    assert agents.positions == pytest.approx(x, abs=0.01)
    agents.run(0.5)
    assert agents.numbers.tolist() == list(range(50))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[0, np.nan]], [0]), "row 0 is not"),
        (([[0, 0], [1, 1]], [0, 0, 0]), "2 angles"),
        (([0, 0], [0]), r"shape \(n, 2\)"),
    ],
)
def test_bad_agents_are_refused(arguments, cause):
    with pytest.raises(fs.InputError, match=cause):
        fs.Initial.from_agents(*arguments)


def test_only_given_agents_need_no_count():
    with pytest.raises(fs.InputError, match="count is missing"):
        fs.Particles(fs.disk(1, h=0.5), MODEL, fs.Initial(theta=0), radius=0.1, epsilon=1)


def test_few_agents_make_a_grainy_continuum():
    start = fs.read_tracks(stream(50), fps=10).as_initial()
    with pytest.warns(UserWarning, match="too few agents to a cell"):
        fs.Macro(fs.rectangle(1, 1, h=0.1), MODEL, start)


TRACKED = """
mesh = { shape = "rectangle", size = [2, 2], h = 0.25 }
model = { kind = "vicsek", noise = 0.2 }
initial = { tracks = "film.npy", fps = 10, scale = 0.01, frame = 2 }
time.end = 0.2
output = { every = 0.2, particles = true }
kinetic.epsilon = 0.1
particles = { epsilon = 0.1, radius = 0.1 }
"""


@pytest.fixture
def film(case):
    case.write_text(TRACKED)
    np.save("film.npy", 100 * stream())
    return ["tracks", "film.npy", "--case", case, "--out"]  # from the case's frame


@pytest.mark.long
@pytest.mark.parametrize("level", ["macro", "kinetic", "particles"])
def test_a_case_starts_any_level_from_a_frame_and_resumes_without_the_file(case, film, level):
    succeed(*film, "seen")
    run = ["run", case, "--level", level, "--out", "run"]
    succeed(*run, *([] if level == "particles" else sets("output.particles=false")))
    found = json.loads(succeed("compare", "seen", "run", "--time", 0, "--json"))
    assert (found["rho"], found["omega"]) == pytest.approx((0, 0), abs=1e-3)
    if level == "particles":
        assert fs.Result("run").particles(0)["positions"] == pytest.approx(stream()[2])
    assert "other initial data" in main(*run, "--resume", *sets("initial.frame=3"))[2]
    Path("film.npy").unlink()
    succeed(*run, "--resume", *sets("time.end=0.3", "output.particles=false"))
    assert fs.Result("run").summary["mass"] == pytest.approx(4000)


@pytest.mark.long
def test_the_folder_is_a_result_like_any_other_on_any_ranks(case, film):
    one, two = succeed(*film, "one"), cli(*film, "two", ranks=2).stdout
    assert one.replace("one", "two") == two.replace("one", "two")
    assert fs.Result("two").times == pytest.approx([0, 0.2, 0.4, 0.6, 0.8])
    assert fs.compare(fs.Result("one").average(), fs.Result("two").average()).rho < 1e-14
    assert "rho_error" in succeed("sample", "two", "--line", "0,1:2,1", "--average")
    succeed("plot", "two", "--particles", "--paths", 0.4, "--time", 0.41)
    case.write_text(
        TRACKED.replace('tracks = "film.npy", fps = 10, scale = 0.01, frame = 2', 'result = "two"')
    )
    succeed("run", case, "--level", "particles", "--out", "run")
    assert fs.Result("run").particles(0)["positions"] == pytest.approx(stream()[-1])
    assert "already holds a result" in main(*film, "one")[2]
