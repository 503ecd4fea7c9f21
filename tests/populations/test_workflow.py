"""Populations in case files, results, figures and tracks, and beside the other features."""

import json
import xml.etree.ElementTree as ET
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from dolfinx import fem
from helpers import final_fields, main, sets, succeed
from lines import PAIRS, A, masses, parts, ran, strip

import fe_swarm as fs

long = pytest.mark.long
LEVELS = ["macro", "kinetic", "particles"]
FARM = """
mesh = { shape = "rectangle", size = [3, 2], h = 0.5 }
boundary.right = "exit"
time.end = 0.4
output = { every = 0.2, average_from = 0.1 }
macro = { epsilon = 0.1, radius = 0.5 }
kinetic = { epsilon = 0.1, radius = 0.5 }
particles = { epsilon = 0.1, radius = 0.5, count = 4000, runs = 2 }

[populations.sheep]
model = { kind = "rule", noise = 0.3, speed = "1.3 / (1 + 0.4 * rho_dogs)" }
initial = { rho = "1 + x / 3", theta = 0 }
follows = { sheep = 1, dogs = 0.5 }
avoids = { dogs = 0.5 }

[populations.dogs]
model = { kind = "vicsek", noise = 0.2, source = "0.1 * rho_sheep * rho_dogs" }
initial = { rho = 0.5, theta = 1 }
boundary.right = "wall"
"""
POINTS = [[0.3, 0.4], [2.2, 1.1]]


@pytest.fixture
def farm(case):
    case.write_text(FARM)
    return case


def test_a_case_is_the_same_as_python(farm):
    succeed("run", farm, "--out", "out")
    sheep = fs.Rule(noise=0.3, speed=lambda *, rho_dogs: 1.3 / (1 + 0.4 * rho_dogs))
    dogs = fs.Vicsek(0.2, source=lambda rho_sheep, rho_dogs: 0.1 * rho_sheep * rho_dogs)
    ties = {"follows": {"sheep": 1, "dogs": 0.5}, "avoids": {"dogs": 0.5}}
    both = {
        "sheep": fs.Population(sheep, fs.Initial(lambda x: 1 + x[0] / 3, 0), **ties),
        "dogs": fs.Population(dogs, fs.Initial(0.5, 1), boundaries={"right": "wall"}),
    }
    level = fs.Macro(
        fs.rectangle(3, 2, h=0.5), both, None, {"right": "exit"}, epsilon=0.1, radius=0.5
    )
    level.run(0.4, [fs.Save("own", every=0.2)], average_from=0.1)
    for name, values in final_fields("own").items():
        assert values == pytest.approx(final_fields("out")[name], abs=1e-10), name


@pytest.mark.parametrize("level", LEVELS)
def test_a_result_has_all_agents_and_each_population(farm, level):
    succeed("run", farm, "--level", level, "--out", "out")
    result = fs.Result("out")
    assert result.populations == ("sheep", "dogs")
    summary, each = result.summary, result.summary["populations"]
    assert [own["mass_initial"] for own in each.values()] == pytest.approx([9, 3])
    assert sum(own["mass"] for own in each.values()) == pytest.approx(summary["mass"])
    assert each["sheep"]["crossed"]["right"] == summary["crossed"]["right"] > 0.5
    assert each["dogs"]["born"] == pytest.approx(summary["born"]) and summary["born"] > 0.1
    assert result.diagnostics["mass_dogs"][-1] == each["dogs"]["mass"]
    assert each["dogs"]["order"] == result.population("dogs").snapshot().diagnostics()["order"]

    for state in (fs.Result.snapshot, fs.Result.average):
        whole = state(result).sample(POINTS)
        sheep, dogs = (state(result.population(name)).sample(POINTS) for name in each)
        for field in ("rho", "flux"):
            assert whole[field] == pytest.approx(sheep[field] + dogs[field])
        assert whole["rho_dogs"] == pytest.approx(dogs["rho"])

    line = "--line", "0.3,0.4:2.2,1.1", "--count", 2
    rows = np.genfromtxt(
        succeed("sample", "out", *line, "--population", "dogs").splitlines(),
        delimiter=",",
        names=True,
    )
    assert rows["rho"] == pytest.approx(result.snapshot().sample(POINTS)["rho_dogs"], rel=1e-5)
    code, _, err = main("sample", "out", *line, "--population", "dog")
    assert code == 2 and "dogs" in err

    names = {part.get("Name") for file in Path("out").rglob("*.*vtu") for part in _arrays(file)}
    assert {"rho", "rho_sheep", "omega_dogs", "flux_dogs"} <= names


