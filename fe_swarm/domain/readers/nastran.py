"""Nastran bulk data in free, small and large fields. Property numbers are the tags.

meshio demands a BEGIN BULK line, which Gmsh does not write, and ignores coordinate systems.
"""

import itertools
import re
from pathlib import Path

import numpy as np

from fe_swarm.domain.readers.files import find_named
from fe_swarm.domain.readers.raw import RawMesh, basix_block, find_labels, unsupported_cells
from fe_swarm.errors import InputError, warn
from fe_swarm.host.text import read_text

# A card's name -> its shape, its corners and its most nodes
_ELEMENTS = {
    name: layout
    for names, layout in {
        "CBAR CBEAM CROD CTUBE": ("interval", 2, 2),
        "CBEAM3": ("interval", 2, 3),
        "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3": ("triangle", 3, 3),
        "CTRIA6 CTRAX6 CTRIAX CTRIAX6 CPLSTN6 CPLSTS6": ("triangle", 3, 6),
        "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4": ("quadrilateral", 4, 4),
        "CQUAD8 CQUADX8 CPLSTN8 CPLSTS8": ("quadrilateral", 4, 8),
        "CQUAD CQUAD9 CQUADX": ("quadrilateral", 4, 9),
        "CTETRA": ("tetrahedron", 4, 10),
    }.items()
    for name in names.split()
}
_OTHERS = {"CHEXA": "hexahedron", "CPENTA": "prism", "CPYRAM": "pyramid", "CPYRA": "pyramid"}

type _Card = list[str]  # the name, then the fields


def read(path: Path) -> RawMesh:
    cards = _cards(_bulk_lines(path, ()))
    grids = [card for card in cards if card[0] == "GRID"]
    if not grids:
        raise InputError("it has no GRID cards, so it is not a Nastran mesh")
    _require_basic_system(cards)
    labels = np.array([int(card[1]) for card in grids])
    raw = RawMesh(np.array([[_real(word) for word in card[3:6]] for card in grids]), [])

    for card in cards:
        if card[0] in _OTHERS:
            raise unsupported_cells(_OTHERS[card[0]])
        if card[0].startswith(("CTRI", "CQUAD", "CTET")) and card[0] not in _ELEMENTS:
            raise InputError(f"{card[0]} is not supported; use CTRIA3, CQUAD4 or CTETRA")
    elements = [_element(card) for card in cards if card[0] in _ELEMENTS]
    found = find_labels(labels, np.array([node for *_, nodes in elements for node in nodes]))
    start = 0
    for (shape, width), run in itertools.groupby(elements, lambda item: (item[0], len(item[2]))):
        tags = np.array([tag for _, tag, _ in run])
        end = start + width * len(tags)
        raw.blocks.append(basix_block(shape, found[start:end].reshape(-1, width), "vtk"))
        raw.blocks[-1].arrays["property"] = tags
        start = end
    if sets := [f"{card[0]} {card[1]}" for card in cards if card[0] in ("SET1", "SET3", "BSURF")]:
        warn(
            f"its sets are not read ({', '.join(sets)}); to name a boundary, cover it with line "
            "elements (in 3D, shells) that have a property number of their own"
        )
    return raw


def _bulk_lines(path: Path, parents: tuple[Path, ...]) -> list[str]:
    """The lines without comments, and with included files in their place."""
    if path.resolve() in parents:
        raise InputError(f"'{path.name}' includes itself")
    text = read_text(path)
    parts = re.split(r"^\s*BEGIN\s+BULK.*$", text, maxsplit=1, flags=re.I | re.M)
    bulk, *after = re.split(r"^\s*ENDDATA", parts[-1], maxsplit=1, flags=re.I | re.M)
    if re.search(r"^\s*BEGIN\b", bulk, re.I | re.M):
        raise InputError("it has superelements or modules; export the mesh as one bulk section")
    lines = []
    for line in bulk.split("\n"):
        if included := re.match(r"\s*INCLUDE\s+(.*)", line, re.I):
            name = included[1].strip(" '\"")
            if file := find_named(path, name):
                lines += _bulk_lines(file, (*parents, path.resolve()))
            else:
                warn(f"the included file '{name}' is missing, and so is any mesh in it")
        elif line.partition("$")[0].strip() and not line.startswith(("#", "//")):
            lines.append(line.partition("$")[0].expandtabs(8).upper())
    if not after and not parents:
        # Nothing else tells a file that was cut between two elements from a smaller mesh.
        if len(parts) > 1 or text.startswith("$ Created by Gmsh"):
            raise InputError("it is cut short: it has no ENDDATA")
        warn("the file has no ENDDATA; check that it is complete")
    return lines


def _cards(lines: list[str]) -> list[_Card]:
    cards: list[_Card] = []
    for line in lines:
        name, fields = _fields(line)
        if name and name[0] not in "+*":
            cards.append([name.rstrip("*"), *fields])
        elif cards:
            cards[-1] += fields
    return cards


def _fields(line: str) -> tuple[str, list[str]]:
    """The first field, and the data fields with the blank ones, without a continuation mark."""
    if "," not in line:
        width = 16 if "*" in line[:8] else 8
        return line[:8].strip(), [line[at : at + width].strip() for at in range(8, 72, width)]
    name, *fields = (word.strip() for word in line.split(","))
    count = 4 if "*" in name else 8
    marked = len(fields) > 1 and re.fullmatch(r"\+|\+[A-Z].*|\*.*", fields[-1])
    tenth_field = len(fields) == count + 1 and not re.match(r"-?[\d.]", fields[-1])
    if marked or tenth_field:
        fields.pop()
    return name, fields + [""] * (count - len(fields))


def _real(word: str) -> float:
    """1.5-3 and 1.5D-3 both mean 1.5E-3, and a blank means 0."""
    return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", word.replace("D", "E")) or 0)


def _element(card: _Card) -> tuple[str, float, list[int]]:
    """The shape, the tag and the nodes."""
    shape, corners, most = _ELEMENTS[card[0]]
    if shape != "interval" and sum(word.isdigit() for word in card[3:]) >= most + 6:
        raise InputError("Nastran has no cells of order 3 or more; save the mesh as .msh")
    words = card[3 : 3 + most]
    if card[0] == "CTRIAX6" or (card[0] == "CTRAX6" and all(words)):
        words = words[::2] + words[1::2]  # listed around the triangle
    nodes = [int(word) for word in words if word and int(word)]
    if len(nodes) < corners:
        raise ValueError(f"{card[0]} {card[1]} lacks a node")
    return shape, float(card[2] or "nan"), nodes


def _require_basic_system(cards: list[_Card]) -> None:
    """Only a system that is defined counts: meshio writes its tags of nodes in the same field."""
    used = {int(card[2]) for card in cards if card[0] in ("GRID", "GRDSET") and card[2]}
    for card in cards:
        if not card[0].startswith("CORD"):
            continue
        defined = [card[1], card[5]] if card[0].startswith("CORD1") else [card[1]]
        if used & {int(word) for word in defined if word}:
            raise InputError(
                f"its nodes are given in a local coordinate system ({card[0]} {card[1]}); "
                "export them in the basic system"
            )
