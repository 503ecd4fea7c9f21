"""Features break where they meet. Each case runs at each of its levels, on several ranks, and is
stopped and resumed. A new feature joins as a packaged example, or as an entry of `FEATURES`.
"""

import re
import shutil
import tomllib
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, cli, final_fields, main, sets, succeed

import fe_swarm as fs
from fe_swarm.case import examples, schema

pytestmark = pytest.mark.long

FENCE = """
mesh.file = "{mesh}"
model = {{ {model}, noise = 0.2 }}
initial = {{ rho = "1 + x * y", omega = {omega} }}
boundary.fence = "wall"
time.end = 1
macro.degree = {degree}
particles = {{ count = 1, epsilon = 0.1, radius = 0.15 }}
"""
ROOM, HALL = (DATA / "meshes" / name for name in ("room-v41.msh", "hall-v41.msh"))
# A level stream would meet upright edges head on, where viscous flow amplifies round-off.
PLANE, SPACE = (
    partial(FENCE.format, mesh=ROOM, omega=[2, 1]),
    partial(FENCE.format, mesh=HALL, omega=[2, 1, 1]),
)
EXTRUDED = """
model = { kind = "repulsion", noise = 0.2, mobility = 0.3, k0 = 0.05 }
initial = { rho = "1 + x * y", omega = [2, 1, 1] }
boundary = { default = "exit", pillar = "wall" }
time.end = 1
particles = { count = 1, epsilon = 0.1, radius = 0.15 }
[mesh]
shape = "polygon"
points = [[0, 0], [2, 0], [2, 1], [0, 1]]
holes = [{ centre = [0.6, 0.5], radius = 0.3, name = "pillar" }]
barriers = [{ points = [[1.3, 0], [1.5, 0.6]] }]
h = 0.4
depth = 0.6
periodic = ["y", "z"]
"""
GRADED = """
model = {{ {model}, noise = 0.2 }}
initial = {{ rho = "1 + x * y", theta = 0.4 }}
boundary = {{ default = "open", post = "wall" }}
time.end = 1
[mesh]
shape = "polygon"
points = [[0, 0], [2, 0], [2, 1], [0, 1]]
holes = [{{ centre = [0.6, 0.5], radius = 0.01, name = "post" }}]
h = {{ default = 0.04, post = 0.004 }}
""".format
"""Its thin cells take steps of their own."""
RULE = 'kind = "rule", turning = "rho * sin(a) / (1 + rho)", speed = "0.8 + 0.2 / (1 + rho)"'
SOHR = 'kind = "repulsion", mobility = 0.3, k0 = 0.05'
FINITE = """
macro.epsilon = 0.1
macro.radius = 0.15
macro.runs = 2
kinetic = { epsilon = 0.1, radius = 0.15 }
output.average_from = 0.03
"""
FORCED = """
kind = "vicsek", toward = { boundary = "fence", strength = 2 }, potential = "x * sin(9 * t)",
source = "rho * (2 - rho) + x * t"
""".replace("\n", " ")
TRACKED = (
    PLANE(model='kind = "vicsek"', degree=1).replace(
        'rho = "1 + x * y", omega = [2, 1]', 'tracks = "tracks.npy", fps = 10, frame = 1'
    )
    + "kinetic.epsilon = 0.1"
)
MEASURED = f"""
mesh = {{ shape = "polygon", file = "{DATA}/inputs/hall_plan.dxf", scale = 0.1, h = 0.08 }}
model = {{ kind = "repulsion", noise = 0.2, mobility = 0.1 }}
initial = {{ velocities = "{DATA}/inputs/field_A0000.txt", scale = 0.004, rho = "1 + x * y" }}
boundary.columns = "exit"
time.end = 1
kinetic.epsilon = 0.1
particles = {{ count = 1, epsilon = 0.1, radius = 0.15 }}
"""
DOORS = """
mesh = { shape = "annulus", radii = [0.5, 1.2], h = 0.2 }
initial = { rho = "1 + x * y / 2", omega = ["x - y", "x + y"] }
boundary = { inner = { kind = "fixed", rho = "2 + sin(9 * t)" }, outer = "exit" }
time.end = 1
particles = { count = 1, epsilon = 0.1, radius = 0.15 }
model = { noise = 0.2, source = "rho * (2 - rho)", %s }
"""
MEDIUM = """
kind = "rule", speed = "1 + x * sin(9 * t) / (3 + rho)", turning = "(2 + y) * sin(a)"
""".strip()
CURRENT = 'kind = "rule", turning = "(2 + y * t) * current / (1 + current) * sin(a)"'
RODS = 'kind = "rule", alignment = "nematic", turning = "current * sin(2 * a)", speed = "1 + x/4"'
SEVERAL = """
{arena}
time.end = 1
output.average_from = 0.03
macro = {{ epsilon = 0.1, radius = 0.3, runs = 2 }}
particles = {{ count = 1, epsilon = 0.1, radius = 0.15 }}
[populations.prey]
model = {{ kind = "rule", noise = 0.2, speed = "1 / (1 + rho_foxes)", {prey} }}
initial = {{ rho = "1 + x * y / 2", omega = {omega} }}
avoids.foxes = 0.2
[populations.foxes]
model = {{ kind = "repulsion", noise = 0.3, mobility = 0.1, source = "rho_prey * rho_foxes" }}
initial = {{ rho = "0.5 + random() / 9", omega = {omega} }}
follows = {{ foxes = 1, prey = 0.5 }}
{more}
""".format
KINETIC = "kinetic = { epsilon = 0.1, radius = 0.3 }"
GLOBE = """
mesh = { shape = "sphere", radius = 0.8, h = 0.25 }
model = { kind = "repulsion", noise = 0.2, mobility = 0.1, alpha = 1, source = "rho * (2 - rho)" }
initial = { rho = "1 + x * y", omega = ["0.3 - y", "x", "0.2"] }
time.end = 1
macro = { epsilon = 0.1, radius = 0.15, runs = 2, degree = 2 }
particles = { count = 1, epsilon = 0.1, radius = 0.15 }
output.average_from = 0.03
"""
HILLS = 'mesh.height = "0.2 * sin(3 * x) * cos(2 * y)"\n'
BOWL = DOORS.replace("h = 0.2", 'h = 0.2, height = "x * x / 2"').replace('+ y"]', '+ y", 0]')
FEATURES = {
    "sphere": GLOBE,
    "hills": HILLS + FENCE.format(mesh=ROOM, omega=[2, 1, 0], model=FORCED, degree=1),
    "bowl": BOWL % (CURRENT + ', k0 = 0.02, spin = "z"') + "macro.epsilon = 0.1",
    "graded_surface": GRADED(model='kind = "vicsek"') + 'height = "sin(x) * y"',
    "populations_on_hills": SEVERAL(
        arena=f'mesh.file = "{ROOM}"\n{HILLS}boundary.fence = "wall"',
        prey='mobility = 0.2, potential = "z"',
        omega=[2, 1, 0],
        more="",
    ),
    "populations": SEVERAL(
        arena=f'mesh.file = "{ROOM}"\nboundary.fence = "wall"\n{KINETIC}',
        prey='toward = { boundary = "fence", strength = 2 }',
        omega=[2, 1],
        more="",
    ),
    "populations_with_doors": SEVERAL(
        arena="\n".join([*DOORS.splitlines()[1:4:2], KINETIC]),
        prey='mobility = 0.2, alpha = 1, source = "-rho_prey * rho"',
        omega=["x - y", "x + y"],
        more='boundary.inner = "wall"',
    ),
    "populations_in_3d": SEVERAL(
        arena=f'mesh.file = "{HALL}"\nboundary.fence = "wall"',
        prey="mobility = 0.2",
        omega=[2, 1, 1],
        more="",
    ),
    "medium": DOORS % (MEDIUM + ', spin = "x * t"') + "kinetic.epsilon = 0.1",
    "medium_in_3d": SPACE(model=MEDIUM + ", mobility = 0.3, k0 = 0.05", degree=1),
    "graded_medium": GRADED(model=MEDIUM),
    "current": (DOORS % CURRENT).replace('kind = "fixed"', 'kind = "fixed", order = "0.5 + t"')
    + FINITE,
    "current_in_3d": SPACE(model=CURRENT + ", mobility = 0.3, alpha = 1", degree=1).replace(
        "omega", "order = 0.2, omega"
    )
    + "macro.epsilon = 0.1",
    "rods": PLANE(model=RODS, degree=1) + FINITE,
    "doors": DOORS % 'kind = "vicsek"' + "kinetic.epsilon = 0.1\noutput.average_from = 0.03",
    "doors_with_repulsion": DOORS % SOHR + "macro.runs = 2",
    "pushed": DOORS % 'kind = "repulsion", mobility = 0.3, alpha = 1' + KINETIC,
    "tracked": TRACKED,
    "plan_and_velocities": MEASURED,
    "random": PLANE(model='kind = "vicsek"', degree=1).replace("1 + x * y", "r + random()")
    + "kinetic.epsilon = 0.1",
    "forced": PLANE(model=FORCED, degree=1) + "kinetic.epsilon = 0.1",
    "forced_in_3d": SPACE(model=FORCED, degree=1),
    "fence": PLANE(model='kind = "vicsek"', degree=1) + "kinetic.epsilon = 0.1",
    "fence_with_diffusion": PLANE(model=SOHR, degree=2),
    "fence_assembled": PLANE(model=SOHR, degree=1) + 'macro.backend = "ufl"',
    "fence_in_3d": SPACE(model=SOHR, degree=2),
    "extruded": EXTRUDED,
    "graded": GRADED(model='kind = "vicsek"'),
    "graded_rule": GRADED(model=RULE + ', k0 = 0.0003, source = "rho * (2 - rho)"'),
    "ensemble": PLANE(model='kind = "jump"', degree=1) + FINITE,
    "rule_in_3d": SPACE(model=RULE + ", mobility = 0.3, k0 = 0.05", degree=1),
}
REPEATS = set(
    product(
        ["fence_assembled", "graded", "graded_rule", "graded_medium", "graded_surface"],
        ["particles", "kinetic"],
    )
)
"""Of other cases, since the backend and the tiers are the macroscopic level's."""
CASES = FEATURES | {
    name: (Path(examples.__file__).parent / f"{name}.toml").read_text()
    for name in examples.listing()
}
SHORT = sets("output.every=0.1", "particles.count=4000", "particles.runs=3")


