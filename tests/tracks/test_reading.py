"""Every format gives the paths that were written to it, and bad input names its cause."""

import json
import pickle
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, main, succeed
from hypothesis import given
from hypothesis import strategies as st

import fe_swarm as fs

FPS, FRAMES, AGENTS = 20, 12, 6
RADII = 1 + np.arange(AGENTS)
PHASE = 0.5 * np.arange(FRAMES)[:, None] / FPS + 2 * np.pi * np.arange(AGENTS) / AGENTS
X = (RADII[:, None] * np.stack([np.cos(PHASE), np.sin(PHASE)], axis=-1)).round(6)
"""Agents on circles, at half a radian in unit time."""
ROWS = [(a, f, *X[f, a].tolist()) for a in range(AGENTS) for f in range(FRAMES)]
REAL = ROOT.parent / "shared" / "tracks"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines(head, row):
    return head + "".join(
        row.format(a=a, f=f, x=x, y=y, t=f / FPS, n=a * 99 + f) + "\n" for a, f, x, y in ROWS
    )


def wide(head):
    rows = (",".join(map(str, [f / FPS, *X[f].ravel().tolist()])) for f in range(FRAMES))
    return ",".join(["time", *(head.format(a) for a in range(AGENTS))]) + "\n" + "\n".join(rows)


TRACKMATE = (
    "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
    "Label,Spot ID,Track ID,X,Y,Z,T,Frame\nLabel,Spot ID,Track ID,X,Y,Z,T,Frame\n"
    ",,,(micron),(micron),(micron),({unit}),\n"
)
TEXTS = {
    "plain": (lines("id,time,x,y\n", "{a},{t},{x},{y}"), None),
    "trackmate": (lines(TRACKMATE.format(unit="sec"), "ID{n},{n},{a},{x},{y},0.0,{t},{f}"), None),
    "trackpy": (lines("frame,y,x,mass,frame,particle\n", "{f},{y},{x},7,{f},{a}"), FPS),
    "with an index": (lines(",y,x,frame,particle\n", "{n},{y},{x},{f},{a}"), FPS),
    "petrack": (
        lines("# framerate: 20 fps\n# id frame x/m y/m z/m\n", "{a}\t{f}\t{x}\t{y}\t1.7"),
        None,
    ),
    "jupedsim": (
        lines("#framerate: 20\n#X,Y,Z: where\n\n#ID\tFR\tX\tY\tZ\n", "{a}\t{f}\t{x}\t{y}\t0"),
        None,
    ),
    "spreadsheet": (
        lines(
            "\ufeffTank 2;;;\r\n\r\nFish ID;Time [s];X (cm);Y (cm)\r\n", "fish {a};{t};{x};{y}\r"
        ).replace(".", ","),
        None,
    ),
    "quoted": (lines('"Frame","Track","X","Y"\n', '"{f}","{a}","{x}","{y}"'), FPS),
    "every fifth frame": (
        "id,frame,x,y\n" + "".join(f"{a},{5 * f + 3},{x},{y}\n" for a, f, x, y in ROWS),
        5 * FPS,
    ),
    "idtracker": (wide("x{0},y{0}"), None),
    "wide": (wide("fish{0}_x,fish{0}_y"), None),
    "rows twice": (2 * lines("id,time,x,y\n", "{a},{t},{x},{y}"), None),
}


def assert_true_paths(tracks):
    assert tracks.positions == pytest.approx(X)
    assert tracks.times == pytest.approx(np.arange(FRAMES) / FPS)


def read(text, **options):
    Path("tracks.csv").write_bytes(text.encode())
    return fs.read_tracks("tracks.csv", **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TEXTS)
def test_text(name):
    assert_true_paths(read(TEXTS[name][0], fps=TEXTS[name][1]))


