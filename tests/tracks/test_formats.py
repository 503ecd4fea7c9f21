"""The files of trackers and simulators, in the variants that their programs write."""

import gzip
import json
import re
import sys
from pathlib import Path

import gsd.hoomd
import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, python, succeed

import fe_swarm as fs

LAMMPS, INPUTS = DATA / "lammps", DATA / "inputs"
X = np.array([[1.0, 2], [5, 3]]) + np.arange(6)[:, None, None] * np.array([[0.5, 0], [0, 0.25]])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("file").write_text(text)
    return fs.read_tracks("file", **options)


def wide(titles, parts):
    """`parts` are added to each agent's position, and a title has the agent and the axis."""
    columns = {
        title.format(a=a + 1, axis=axis): X[:, a, i] + shift
        for a in range(2)
        for title, shift in zip(titles, parts, strict=True)
        for i, axis in enumerate("xy")
    }
    return pd.DataFrame(columns)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "titles",
    [
        ["{axis}{a}", "v{axis}{a}"],
        ["fish{a}_{axis}", "fish{a}_v{axis}"],
        ["{axis}_fish{a}", "a{axis}_fish{a}"],
        ["Fish{a}Pos_{axis}", "Fish{a}Vel_{axis}"],
        ["{axis}_{a} (cm)", "{axis}_velocity_{a} (cm/s)"],
    ],
    ids=str,
)
def test_velocities_are_no_agents(titles):
    assert fs.read_tracks(wide(titles, [0, 9]), fps=1).positions == pytest.approx(X)


@pytest.mark.parametrize(
    ("titles", "words"),
    [
        (["m{a}_centre_{axis}", "m{a}_nose_{axis}"], "its centre is followed"),
        (["m{a}.Thorax.{axis}", "m{a}.LeftWing.{axis}"], "its thorax is followed"),
        (["body_m{a}_{axis}", "head_m{a}_{axis}"], "its body is followed"),
        (["m{a}_{axis}", "m{a}_head_{axis}"], "the plain position is followed"),
        (["m{a}_{axis}", "m{a}_goal_{axis}"], "m 1 goal, m 2 goal are left aside"),
    ],
)
def test_further_points_of_an_animal_are_no_agents(titles, words):
    with pytest.warns(UserWarning, match=words):
        assert fs.read_tracks(wide(titles, [0, 9]), fps=1).positions == pytest.approx(X)


def test_parts_with_unknown_names_are_pointed_out_and_can_be_chosen():
    table = wide(["m{a}_p_{axis}", "m{a}_q_{axis}"], [9, 0])
    with pytest.warns(UserWarning, match="body parts of the same animal"):
        assert len(fs.read_tracks(table, fps=1).ids) == 4
    assert fs.read_tracks(table, fps=1, part="q").positions == pytest.approx(X)
    with pytest.raises(fs.InputError, match="body part 'r'"):
        fs.read_tracks(table, fps=1, part="r")


def test_deeplabcut_with_one_animal_and_a_doubtful_position():
    titles = pd.MultiIndex.from_product(
        [["DLC_net"], ["snout", "tailbase"], ["x", "y", "likelihood"]],
        names=["scorer", "bodyparts", "coords"],
    )
    sure = np.where(np.arange(6) == 2, 0.05, 0.99)
    pd.DataFrame(np.column_stack([X[:, 1], sure, X[:, 0], sure]), columns=titles).to_csv("a.csv")
    with pytest.warns(UserWarning, match="1 positions have a likelihood under 0.6"):
        found = fs.read_tracks("a.csv", fps=1, part="tailbase").positions[:, 0]
    assert found == pytest.approx(np.where(sure[:, None] > 0.5, X[:, 0], np.nan), nan_ok=True)
    with pytest.raises(fs.InputError, match="did you mean 'snout'"):
        fs.read_tracks("a.csv", fps=1, part="snoot")