def _arrays(file):
    head = file.read_bytes().split(b"<AppendedData")[0]
    return ET.fromstring(head if b"</VTKFile>" in head else head + b"</VTKFile>").iter()


def test_the_agents_are_saved_with_their_population(farm):
    succeed("run", farm, "--level", "particles", "--out", "out", *sets("output.particles=true"))
    result = fs.Result("out")
    first, last = result.particles(0), result.particles()
    assert np.bincount(first["population"]).tolist() == [3000, 1000]
    assert len(np.unique(last["numbers"])) == len(last["numbers"])
    assert (
        len(result.population("dogs").particles()["numbers"])
        == (last["population"] == 1).sum()
        > 1000
    )
    whole, dogs = (
        json.loads(succeed("measure", "out", "displacement", "--json", *only))
        for only in ([], ["--population", "dogs"])
    )
    assert whole != dogs


def test_the_levels_are_compared_as_one_and_by_population(farm):
    for level in LEVELS[:2]:
        succeed("run", farm, "--level", level, "--out", level)
    whole = json.loads(succeed("compare", *LEVELS[:2], "--json"))
    dogs = json.loads(succeed("compare", *LEVELS[:2], "--json", "--population", "dogs"))
    apart = fs.compare(*(fs.Result(level).population("dogs") for level in LEVELS[:2]))
    assert whole["rho"] != dogs["rho"] == apart.rho
    assert f"{apart.rho:.3g} for dogs" in whole["notes"][0]


def test_a_population_that_has_gone_is_not_judged():
    both = {
        "a": fs.Population(fs.Vicsek(0.3), A),
        "gone": fs.Population(fs.Vicsek(0.3), fs.Initial(0, 0)),
    }
    agents = fs.Particles(strip(0.5), both, epsilon=0.1, radius=0.3, count=2000)
    assert "gone" not in str(fs.compare(fs.Macro(strip(0.5), both, epsilon=0.1), agents))


def test_a_comparison_tells_when_the_grain_of_the_avoided_stirs_the_agents():
    def notes(**options):
        agents = fs.Particles(
            strip(0.5), PAIRS["avoid"], epsilon=0.1, radius=0.2, count=20_000, **options
        )
        return " ".join(fs.compare(agents, fs.Macro(strip(0.5), PAIRS["avoid"], epsilon=0.1)).notes)

    assert "raise count or repulsion_radius" in notes()
    assert "repulsion_radius" not in notes(repulsion_radius=0.7)


@pytest.mark.parametrize(("first", "second"), [("macro", "particles"), ("particles", "kinetic")])
def test_each_starts_from_its_own_part_of_an_earlier_result(farm, first, second):
    succeed("run", farm, "--level", first, "--out", "early")
    lines = [line for line in FARM.splitlines() if not line.startswith("initial")]
    farm.write_text("\n".join(['initial.result = "early"', *lines]))
    succeed("run", farm, "--level", second, "--out", "late")
    early, late = fs.Result("early"), fs.Result("late").summary["populations"]
    assert {name: own["mass_initial"] for name, own in late.items()} == pytest.approx(
        masses(early), rel=1e-3
    )
    Path("early").rename("gone")
    succeed("run", farm, "--level", second, "--out", "late", "--resume", *sets("time.end=0.6"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("model.kind='vicsek'", "leave out [model]"),
        ("initial.theta=0", "would have no effect"),
        ("populations.dogs.avoid.sheep=1", "avoids"),
        ("populations.dogs.model.source='rho_cats'", "rho_cats"),
        ("populations.cats.follows.dogs=1", "populations.cats.model"),
    ],
)
def test_a_bad_case_names_its_cause(farm, change, message):
    code, _, err = main("run", farm, "--out", "out", *sets(change))
    assert code == 2 and message in err


