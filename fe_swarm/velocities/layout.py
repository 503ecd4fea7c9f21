"""Finds the positions, the velocities and the marks of validity among a table's columns."""

from collections.abc import Sequence

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular import Column, Table, Title
from fe_swarm.tabular.columns import unit_of
from fe_swarm.tabular.table import places_of
from fe_swarm.velocities.vectors import Rows

_ROLES = (
    {"t": "t time timestamp", "frame": "frame"}
    | {a: f"{a} position{a} pos{a} {a}pos {a}position" for a in "xyz"}
    | {
        c: f"{c} v{a} u{a} vel{a} velocity{a} velocity{c} {c}velocity {a}velocity {c}component"
        for c, a in zip("uvw", "xyz", strict=True)
    }
    | {
        "flags": "flags flag",
        "mask": "mask masked invalid outlier outliers",
        "type": "type vectortype typevector",
    }
    | {"valid": "valid isvalid chc"}
)
_IS_VALID = {
    "flags": lambda marks: marks == 0,  # OpenPIV's; 1 is false, and 2 interpolated
    "mask": lambda marks: marks == 0,
    "type": lambda marks: np.isin(marks, (1, 3)),  # PIVlab's; 0 is masked, and 2 false
    "valid": lambda marks: marks > 0,
}
_HOW = (
    "name them in order, as in --columns x,y,u,v,- (columns= in Python and in a case). In place of "
    "the -, write flags if 0 marks a valid vector, as in OpenPIV, or type if 1 does, as in PIVlab"
)
_FILLS = (-9999, 9999, -99999, -999)
"""What some programs write for a vector that they have not measured."""


def is_header(titles: Sequence[Title]) -> bool:
    return {"x", "y"} <= set(places_of(titles, _ROLES))


def rows_of(table: Table, given: Sequence[str] | None) -> Rows:
    if given is None and not any(title.text for title in table.titles):
        if len(table.titles) != 4:
            raise InputError(f"it has no header for its {len(table.titles)} columns; {_HOW}")
        warn_once("the velocities have no header, so their columns are read as x, y, u, v")
        given = "xyuv"
    if given is not None:
        table.rename(given, _ROLES)
    table.titles = [Title("-") if "|" in title.text else title for title in table.titles]  # |V|
    each = places_of(table.titles, _ROLES)
    places = {role: own[0] for role, own in each.items()}
    marks = [(role, i) for role in _IS_VALID for i in each.get(role, ())]
    if lacking := [role for role in "xyuv" if role not in places]:
        raise InputError(f"none of its columns ({table.listing}) is {' or '.join(lacking)}; {_HOW}")
    names = [title.name for title in table.titles]
    if twice := [role for role, i in places.items() if names.count(names[i]) > 1]:
        raise InputError(f"it has two columns for {twice[0]}; {_HOW}")
    if "status" in names:
        warn_once(f"the column status is left aside. If it marks false vectors, {_HOW}")
    found = table.read(
        [i for role, i in places.items() if role in "uvw"],
        [i for _, i in marks],
        [i for role, i in places.items() if role in ("x", "y", "z", "t", "frame")],
    )
    columns = {role: found[i] for role, i in places.items()}
    x, u = _in_space({role: c.numbers() for role, c in columns.items() if role in "xyzuvw"})
    is_measured = np.isfinite(u).all(axis=1)
    is_valid = is_measured.copy()
    for role, i in marks:
        is_valid &= _passes(role, found[i], is_measured & u.any(axis=1))
    is_fill = is_valid & np.isin(u, _FILLS).any(axis=1)
    if (
        is_fill.any()
        and np.abs(u[is_valid & ~is_fill]).max(initial=0) < 0.2 * np.abs(u[is_fill]).max()
    ):
        warn_once(f"{is_fill.sum():,} vectors hold a mark such as −9999, and are left out")
        is_valid &= ~is_fill
    times, frames = (columns[r].numbers() if r in columns else None for r in ("t", "frame"))
    time_unit = columns["t"].title.unit if "t" in columns else ""
    if time_unit.lower().startswith("frame"):
        times, frames, time_unit = None, times, ""
    length, velocity = (unit_of(columns[a].title, columns[b].title) for a, b in ("xy", "uv"))
    u = np.where(is_valid[:, None], u, np.nan)
    return Rows(x, u, times, frames, length, velocity, time_unit)


def _in_space(columns: dict[str, Array]) -> tuple[Array, Array]:
    """The positions and the velocities. They are 3D if z varies."""
    is_3d = "z" in columns and bool(np.ptp(columns["z"]) > 1e-6 * np.ptp(columns["x"]))
    if is_3d and "w" not in columns:
        raise InputError(f"its z varies, and it has no w; for a plane, leave z out: {_HOW}")
    if not is_3d and np.nan_to_num(columns.get("w", 0)).any():
        warn_once("the velocities lie in one plane, so their component across it is left out")
    x, u = (np.column_stack([columns[n] for n in names[: 2 + is_3d]]) for names in ("xyz", "uvw"))
    return x, u


def _passes(role: str, column: Column, is_moving: Array) -> Array:
    """Which vectors a column of marks lets pass."""
    names, places = column.names()
    if names.dtype.kind == "U":
        words = [name.lower() for name in names.tolist()]
        if not set(words) <= {"true", "false"}:
            raise InputError(f"its column {column.title.text} holds words, and no marks; {_HOW}")
        names = np.array([word == "true" for word in words])
    passes = np.append(_IS_VALID[role](names), False)[places]
    if is_moving.any() and not (passes & is_moving).any():
        raise InputError(
            f"its column {column.title.text} marks every vector that moves as masked or false. If "
            f"it means the opposite or something else, {_HOW}"
        )
    if np.sum(is_moving & ~passes) > np.sum(is_moving & passes):
        warn_once(
            f"the column {column.title.text} marks most vectors that move as masked or false. If "
            f"it means the opposite, {_HOW}"
        )
    return passes