@pytest.mark.filterwarnings("error")
def test_sleap_with_named_axes_and_as_a_table():
    with h5py.File("a.h5", "w") as file:
        file["tracks"] = np.stack([X + 9, X], axis=2)
        file["tracks"].attrs["dims"] = json.dumps(["frame", "track", "node", "xy"])
        file["node_names"], file["track_names"] = [b"head", b"thorax"], [b"a", b"b"]
    assert fs.read_tracks("a.h5", fps=1, part="thorax").positions == pytest.approx(X)
    rows = [f"{'ab'[a]},{f},1,9,9,1,{X[f, a, 0]},{X[f, a, 1]},1" for f, a in np.ndindex(6, 2)]
    header = (
        "track,frame_idx,instance.score,head.x,head.y,head.score,thorax.x,thorax.y,thorax.score"
    )
    assert read("\n".join([header, *rows]), fps=1, part="thorax").positions == pytest.approx(X)


def test_hdf5_that_another_process_has_open_is_read():
    with h5py.File("a.h5", "w") as file:
        file["trajectories"] = X
    with h5py.File("a.h5", "r+"):
        python("-c", "import fe_swarm as fs; assert len(fs.read_tracks('a.h5', fps=1).ids) == 2")


def test_trackmate_splits_a_dividing_cell_and_follows_its_filter():
    whole = (INPUTS / "amoebae.xml").read_text()
    with pytest.warns(UserWarning, match="16 of the 80 spots"):
        assert read(whole.replace('<TrackID TRACK_ID="2" />', "")).ids.tolist() == [0, 1, 3, 4]
    spots = "".join(
        f'<Spot ID="{i}" FRAME="{f}" POSITION_T="{2 * f}" '
        f'POSITION_X="{f}" POSITION_Y="{y}" POSITION_Z="0"/>'
        for i, (f, y) in enumerate([(0, 0), (1, 0), (2, 1), (2, -1), (3, 1), (3, -1)])
    )
    links = [(0, 1), (2, 1), (1, 3), (2, 4), (3, 5)]
    edges = "".join(f'<Edge SPOT_SOURCE_ID="{a}" SPOT_TARGET_ID="{b}"/>' for a, b in links)
    with pytest.warns(UserWarning, match="1 tracks split"):
        tracks = read(
            f'<TrackMate><Model>{spots}<Track TRACK_ID="7">{edges}</Track></Model></TrackMate>'
        )
    assert tracks.ids.tolist() == ["7/1", "7/2", "7/3"]
    assert tracks.times.tolist() == [0, 2, 4, 6]


def test_imaris_counts_frames_and_so_needs_a_rate():
    with pytest.raises(fs.InputError, match="only count the frames"):
        fs.read_tracks(INPUTS / "cells_Position.csv")


def test_mtrackj_numbers_the_tracks_of_each_cluster_anew():
    rows = [
        f"{a + 1}\t1\t{f + 1}\t{X[f, a, 0]}\t{X[f, a, 1]}\t{f / 2}" for a, f in np.ndindex(2, 6)
    ]
    assert read(
        "\n".join(["CID\tTID\tPID\tx [px]\ty [px]\tt [sec]", *rows])
    ).positions == pytest.approx(X)
    lines = ["MTrackJ 1.5.1 Data File", "Assembly 1 FF0000"]
    for a in range(2):
        lines += [f"Cluster {a + 1} FF0000", "Track 1 FFFF00 true"]
        lines += [f"Point {f + 1} {X[f, a, 0]} {X[f, a, 1]} 1.0 {f + 1}.0 1.0" for f in range(6)]
    assert read("\n".join([*lines, "End of MTrackJ Data File"]), fps=2).positions == pytest.approx(
        X
    )


def test_the_eth_sets_have_their_y_in_the_fifth_column():
    rows = [(780 + 6 * f, a + 1, X[f, a, 0], 0, X[f, a, 1], 1, 0, 1) for f, a in np.ndindex(6, 2)]
    np.savetxt("obsmat.txt", rows, fmt="%16.7e")
    with pytest.warns(UserWarning, match="read as frame, id, x, -, y"):
        tracks = fs.read_tracks("obsmat.txt", fps=15)
    assert tracks.positions == pytest.approx(X)
    assert tracks.times[1] == 0.4