def test_the_coefficients_of_one_population(farm):
    found = json.loads(succeed("coefficients", farm, "--population", "dogs", "--json"))
    assert found["c1"] == pytest.approx(fs.Vicsek(0.2).coefficients().c1)
    code, _, err = main("coefficients", farm, "--population", "sheep")
    assert code == 2 and "depend on rho_dogs; use --set" in err
    succeed("coefficients", farm, "--population", "sheep", *sets("populations.sheep.model.speed=1"))


def test_streams_that_overlap_each_have_arrows():
    each = {
        n: fs.Population(fs.Vicsek(0.3), fs.Initial(1, omega=w))
        for n, w in (("east", (1, 0)), ("north", (0, 1)))
    }
    figure = fs.plot(fs.Macro(fs.rectangle(2, 2, h=0.5), each, epsilon=0.1))
    east, north = (drawn for drawn in figure.axes[0].collections if hasattr(drawn, "U"))
    assert east.U.sum() == pytest.approx(north.V.sum(), rel=0.3) and east.U.sum() > 30
    assert not {*map(tuple, east.XY)} & {*map(tuple, north.XY)}
    plt.close(figure)


def test_a_resume_with_other_ties_is_refused(farm):
    succeed("run", farm, "--out", "out")
    code, _, err = main(
        "run", farm, "--out", "out", "--resume", *sets("populations.sheep.avoids.dogs=1")
    )
    assert code == 2 and "avoids" in err


@long
def test_check_judges_the_population_that_errs_most():
    """A few, whose start the mesh does not resolve, hide in the density of all."""
    rough = fs.Initial(lambda x: 1e-3 * (1 + np.sin(2 * np.pi * x[0] / 1.25)), 0)
    both = {"many": fs.Population(fs.Vicsek(0.3), A), "few": fs.Population(fs.Vicsek(0.3), rough)}
    verdicts = [
        fs.check(fs.Macro(strip(0.5), each, epsilon=0.1), 1, tolerance=0.01)
        for each in (both, {"many": both["many"]})
    ]
    assert verdicts[0].error > 0.03 > 10 * verdicts[1].error


@pytest.mark.parametrize(
    ("kind", "options"),
    [(fs.Macro, {}), (fs.Kinetic, {}), (fs.Particles, {"count": 5000, "radius": 0.3})],
)
def test_a_coupled_equation_reads_one_population_and_feeds_another(kind, options):
    """∂t c = ρ of the makers, which is 2, and the others grow at the rate c: by exp(t²)."""
    box = fs.rectangle(2, 2, h=0.5, periodic="xy")
    c = fem.Function(fem.functionspace(box.mesh, ("DG", 0)))
    both = {
        "makers": fs.Population(fs.Vicsek(0.3), fs.Initial(2, 0)),
        "users": fs.Population(
            fs.Vicsek(0.3, source=lambda rho_users: c * rho_users), fs.Initial(1, 1)
        ),
    }
    level = kind(box, both, epsilon=0.1, **options)
    rho = level.population("makers").rho

    def advance(t, dt):
        c.x.array[:] += dt * rho.x.array.mean()

    level.couple(advance, c=c)
    assert masses(ran(level, 0.8))["users"] == pytest.approx(
        4 * np.exp(0.64), rel=0.04 if options else 0.002
    )
    assert level.snapshot().sample([[1, 1]])["c"] == pytest.approx(1.6, rel=0.01)