@pytest.mark.parametrize(
    ("row", "order"),
    [
        ("{a} {f} {x} {y} 1.7", "id, frame, x, y, z"),
        ("{f}.0\t{a}.0\t{x}\t{y}", "frame, id, x, y"),
        ("{x},{y},{f},{a}", "x, y, frame, id"),
        ("{t},{a},{x},{y}", "time, id, x, y"),
    ],
)
def test_columns_without_a_header_are_told_by_the_paths(row, order):
    with pytest.warns(UserWarning, match=f"read as {order}$"):
        assert_true_paths(read(lines("", row), fps=FPS))


def test_a_spreadsheets_total_is_no_agent_and_a_blank_time_loses_no_rate():
    text = lines("id,frame,time,x,y\n", "{a},{f},{t},{x},{y}").replace("0,1,0.05,", "0,1,,")
    with pytest.warns(UserWarning, match="line 74 of the table sums up"):
        assert_true_paths(read(text + "Total,396,19.8,3,4"))


def test_columns_can_be_named():
    text = lines("When,Bug,Size,East,North\n", "{f},{a},3,{x},{y}")
    for columns in ("frame,id,-,x,y", "id=Bug,frame=when,x=East,y=North"):
        assert_true_paths(read(text, fps=FPS, columns=columns))
    with pytest.raises(fs.InputError, match=r"When, Bug.*--columns"):
        read(text, fps=FPS)


def test_arrays_and_tables_in_memory():
    table = pd.DataFrame(ROWS, columns=["particle", "frame", "x", "y"])
    dated = table.assign(frame=pd.Timestamp(2020, 1, 1) + pd.to_timedelta(table.frame / FPS, "s"))
    for source in (X, X.tolist(), table, table.set_index(["particle", "frame"]), dict(table)):
        assert_true_paths(tracks := fs.read_tracks(source, fps=FPS))
    assert_true_paths(fs.read_tracks(dated := dated.rename(columns={"frame": "time"})))
    assert_true_paths(read(dated.to_csv()))
    assert_true_paths(fs.read_tracks(tracks.to_pandas()))


def test_binary_files():
    np.save("a.npy", X)
    np.savez("a.npz", positions=X, fps=FPS)
    arena = "POLYGON ((-7 -7, 7 -7, 7 7, -7 7, -7 -7))"
    with h5py.File("archive.h5", "w") as file:
        kinds = [("id", int), ("frame", int), ("x", float), ("y", float), ("z", float)]
        file["trajectory"] = np.array([(*row, 1.7) for row in ROWS], dtype=kinds)
        file["trajectory"].attrs["fps"], file.attrs["wkt_geometry"] = FPS, arena
    with h5py.File("idtracker.h5", "w") as file:
        file["trajectories"], file.attrs["frames_per_second"] = X, FPS
    assert_true_paths(fs.read_tracks("a.npy", fps=FPS))
    for name in ("a.npz", "archive.h5", "idtracker.h5"):
        assert_true_paths(fs.read_tracks(name))
    assert fs.read_tracks("archive.h5", scale=2).arena == arena.replace("7", "14")
    Path("c.toml").write_text('[mesh]\nshape = "polygon"\nfile = "archive.h5"\nh = 7')
    assert json.loads(succeed("mesh", "c.toml", "--json"))["measure"] == pytest.approx(196)


def test_trex_has_a_file_for_each_agent_and_a_rate_that_can_be_overridden():
    Path("data").mkdir()
    for a in range(AGENTS):
        centroid = {"X#wcentroid": X[:, a, 0], "Y#wcentroid": X[:, a, 1]}
        clock = {"frame": np.arange(FRAMES), "time": np.arange(FRAMES) / 30, "frame_rate": [30]}
        np.savez(f"data/v_id{2 * a}.npz", X=0 * X[:, a, 0], video_size=[9, 9], **centroid, **clock)
    np.savez("data/v_posture_id0.npz", other=[1, 2])
    for source in ("data", "data/v_id*.npz", sorted(Path("data").glob("v_id*"))):
        with pytest.warns(UserWarning, match="frame rate of 30; 20 is used"):
            assert_true_paths(fs.read_tracks(source, fps=FPS))
    assert fs.read_tracks("data").summary["fps"] == 30
    np.savez("data/w_id0.npz", **centroid, **clock)
    with pytest.raises(fs.InputError, match="several videos"):
        fs.read_tracks("data")