def test_agents_noted_out_of_step_are_brought_to_common_frames():
    rows = [
        (a, f, f + 100 * a, a) for a, start in enumerate((0, 0, 2, 5)) for f in range(start, 60, 6)
    ]
    with pytest.warns(UserWarning, match="every 6 frames, but not all in the same"):
        tracks = fs.read_tracks(pd.DataFrame(rows, columns=["id", "frame", "x", "y"]), fps=2)
    table = tracks.to_pandas()
    assert table.x.to_numpy() == pytest.approx(table.frame + 100 * table.id)
    assert (set(table.frame % 6), tracks.summary["missing"], tracks.summary["speed"]) == ({0}, 0, 2)


@pytest.mark.parametrize("file", sorted(f.name for f in LAMMPS.glob("*") if f.suffix != ".in"))
def test_what_lammps_wrote_of_free_dipoles_in_a_tilted_box(file):
    states_time = file in ("scaled.dump", "wrapped.xyz")
    tracks = fs.read_tracks(LAMMPS / file, fps=None if states_time else 100)
    true = fs.read_tracks(LAMMPS / "unwrapped.dump", fps=100)
    edges = np.array([[4, 0, 0], [1, 5, 0], [-0.5, 0.8, 3]])
    assert tracks.positions[0] == pytest.approx(true.positions[0], abs=1e-4)
    assert tracks.velocities[1] == pytest.approx(6 * true.headings[0], abs=1e-3)
    assert tracks.headings[1] == pytest.approx(true.headings[0], abs=1e-4)
    assert tracks.summary["periods"] == pytest.approx(np.linalg.norm(edges, axis=1))
    assert len(tracks.populations) == (0 if file == "wrapped.dump" else 2)
    assert tracks.summary["units"] == (
        {"length": "µm", "time": "µs"} if file == "scaled.dump" else {}
    )


def test_a_dump_that_is_packed_cut_short_or_in_a_file_for_each_frame():
    text = (INPUTS / "active_disks.lammpstrj").read_text()
    whole = read(text).positions
    Path("a.gz").write_bytes(gzip.compress(text.encode()))
    assert (fs.read_tracks("a.gz").positions == whole).all()
    with pytest.warns(UserWarning, match="last frame, from line .* is not whole"):
        assert (read(text[:-100]).positions == whole[:-1]).all()
    for i, frame in enumerate(re.split(r"(?=ITEM: TIME\n)", text)[1:]):
        Path(f"dump.{i}").write_text(frame)
    assert (fs.read_tracks("dump.*").positions == whole).all()
    with pytest.raises(fs.InputError, match="add id to the dump"):
        read(text.replace("ATOMS id", "ATOMS mol"))
    with pytest.raises(fs.InputError, match="LAMMPS dump, for which the option columns"):
        read(text, columns="id,x,y")


def test_xyz_without_ids_may_not_change_its_count():
    frames = [f"2\nframe\nH {a[0]} {a[1]} 0\nH {b[0]} {b[1]} 0\n" for a, b in X]
    assert read("".join(frames), fps=1).positions == pytest.approx(X)
    with pytest.raises(fs.InputError, match="from 1 to 2 agents"):
        read("".join(frames) + "1\n\nH 0 0 0\n", fps=1)


def write_gsd(angles, steps):
    """Agents that point along `angles`, and yet are all swept along y, in a box of 4 by 2."""
    start = np.random.default_rng(0).uniform(-1, 1, (len(angles), 3)) * [2, 1, 0]
    with gsd.hoomd.open("a.gsd", "w") as file:
        for step in steps:
            frame, y = gsd.hoomd.Frame(), start[:, 1] + 0.015 * step
            frame.configuration.step, frame.configuration.box = step, [4, 2, 0, 0, 0, 0]
            frame.particles.N, images = len(angles), np.floor((y + 1) / 2)
            frame.particles.position = np.column_stack([start[:, 0], y - 2 * images, 0 * y])
            frame.particles.image = np.column_stack([0 * y, images, 0 * y])
            turn = (angles + 1e-4 * step) / 2
            frame.particles.orientation = np.column_stack(
                [np.cos(turn), 0 * y, 0 * y, np.sin(turn)]
            )
            file.append(frame)


