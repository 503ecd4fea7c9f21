"""Abaqus's parts, instances, sets and surfaces."""

import numpy as np
import pytest
from helpers import DATA

import fe_swarm as fs
from fe_swarm.domain.readers import read_file
from fe_swarm.domain.report import report

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MESH = """*Node
1, 0., 0.
2, 1., 0.
3, 2., 0.
4, 0., 1.
5, 1., 1.
6, 2., 1.
*Element, type=CPS4R, elset=Both
1, 1, 2, 5, 4
2, 2, 3,
6, 5
*Nset, nset=exit
3, 6
"""
PART = f"*Part, name=P\n{MESH}*End Part\n"


def read(tmp_path, text):
    (tmp_path / "a.inp").write_text(text)
    return report(read_file(tmp_path / "a.inp")[0])


def instance(name, placement=""):
    return f"*Instance, name={name}, part=p\n{placement}\n*End Instance\n"


def test_a_placed_instance_with_a_surface():
    found = report(read_file(DATA / "meshes" / "sample-placed-instance.inp")[0])
    assert found["bounds"] == [[10, 5], [12, 6]]
    assert found["boundaries"] == pytest.approx({"exit": 1, "inlet": 1, "top": 2})


def test_an_instance_is_translated_and_then_turned(tmp_path):
    found = read(tmp_path, PART + instance("I", "10., 5., 0.\n10., 0., 0., 10., 0., 3., 90."))
    assert np.ravel(found["bounds"]) == pytest.approx([4, 0, 5, 2])


def test_sets_of_several_instances_stay_apart(tmp_path):
    found = read(
        tmp_path,
        f"{PART}*Assembly, name=A\n{instance('I')}{instance('J', '0., 3.')}"
        '*Node\n1, 9., 9.\n*Nset, nset="way, out"\nI.exit, j.EXIT\n'
        "*Nset, nset=entry,\ninstance=J\n1, 4\n"
        "*Surface, name=roof\nI.both, S3\nJ.1, S3\n*Surface, name=all\nJ.Both,\n"
        "*Surface, type=NODE, name=spots\nI.1, 1.\nI.2, 1.\n*End Assembly\n",
    )
    assert (found["measure"], found["bounds"]) == (pytest.approx(4), [[0, 0], [2, 4]])
    assert found["boundaries"] == pytest.approx(
        {"I.exit": 1, "J.exit": 1, "way, out": 2, "entry": 1, "roof": 3, "all": 6, "spots": 1}
    )


def test_included_files_and_sets_given_twice(tmp_path):
    (tmp_path / "mesh.inc").write_text(MESH)
    found = read(tmp_path, "*INCLUDE, INPUT=mesh.inc\n*NSET, NSET=EXIT\n5\n*Surface, name=s\n1, S2")
    assert found["boundaries"] == pytest.approx({"exit": 2, "s": 0})
    assert found["inside"] == pytest.approx({"s": 1})


def test_the_faces_of_a_tetrahedron(tmp_path):
    text = "*Node\n1,0,0,0\n2,1,0,0\n3,0,2,0\n4,0,0,3\n*Element, type=C3D4\n1,1,2,3,4\n"
    text += "".join(f"*Surface, name=S{n}\n1, S{n}\n" for n in range(1, 5))
    areas = {"S1": 1, "S2": 1.5, "S3": 3.5, "S4": 3}
    assert read(tmp_path, text)["boundaries"] == pytest.approx(areas)


@pytest.mark.parametrize("nodes", ["1, 7, 2", "1, 2, 7"])
def test_a_second_order_edge_in_either_order(tmp_path, nodes):
    text = f"{MESH}*Node\n7, 0.5, 0.\n*Element, type=B22, elset=sill\n9, {nodes}\n"
    assert read(tmp_path, text)["boundaries"] == pytest.approx({"sill": 1, "exit": 1})


def test_what_is_left_out_or_renamed_is_told(tmp_path):
    with pytest.warns(UserWarning, match="listed as 'exit_nodes'"):
        found = read(tmp_path, f"{MESH}*Surface, name=exit\nBoth, S1\n")
    assert found["boundaries"] == pytest.approx({"exit": 2, "exit_nodes": 1})
    with pytest.warns(UserWarning, match="surface 'r' is left out"):
        read(tmp_path, f"{MESH}*Surface, type=SEGMENTS, name=r\nSTART, 0., 0.\n")
    with pytest.warns(UserWarning, match="part 'Q' has no instance"):
        read(tmp_path, PART + PART.replace("name=P", "name=Q") + instance("I"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PART + instance("I") + instance("J", "2., 0.") + "*Tie, name=t\n", "Merge/Cut"),
        (f"*System\n5., 0., 0.\n{MESH}", r"\*SYSTEM is not supported"),
        (f"{MESH}*Ngen\n1, 3\n", r"\*NGEN is not supported"),
        (f"{MESH}*Element, type=C3D8R\n", "hexahedron"),
        (f"{MESH}*Element, type=U1\n", "type 'U1' is not supported"),
        (f"{MESH}*Surface, name=s\nnone, S1\n", "elset 'none'"),
        (f"*Part, name=P\n{MESH}", "cut short"),
        ("*Include, input=b.inp", "'b.inp' is missing"),
        ("*Include, input=a.inp", "includes itself"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(fs.InputError, match=cause):
        read(tmp_path, text)