def write(name):
    if name == "tracked":
        x, steps = np.random.default_rng(0).random((2, 3000, 2))
        np.save("tracks.npy", [0.9 * x + 0.02 * frame * steps for frame in range(3)])
    if name in FEATURES:
        Path(f"{name}.toml").write_text(FEATURES[name])
    else:
        succeed("example", name)
    return f"{name}.toml"


def assert_same(a, b, tolerance):
    assert fs.Result(a).times.tolist() == fs.Result(b).times.tolist()
    ours, theirs = final_fields(a), final_fields(b)
    densities = [f"rho_{name}" for name in fs.Result(a).populations]
    for name in ("rho", "flux", *densities):  # a vacuum has no direction to compare
        assert abs(ours[name] - theirs[name]).max() <= tolerance * abs(ours[name]).max(), (b, name)
    ours, theirs = (fs.Result(path).summary for path in (a, b))
    gained = theirs["born"] - sum(theirs["crossed"].values())
    assert theirs["mass"] - theirs["mass_initial"] == pytest.approx(
        gained, abs=1e-12 * ours["mass"]
    )
    assert theirs["crossed"] == pytest.approx(
        ours["crossed"], abs=(tolerance + 1e-14) * ours["mass"]
    )
    for door in ours["crossed"]:
        fluxes = [fs.mass_flux(path, door) for path in (a, b)] if door != "default" else [0, 0]
        assert fluxes[1] == pytest.approx(fluxes[0], abs=100 * (tolerance + 1e-14) * ours["mass"])
    if "average" in fs.Result(a).summary:
        ours, theirs = (fs.Result(path).average()._inner.gathered().fields for path in (a, b))
        for name in ("rho", "flux", "rho_error"):
            assert abs(ours[name] - theirs[name]).max() <= tolerance * ours["rho"].max(), (b, name)