def test_a_simulators_headings_give_the_order_and_its_motion_the_flux():
    write_gsd(np.tile([0.5, -0.5], 1000), [0, 100, 200, 300])  # each step is 3/4 of the box
    tracks = fs.read_tracks("a.gsd", fps=100, origin=(-2, -1))
    assert [tracks.summary[k] for k in ("speed", "order")] == pytest.approx(
        [1.5, np.cos(0.5)], rel=1e-5
    )
    assert fs.measure(tracks, "order").mean == pytest.approx(np.cos(0.5), rel=1e-5)
    box = fs.rectangle(4, 2, h=0.5, periodic="xy")
    found = tracks.on(box).snapshot(0).sample([(1, 1)], "velocity")
    assert found["velocity"][0] == pytest.approx([0, 1.5], abs=1e-5)
    assert found["omega"][0] == pytest.approx([1, 0], abs=0.15)
    agents = fs.Particles(box, fs.Vicsek(0.2), tracks.as_initial(), radius=0.2, epsilon=1)
    assert np.abs(agents.headings[:, 1]) == pytest.approx(np.sin(0.5), rel=1e-5)


def test_a_simulators_box_is_an_arena_and_one_frame_starts_a_run():
    write_gsd(np.full(2000, np.pi), [0])
    Path("a.toml").write_text(
        'mesh = { shape = "polygon", file = "a.gsd", h = 0.5, periodic = ["x", "y"] }\n'
        'model = { kind = "vicsek", noise = 0.2 }\n'
        'initial = { tracks = "a.gsd", fps = 1 }\ntime.end = 0'
    )
    succeed("run", "a.toml", "--out", "run")
    assert fs.Result("run").summary["mass"] == pytest.approx(2000)
    assert fs.Result("run").snapshot().sample([(0, 0)])["omega"][0] == pytest.approx(
        [-1, 0], abs=1e-6
    )


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gsd.hoomd", None)
    with pytest.raises(fs.InputError, match="`pip install gsd`"):
        fs.read_tracks(INPUTS / "active_box.gsd", fps=1)


@pytest.mark.parametrize(
    "name", ["active_box.gsd", "hall.sqlite", "amoebae.xml", "flies.analysis.h5", "postvis.traj"]
)
def test_a_file_that_is_cut_short_is_refused_by_its_name(name):
    Path(name).write_bytes((INPUTS / name).read_bytes()[:1000])
    with pytest.raises(fs.InputError, match=name):
        fs.read_tracks(name, fps=1)


@pytest.mark.parametrize("title", ["centroid_{}", "{}", "mean_{}", "center_{}"])
def test_the_middle_of_a_group_is_no_agent(title):
    middle = {title.format(axis): X.mean(axis=1)[:, i] for i, axis in enumerate("xy")}
    with pytest.warns(UserWarning, match="left aside"):
        tracks = fs.read_tracks(wide(["fish{a}_{axis}"], [0]).assign(**middle), fps=1)
    assert tracks.positions == pytest.approx(X)


def test_dataframes_with_repeated_titles_and_with_levels():
    table = pd.DataFrame(X.reshape(6, 4), columns=["x", "y", "x.1", "y.1"])
    assert fs.read_tracks(table, fps=1).positions == pytest.approx(X)
    file, options = INPUTS / "cage_el.csv", {"fps": 1, "part": "back"}
    found = fs.read_tracks(pd.read_csv(file, header=[0, 1, 2, 3], index_col=0), **options)
    assert found.ids.tolist() == ["individual1", "individual2", "individual3"]
    assert found.positions == pytest.approx(fs.read_tracks(file, **options).positions, nan_ok=True)


def test_r_names_its_rows_and_times_may_disagree_with_the_rate():
    rows = [f'"{2 * f + a + 1}" {a} {5 * f} {X[f, a, 0]} {X[f, a, 1]}' for f, a in np.ndindex(6, 2)]
    text = "\n".join(['"id" "t" "x" "y"', *rows])
    with pytest.warns(UserWarning, match="times are 5 apart.*frame=t"):
        assert read(text, fps=25).positions == pytest.approx(X)
    assert read(text, fps=25, columns="frame=t").times[1] == 0.2
    with pytest.raises(fs.InputError, match="different units"):
        read(text.replace('"x" "y"', '"x (mm)" "y (cm)"'))