def test_the_command_measures_circles():
    np.save("a.npy", 100 * X + 500)
    options = ["--fps", FPS, "--scale", 0.01, "--origin", "500,500", "--flip-y"]
    found = json.loads(succeed("tracks", "a.npy", *options, "--json"))
    assert (found["agents"], found["frames"], found["missing"]) == (AGENTS, FRAMES, 0)
    assert found["speed"] == pytest.approx(0.5 * RADII.mean(), rel=1e-3)
    assert found["polarisation"] == pytest.approx(0, abs=1e-4)
    assert found["high"] == pytest.approx((X * [1, -1]).max(axis=(0, 1)))
    assert "a group of 6 is too small for a continuum" in succeed("tracks", "a.npy", *options)
    ring = fs.read_tracks(X / RADII[:, None], fps=FPS).summary
    assert ring["rotation"] == pytest.approx(1)
    line = fs.read_tracks(X[:1] + np.arange(5)[:, None, None], fps=1).summary
    assert line["polarisation"] == pytest.approx(1)


@given(st.integers(0, 2**32), st.sampled_from(["nan", "inf", "", "#N/A", "absent"]))
def test_gaps_and_the_order_of_rows_change_no_other_position(seed, gap):
    random, expected, rows = np.random.default_rng(seed), X.copy(), []
    for a, f, x, y in random.permutation(np.array(ROWS, dtype=object)):
        if lost := 0 < f < FRAMES - 1 and random.random() < 0.2:
            expected[f, a] = np.nan
        if not (lost and gap == "absent"):
            rows.append(f"{a},{f},{gap if lost else x},{y}")
    tracks = read("\n".join(["id,frame,x,y", *rows]), fps=FPS)
    assert tracks.positions == pytest.approx(expected, nan_ok=True)
    assert tracks.summary["missing"] == pytest.approx(np.isnan(expected).mean())
    speeds = np.linalg.norm(tracks.velocities, axis=2) / RADII
    assert speeds[np.isfinite(speeds)] == pytest.approx(0.5, rel=1e-3)


def test_a_z_counts_if_the_agents_move_along_it():
    rising = np.dstack([X, PHASE])
    assert fs.read_tracks(rising, fps=FPS).positions == pytest.approx(rising)
    assert_true_paths(fs.read_tracks(rising, fps=FPS, dim=2))
    bobbing = "# id frame x y z\n" + "".join(
        f"{a} {f} {x} {y} 1.70{f % 2}\n" for a, f, x, y in ROWS
    )
    with pytest.warns(UserWarning, match="height"):
        assert_true_paths(read(bobbing, fps=FPS))


def test_an_array_with_the_agents_first_is_warned_of():
    with pytest.warns(UserWarning, match="swap those two axes"):
        fs.read_tracks(X.transpose(1, 0, 2), fps=FPS)


def test_a_misdetection_is_no_motion_but_a_lone_runner_is():
    x = np.random.default_rng(0).random((30, 2)) + np.arange(40)[:, None, None] * [0.001, 0]
    x[:, 0, 1] += 0.02 * np.arange(40)
    clean = fs.read_tracks(x, fps=1).summary
    assert clean["speed"] == pytest.approx((29 * 0.001 + 0.02) / 30, rel=1e-3)
    x[10, 5] += 0.2
    found = fs.read_tracks(x, fps=1).summary
    assert found["speed"] == pytest.approx(clean["speed"], rel=0.01)
    assert any(note.startswith("2 moves are sudden jumps") for note in found["notes"])


def test_rounded_times_with_dropped_frames_give_the_rate():
    frames = np.delete(np.arange(300), [7, 100, 101])
    tracks = fs.read_tracks({"t": (frames / 30).round(3), "x": frames, "y": frames})
    assert (tracks.summary["fps"], tracks.summary["frames"]) == (30, 300)