@pytest.mark.parametrize(
    ("name", "level"),
    [pair for pair in product(CASES, schema.LEVELS) if pair not in REPEATS],
)
def test_ranks_and_resumes_do_not_change_the_answer(case, name, level):
    run = ["run", write(name), "--level", level, *SHORT]
    half, whole = ([*run, *sets(f"time.end={end}"), "--out"] for end in (0.1, 0.2))
    if (level != "macro" and level not in tomllib.loads(CASES[name])) or (name, level) == (
        "rods",
        "macro",
    ):
        code, _, err = main(*whole, "none", *sets("kinetic.epsilon=0.1"))
        assert code == 2 and re.search("levels are|needs k0 = 0", err)  # so none is passed over
        return
    succeed(*whole, "unbroken")
    succeed(*half, "one, one")
    cli(*half, "two, two", ranks=2)
    shutil.copytree("two, two", "two, one")
    resumes = {"one, one": 1, "two, one": 1, "two, two": 2}
    if name in FEATURES and level == "macro":  # three ranks crawl on two cores, so not for all
        resumes["one, three"] = 3
        shutil.copytree("one, one", "one, three")
    for folder, ranks in resumes.items():
        launch = succeed if ranks == 1 else partial(cli, ranks=ranks)
        launch(*whole, folder, "--resume")
        exact = level == "particles" or folder == "one, one"
        assert_same("unbroken", folder, 0 if exact else 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["channel", "two_rooms"])
def test_the_whole_example_from_a_cold_cache_on_any_ranks(case, name):
    for ranks in (1, 2, 3):
        cache = str(Path(f"cache{ranks}").absolute())
        cli("run", write(name), "--out", ranks, ranks=ranks, FE_SWARM_CACHE=cache, timeout=3000)
    for other in ("2", "3"):
        assert_same("1", other, 1e-6)
