"""Files in other programs' formats give the answers of their index."""

import json
from pathlib import Path

import pytest
import shapely
from helpers import DATA, ROOT, succeed

import fe_swarm as fs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

INPUTS, PUBLIC = DATA / "inputs", ROOT.parent / "shared" / "public"
INDEX = json.loads((INPUTS / "index.json").read_text())


def of_kind(kind):
    entries = [entry for entry in INDEX if entry["kind"] == kind]
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry["file"])


def printed(*arguments):
    return json.loads(succeed(*arguments, "--json"))


@of_kind("tracks")
def test_tracks(entry):
    options = [word for key, value in entry["options"].items() for word in (f"--{key}", value)]
    found = printed("tracks", INPUTS / entry["file"], *options)
    found["arena_area"] = shapely.area(shapely.from_wkt(found["arena"]))
    for name, value in entry["expected"].items():
        assert found[name] == pytest.approx(value, rel=1e-4), name


@of_kind("arena")
def test_arenas(entry, case):
    file, expected = INPUTS / entry["file"], entry["expected"]
    case.write_text(f'[mesh]\nshape = "polygon"\nfile = "{file}"\nh = {entry["options"]["h"]}')
    found = printed("mesh", case)
    assert found["measure"] == pytest.approx(expected["area"], rel=expected.get("tolerance", 1e-9))
    walls = sum(found.get("inside", {}).values())
    assert walls == pytest.approx(expected.get("inner_wall_length", 0))
    assert printed("mesh", file, "--h", entry["options"]["h"])["cells"] == found["cells"]


def assert_vectors(file, expected):
    found = printed("velocities", file)
    assert (found["frames"], found["vectors"]) == (1, expected["vectors"])
    assert found["shape"] == expected["shape"]
    assert found["mean"] == pytest.approx([expected["mean_u"], expected["mean_v"]], rel=2e-5)


@of_kind("grid")
def test_velocities(entry):
    assert_vectors(INPUTS / entry["file"], entry["expected"])


@of_kind("mesh")
def test_meshes(entry):
    found, expected = printed("mesh", INPUTS / entry["file"]), dict(entry["expected"])
    expected["measure"] = expected.pop("area")
    for name, value in expected.items():
        assert found[name] == pytest.approx(value), name


@pytest.mark.skipif(not PUBLIC.exists(), reason="the public files are not part of the project")
def test_public_files_give_their_measured_values():
    known = {entry["name"]: entry for entry in json.loads((PUBLIC / "index.json").read_text())}
    assert_vectors(PUBLIC / "openpiv_vectors.txt", known["openpiv_vectors.txt"])

    found, expected = printed("tracks", PUBLIC / "jupedsim.sqlite"), known["jupedsim.sqlite"]
    assert [found[key] for key in ("agents", "frames", "fps", "speed")] == pytest.approx(
        [expected[key] for key in ("agents", "frames", "frame_rate", "mean_speed")], rel=1e-5
    )
    assert shapely.from_wkt(found["arena"]).area == expected["arena_area"]

    file, expected = PUBLIC / "vadere_postvis.traj", known["vadere_postvis.traj"]
    found = printed("tracks", file)
    assert found["agents"] == expected["agents"]
    assert found["duration"] == pytest.approx(
        expected["last_time"] - expected["first_time"], abs=0.04
    )
    # Centred differences cut the corners between footsteps, less so at a higher rate.
    assert found["speed"] == pytest.approx(expected["mean_speed"], rel=0.01)
    finer = fs.read_tracks(Path(file), fps=250).summary
    assert finer["speed"] == pytest.approx(expected["mean_speed"], rel=0.001)