def test_a_run_is_steady_only_when_every_population_is():
    both = {
        "many": fs.Population(fs.Vicsek(0.3), fs.Initial(1, 0)),
        "few": fs.Population(
            fs.Vicsek(0.3, source=lambda rho_few: 2e-4 - rho_few), fs.Initial(1e-4, 0)
        ),
    }
    level = fs.Macro(strip(1), both, epsilon=0.3)
    level.run(30, steady=1e-3)
    assert level.time < 30 and masses(level)["few"] == pytest.approx(30 * 2e-4, rel=0.01)


@pytest.mark.parametrize("count", [2, 6, 10])
def test_a_figure_shows_each_in_a_colour_of_its_own(count):
    each = {
        f"kind{i}": fs.Population(
            fs.Vicsek(0.3), fs.Initial(lambda x, i=i: 10.0 ** -(i % 4) * (np.floor(x[0]) == i), 0)
        )
        for i in range(count)
    }
    figure = fs.plot(fs.Macro(fs.rectangle(count, 1, h=0.5), each, epsilon=0.1))
    axes = figure.axes[0]
    image = np.asarray(axes.images[0].get_array())
    colours = image[
        len(image) // 2, ((np.arange(count) + 0.5) / count * image.shape[1]).astype(int), :3
    ]
    apart = np.linalg.norm(colours[:, None] - [*colours, [1, 1, 1]], axis=2) + np.eye(
        count, count + 1
    )
    assert apart.min() > 0.2
    texts = " ".join(text.get_text() for text in figure.findobj(plt.Text))
    assert all(name in texts for name in each)
    plt.close(figure)


@long
def test_the_commands_draw_them(farm):
    succeed("run", farm, "--out", "out")
    pictures = {
        "all.png": [],
        "total.png": ["--field", "rho"],
        "dogs.png": ["--population", "dogs"],
        "line.png": ["--line", "0,1:3,1"],
        "film.gif": [],
    }
    for name, options in pictures.items():
        succeed("plot", "out", "--out", name, *options)
    assert len({Path(name).read_bytes() for name in pictures}) == len(pictures)


def filmed(title="species", numbered_apart=False):
    """30 sheep walk along x at the speed 1, and 10 dogs along y at the speed 2."""
    x, rows = np.random.default_rng(0).uniform(0.1, 1.5, (40, 2)), [f"id,time,x,y,{title}"]
    for t in (0, 0.1, 0.2):
        for i, (a, b) in enumerate(x):
            place, kind = ((a + t, b), "Sheep") if i < 30 else ((a, b + 2 * t), "dogs")
            rows.append(f"{i % 30 if numbered_apart else i},{t},{place[0]},{place[1]},{kind}")
    Path("film.csv").write_text("\n".join(rows))
    return fs.read_tracks("film.csv")


@pytest.mark.parametrize(("title", "apart"), [("species", False), ("Kind", True), ("type", False)])
def test_tracks_with_a_kind_become_populations(farm, title, apart):
    tracks = filmed(title, apart)
    assert tracks.populations == ("dogs", "sheep")
    for name, count, velocity in (("sheep", 30, [1, 0]), ("dogs", 10, [0, 2])):
        table = tracks.population(name).to_pandas()
        assert table["id"].nunique() == count
        assert table[["vx", "vy"]].mean().tolist() == pytest.approx(velocity, abs=1e-9)
    placed = tracks.on(fs.rectangle(3, 2, h=0.5))
    assert masses(placed) == pytest.approx({"dogs": 10, "sheep": 30})
    assert parts(placed)["dogs"].sample([[0.8, 1]])["omega"][0] == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("level", LEVELS)
def test_tracks_start_a_run(farm, level):
    filmed()
    lines = [line for line in FARM.splitlines() if not line.startswith("initial")]
    farm.write_text(
        "\n".join(['initial.tracks = "film.csv"', *lines]).replace("0.1 * rho", "0.01 * rho")
    )
    succeed("run", farm, "--level", level, "--out", "out")
    each = fs.Result("out").summary["populations"]
    assert [own["mass_initial"] for own in each.values()] == pytest.approx([30, 10])