class Bomb:
    def __reduce__(self):
        return open, ("exploded", "w")


def test_a_pickle_is_never_loaded():
    np.save("a.npy", {"trajectories": Bomb()})
    np.savez("a.npz", positions=np.array([Bomb()]))
    Path("a.pkl").write_bytes(pickle.dumps(Bomb()))
    for name in ("a.npy", "a.npz", "a.pkl"):
        code, _, err = main("tracks", name, "--fps", 1)
        assert (code, "pickle" in err) == (2, True)
    assert not Path("exploded").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXTS["trackpy"][0], "do not state their frame rate; give it with --fps"),
        (lines(TRACKMATE.format(unit="frame"), "a,{n},{a},{x},{y},0,{f},{f}"), "--fps"),
        (lines("frame,x,y\n", "{f},{x},{y}"), "tells the agents apart"),
        (lines("id,x,y\n", "{a},{x},{y}"), "is a frame or a time"),
        (lines("id,frame,x,y\n", "{a},{t},{x},{y}"), "whole numbers"),
        (lines("", "{x},{y},{x}"), "no header"),
        (lines("# 20 fps\n", "{a},{f},{x},{y},{t}"), "may or may not be z"),
        (TEXTS["plain"][0] + "0,0.1,9,9\n", "agent 0 is in two places in frame 2"),
        (TEXTS["plain"][0] + "0,0.9,1,oops\n", "line 74: 'oops'"),
        (TEXTS["plain"][0] + "0,0.9,1,2,3\n", "line 74 has 5 values"),
        (TEXTS["plain"][0] + "0,0.9,1.", "line 74, its last, is not whole"),
        (TEXTS["plain"][0] + "0,0.575,1,2\n", "not evenly spaced"),
        (lines("id,time,x,y\n", "{a},{t},nan,{y}"), "no positions that are finite"),
        ("id,time,x,y\n", "no rows"),
        ("", "no rows"),
        ("<?xml version='1.0'?>", "format is not known"),
    ],
    ids=range(16),
)
def test_bad_text_names_its_cause(text, cause):
    with pytest.raises(fs.InputError, match=cause):
        read(text)


def test_bad_files_and_options_name_their_cause():
    np.save("a.npy", X)
    np.save("turned.npy", X.T)
    Path("cut.npy").write_bytes(Path("a.npy").read_bytes()[:200])
    with zipfile.ZipFile("a.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    for arguments, cause in [
        (["none.csv"], "cannot be read"),
        (["turned.npy"], "(frames, agents, 2)"),
        (["cut.npy"], "damaged"),
        (["a.xlsx"], "as CSV"),
        (["a.npy", "--scale", 0], "scale must be greater than 0"),
        (["a.npy", "--dim", 3], "no z"),
        (["a.npy", "--origin", "1,2,3"], "2 coordinates"),
        (["a.npy", "--start", 9], "no frame at t = 9"),
        (["a.npy", "--out", "out"], "need a --case"),
    ]:
        code, _, err = main("tracks", *arguments, "--fps", FPS)
        assert (code, cause in err) == (2, True), err


@pytest.mark.long
@pytest.mark.skipif(not REAL.exists(), reason="the public tracks are not part of the project")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("zebrafish.npy", {"fps": 32}),
        ("corner.txt", {"window": 3}),
        ("bottleneck.h5", {}),
        ("hexbugs", {"fps": 50}),
    ],
)
def test_real_tracks_give_their_measured_values(name, options):
    (known,) = (
        s for s in json.loads((REAL / "index.json").read_text())["sets"] if s["name"] == name
    )
    with warnings.catch_warnings(action="ignore"):
        found = fs.read_tracks(REAL / name, **options).summary
    assert (found["agents"], found["frames"]) == (known["agents"], known["frames"])
    measured = [found[key] for key in ("speed", "polarisation", "missing")]
    # The known values count a few jumps of the trackers as motion.
    assert measured == pytest.approx(list(known["measured"].values()), abs=2e-4, rel=2e-3)
    assert "too small for a continuum" in found["notes"][0]
