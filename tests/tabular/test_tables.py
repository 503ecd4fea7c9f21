"""However a table is saved, it gives its numbers and its names, or says what is unclear."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import main, succeed
from hypothesis import given
from hypothesis import strategies as st

import fe_swarm as fs
from fe_swarm.case.grids import Grids
from fe_swarm.case.points import read_points
from fe_swarm.tabular import quick, text

FRAMES = 8


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(ids, number="{}".format, separator=",", x0=0.5):
    rows = [["id", "frame", "x", "y"]]
    rows += [
        [i, n, number(x0 + 5 * n), number(30 * j + 50)]
        for j, i in enumerate(ids)
        for n in range(FRAMES)
    ]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def read(content, **options):
    Path("a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return fs.read_tracks("a.csv", fps=10, **options)


def assert_whole(tracks, agents):
    assert tracks.positions.shape == (FRAMES, agents, 2)
    assert np.diff(tracks.positions, axis=0) == pytest.approx(
        np.tile([5, 0], (FRAMES - 1, agents, 1))
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "ids",
    [
        ["Bella", "Luna", "Max"],
        ["#1", "#2", "#3"],
        ["NA", "Nan", "null"],
        ["a_long_name_1", "a_long_name_2"],
        [2**60, 2**60 + 1],
        ["123456789012345678901234567", "123456789012345678901234568"],
        [-2, -1, 0],
    ],
    ids=str,
)
def test_ids_are_kept(ids):
    assert_whole(tracks := read(table(ids)), len(ids))
    assert tracks.ids.tolist() == sorted(ids)


@pytest.mark.parametrize(
    ("ids", "words"),
    [(["7", "007"], "different names"), (["1.1", "1.10"], "different"), (["#a", "b"], "a space")],
)
def test_ids_that_look_alike_stay_apart(ids, words):
    with pytest.warns(UserWarning, match=words):
        assert_whole(read(table(ids)), 2)


@pytest.mark.parametrize(
    ("encoding", "ids"),
    [
        ("cp1252", "éèê"),
        ("shift_jis", "あいう"),
        ("gbk", "甲乙丙"),
        ("cp1251", "абв"),
        ("utf-16", "αβγ"),
    ],
)
def test_ids_in_any_encoding_stay_apart(encoding, ids):
    assert_whole(read(table(ids).encode(encoding)), 3)


def test_long_ids_in_memory_stay_apart():
    ids = np.repeat([2**60, 2**60 + 1], 5)
    columns = {"frame": np.arange(10), "x": np.r_[0:5, 50:55] * 1.0, "y": np.zeros(10)}
    assert len(fs.read_tracks({"id": ids} | columns, fps=10).ids) == 2
    with pytest.warns(UserWarning, match="1 of the 10 positions"):
        gappy = pd.DataFrame({"id": pd.array([*ids[:-1], None], dtype="Int64")} | columns)
        assert fs.read_tracks(gappy, fps=10).ids.tolist() == [2**60, 2**60 + 1]


@pytest.mark.parametrize(
    ("number", "separator", "x0"),
    [
        ('"{:,.1f}"'.format, ",", 1950),
        (lambda x: f"{x:,.1f}".translate(str.maketrans(",.", ".,")), ";", 1950),
        (lambda x: f"{x:,.1f}".replace(",", "'"), ";", 1950),
        (lambda x: f"{x:,.1f}".replace(",", "\xa0").replace(".", ","), "\t", 1950),
        (lambda x: f"{x:.3f}".replace(".", ","), ";", 101),
    ],
)
def test_marks_that_the_numbers_settle(number, separator, x0):
    with warnings.catch_warnings(action="error"):
        assert_whole(tracks := read(table("ab", number, separator, x0)), 2)
    assert tracks.positions[0, 0, 0] == x0


@pytest.mark.parametrize(
    ("number", "separator", "x0", "decimal"),
    [
        ('"{:,}"'.format, ",", 1950, "."),
        ("{:,}".format, "\t", 980, "."),
        (lambda x: f"{x:,}".replace(",", "."), ";", 980, ","),
    ],
)
def test_thousands_that_may_be_decimals_are_refused(number, separator, x0, decimal):
    content = table("ab", number, separator, x0)
    with pytest.raises(fs.InputError, match=r"may separate thousands.*--decimal"):
        read(content)
    assert_whole(read(content, decimal=decimal), 2)


def test_commas_between_tabs_that_may_be_either_get_a_warning():
    with pytest.warns(UserWarning, match="'1,950' is read as a decimal mark"):
        read(table("ab", "{:,}".format, "\t", 1950))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("a,0,0.5", "a,0,O.5", "line 2: 'O.5' is not a number"),
        ("a,3,15.5", "a,99999999,15.5", "the limit is 1,000,000"),
        ("a,3,15.5,50", 'a,3,15.5,"50', "line 5: '\"50' is not a number"),
    ],
)
def test_a_slip_is_named(old, new, cause):
    with pytest.raises(fs.InputError, match=cause):
        read(table("ab").replace(old, new))


def test_a_slip_in_a_table_without_a_header_makes_no_names_of_its_frames():
    rows = [f"{n} {j} {n / 2} {j}" for n in range(20) for j in range(3)]
    with pytest.raises(fs.InputError, match="line 1: 'O' is not a number"):
        read("O" + "\n".join(rows)[1:])


def test_a_short_row_between_spaces_is_refused_since_its_values_shift():
    with pytest.raises(fs.InputError, match="line 5 has 3 values"):
        read(table("ab", separator=" ").replace("a 3 15.5", "a 3"))
    with pytest.raises(fs.InputError, match="header has 5 words"):
        read(table("ab", separator=" ").replace("id", "track id"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("a,3,15.5,50", "# a,3,15.5,50", "line 5 of the table is marked as a comment"),
        ("a,3,15.5,50", "#a,3,15.5,50", "1 of the 16 positions"),
        ("a,3,15.5,50", "a,3,15.5", "line 5 of the table has too few values"),
        ("a,3,15.5,50", "a,5000,15.5,50", "between the frames 7 and 5000"),
    ],
)
def test_no_row_is_lost_without_a_word(old, new, words):
    with pytest.warns(UserWarning, match=words):
        assert np.isnan(read(table("ab").replace(old, new)).positions[3, 0]).all()


def test_ids_that_number_the_detections_are_refused():
    rows = [f"{n},{n % 3},{n // 3},{n},0" for n in range(12)]
    with pytest.raises(fs.InputError, match=r"numbers detections.*id=TITLE"):
        read("\n".join(["ID,Cell,frame,x,y", *rows]))
    assert len(read("\n".join(["ID,Cell,frame,x,y", *rows]), columns="id=Cell").ids) == 3


@given(
    seed=st.integers(0, 2**32),
    separator=st.sampled_from([",", ";", "\t", " ", "|"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    is_european=st.booleans(),
    is_quoted=st.booleans(),
    is_packed=st.booleans(),
)
def test_blocks_read_either_way_give_the_same_numbers(
    seed, separator, newline, encoding, is_european, is_quoted, is_packed
):
    """The blocks are small here, so pandas reads some, and the odd lines send others row by row."""
    random, ids = np.random.default_rng(seed), ["é", "è", "a_rather_long_one"]
    x = random.normal(0, 10.0 ** random.integers(-5, 5), (60, 3, 2))
    is_quoted |= is_european and separator == ","

    def line(*cells):
        return separator.join(f'"{cell}"' if is_quoted else str(cell) for cell in cells)

    lines = ["Tank 2, 2026", "", header := line("id", "frame", "x", "y")]
    for frame, agent in np.ndindex(x.shape[:2]):
        numbers = [
            repr(v).replace(".", "," if is_european else ".") for v in x[frame, agent].tolist()
        ]
        lines.append(line(ids[agent], frame, *numbers))
        lines += random.choice(["", "# a remark", header], int(random.random() < 0.03)).tolist()
    content = newline.join(lines).encode(encoding)
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="error"):
        patch.setattr(text, "_START", 200), patch.setattr(text, "_BLOCK", 1600)
        patch.setattr(quick, "_LEAST", 200)
        tracks = read(gzip.compress(content) if is_packed else content)
    assert (tracks.positions == x[:, np.argsort(ids)]).all()


def test_a_fault_in_a_late_block_has_its_line(monkeypatch):
    monkeypatch.setattr(text, "_START", 50), monkeypatch.setattr(text, "_BLOCK", 200)
    lines = table(range(30)).split("\n")
    lines[20:20], lines[200] = ["", "# a remark"], "24,,1,2"
    with pytest.raises(fs.InputError, match="line 201 has no frame"):
        read("\n".join(lines))


def test_points_lose_their_total_and_grids_their_notes_with_a_word(case):
    Path("g.csv").write_text(
        "x,y,rho,notes\n" + "".join(f"{x},{y},3,ok\n" for x in (0, 9) for y in (0, 9))
    )
    Path("p.csv").write_text("name,x,y\na,0.1,0.2\n#2,0.3,0.4\nTotal,0.4,0.6\n")
    code, _, err = main(
        "run", case, "--set", 'initial.rho={grid="g.csv"}', "--set", "time.end=0", "--out", "r"
    )
    assert (code, "left aside: notes" in err) == (0, True)
    _, out, err = main("sample", "r", "--points", "p.csv")
    assert "line 4 of the table sums up" in err
    assert [float(row.split(",")[2]) for row in out.split()[1:]] == pytest.approx([3, 3])
    assert succeed("sample", "r", "--points", "g.csv").count("\n") == 5


def test_marks_are_found_where_they_first_come():
    start = "id;frame;x;y\n" + "".join(f"1;{n};{990 + n % 9};5\n" for n in range(5000))
    assert read(start + "1;5000;999,5;5\n").positions[-1, 0, 0] == 999.5
    with pytest.raises(fs.InputError, match=r"point in '1\.000' may separate thousands"):
        read(start + "1;5000;1.000;5\n")


def test_notes_may_be_missing_or_hold_quotes_and_a_total_any_label():
    notes = ['"', '"', '"two\nlines"', "x # y", '"big', "5 inch"]
    rows = [f"1,{n},{n},0,{note}" for n, note in enumerate(notes)]
    assert len(read("\n".join(["id,frame,x,y,note", *rows, "1,6,6,0"])).times) == 7
    with pytest.warns(UserWarning, match="line 18 of the table sums up"):
        assert_whole(read(table([1, 2]) + "Razem,56,1,2"), 2)


def test_points_go_by_their_titles_and_lose_no_first_row():
    def points(content):
        Path("p.csv").write_text(content)
        return read_points(Path("p.csv"), 2).tolist()

    assert points("y_pos,x_pos\n0.5,1") == [[1, 0.5]]
    with pytest.warns(UserWarning, match="north, east are read as x, y"):
        points("north,east\n0.5,1")
    for content in ("x,y\n1 m,1 m\n2,1", "1/2,1/2\n2,1"):
        with pytest.raises(fs.InputError, match="is not a number"):
            points(content)


def test_a_grid_whose_coordinates_differ_by_round_off_is_one_grid():
    rows = [f"{i * 0.2 if j % 2 else i / 5},{j},{i + 10 * j}" for i in range(6) for j in range(4)]
    Path("g.csv").write_text("\n".join(["x,y,rho", *rows]))
    assert Grids(Path).read("g.csv")(np.array([[0.65], [1.5]])) == pytest.approx(18.25)
