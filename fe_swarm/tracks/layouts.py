"""Finds out which columns of a table hold the agent, the frame and the position."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, suggestion
from fe_swarm.tracks.columns import Column, name_of
from fe_swarm.tracks.kinds import with_kinds
from fe_swarm.tracks.sightings import Sightings, warn_once

# The first that a table has counts: TrackMate's ID is that of a spot, and TRex's X the head's.
_NAMES = {
    "id": "trackid track tracknumber trackno trackn particle particleid trajectory trajectoryid "
    "agent agentid individual identity animal animalid fish fishid person personid persid "
    "pedestrian pedestrianid pedid object objectid id",
    "frame": "frame fr frames framenumber frameno frameid frameindex frameidx slice slicen",
    "time": "positiont time t seconds times",
    "kind": "kind population species type",
} | {
    a: f"{a}wcentroid {a} position{a} pos{a} {a}pos {a}position centroid{a} {a}centroid"
    for a in "xyz"
}
_OF_ONE_AGENT = re.compile(r"([xyz])(\d+)|(.+)([xyz])")
_HOW = "name them in order, as in --columns id,frame,x,y (columns= in Python and in a case)"


def is_header(titles: Sequence[str]) -> bool:
    names = [name_of(title) for title in titles]
    return {"x", "y"} <= set(_roles(names)) or bool(_agents(names))


def sightings_of(columns: list[Column], given: Sequence[str] | None) -> Sightings:
    """`given` is the user's choice of columns."""
    if given is not None:
        columns = _renamed(columns, given)
    elif not any(column.title for column in columns):
        return _guessed(columns)
    names = [column.name for column in columns]
    roles = {role: columns[index] for role, index in _roles(names).items()}
    for role, column in roles.items():
        twins = (other for other in columns if other.name == column.name and other is not column)
        if any(not np.array_equal(other.cells, column.cells) for other in twins):
            raise InputError(f"it has two different columns for {role}; {_HOW}")
    if {"x", "y"} <= set(roles):
        return _long(roles, columns)
    if agents := _agents(names):
        return _wide(roles, {name: [columns[i] for i in axes] for name, axes in agents.items()})
    raise InputError(
        f"none of its columns ({_titles(columns)}) are x and y; {_HOW}. "
        "With a row for each frame, the names are frame,x1,y1,x2,y2 and so on"
    )


def _titles(columns: list[Column]) -> str:
    return ", ".join(column.title for column in columns[:20] if column.title)


def _roles(names: list[str]) -> dict[str, int]:
    found = {role: [n for n in known.split() if n in names] for role, known in _NAMES.items()}
    return {role: names.index(present[0]) for role, present in found.items() if present}


def _agents(names: list[str]) -> dict[str, list[int]]:
    """Each agent's columns, in a table with columns such as x1, y1, x2, y2."""
    found: dict[str, dict[str, int]] = {}
    for index, name in enumerate(names):
        if match := _OF_ONE_AGENT.fullmatch(name):
            found.setdefault(match[2] or match[3], {})[match[1] or match[4]] = index
    whole = {name: axes for name, axes in found.items() if {"x", "y"} <= set(axes)}
    letters = "xyz" if all("z" in axes for axes in whole.values()) else "xy"
    return (
        {name: [axes[a] for a in letters] for name, axes in whole.items()} if len(whole) > 1 else {}
    )


def _renamed(columns: list[Column], given: Sequence[str]) -> list[Column]:
    """The columns renamed by position, or by title where each is given as role=title."""
    if not all("=" in name for name in given):
        if len(given) > len(columns):
            raise InputError(f"it has {len(columns)} columns, and {len(given)} are named")
        known = {name for names in _NAMES.values() for name in names.split()}
        for name in map(name_of, given):
            if name and name not in known and not _OF_ONE_AGENT.fullmatch(name):
                raise InputError(f"a column cannot be '{name}'; {suggestion(name, [*_NAMES, '-'])}")
        return [column.titled(name) for column, name in zip(columns, given, strict=False)]
    chosen, by_title = [], {column.title.strip().lower(): column for column in reversed(columns)}
    for role, _, title in (name.partition("=") for name in given):
        role = "kind" if role.strip() in _NAMES["kind"].split() else role
        if role.strip() not in _NAMES:
            raise InputError(f"a column cannot be '{role}'; {suggestion(role, _NAMES)}")
        if (column := by_title.get(title.strip().lower())) is None:
            raise InputError(f"it has no column '{title}'; {suggestion(title, by_title)}")
        chosen.append(replace(column, title=role.strip()))
    roles = {column.title for column in chosen}
    usual = _roles([column.name for column in columns])
    return chosen + [columns[index] for role, index in usual.items() if role not in roles]


def _clock(roles: dict[str, Column], rows: Array) -> dict[str, Array]:
    """The frames and times of these rows."""
    found: dict[str, Array] = {}
    for role in ("frame", "time"):
        if role not in roles:
            continue
        try:
            values = roles[role].numbers()[rows]
            if len(bad := np.flatnonzero(~np.isfinite(values))) and not found:
                raise InputError(f"{roles[role].place(rows[bad[0]])} has no {role}")
        except InputError as error:
            if not found:
                raise
            warn_once(f"the times are left aside, and the frames count: {error}")
        else:
            found[f"{role}s"] = values
    return found


def _units(roles: dict[str, Column], x: Column) -> dict[str, str]:
    units = {"length": x.unit, "time": roles["time"].unit if "time" in roles else ""}
    return {kind: unit for kind, unit in units.items() if unit}


def _long(roles: dict[str, Column], columns: list[Column]) -> Sightings:
    """A row for each agent in each frame."""
    if not {"frame", "time"} & set(roles):
        raise InputError(f"none of its columns ({_titles(columns)}) is a frame or a time; {_HOW}")
    x = np.column_stack([roles[axis].numbers() for axis in "xyz" if axis in roles])
    names, named = (
        roles["id"].names() if "id" in roles else (np.zeros(len(x)), np.ones(len(x), bool))
    )
    if lost := int(np.sum(~named & np.isfinite(x[:, :2]).all(axis=1))):
        warn_once(f"{lost:,} of the {len(x):,} positions belong to no track, and are left out")
    rows = np.flatnonzero(named)
    clock = _clock(roles, rows)
    if "id" not in roles and len(np.unique(next(iter(clock.values())))) < len(rows):
        raise InputError(
            f"none of its columns ({_titles(columns)}) tells the agents apart; link the positions "
            f"into tracks first or, if a column does, {_HOW}"
        )
    as_petrack = [column.name[:2] for column in columns[:5]] == ["id", "fr", "x", "y", "z"]
    units = _units(roles, roles["x"])
    frames, times = clock.get("frames"), clock.get("times")
    seen = Sightings(names[rows], x[rows], frames, times, units=units, z_may_be_height=as_petrack)
    return with_kinds(seen, roles["kind"], rows) if "kind" in roles else seen


def _wide(roles: dict[str, Column], agents: dict[str, list[Column]]) -> Sightings:
    """A row for each frame."""
    if "id" in roles:
        raise InputError(f"it has several positions ({', '.join(agents)}) for each agent; {_HOW}")
    x = np.concatenate([np.column_stack([c.numbers() for c in axes]) for axes in agents.values()])
    rows = np.arange(len(x) // len(agents))
    clock = {
        k: np.tile(v, len(agents)) for k, v in (_clock(roles, rows) or {"frames": rows}).items()
    }
    names = np.repeat(Column("", list(agents)).names()[0], len(rows))
    units = _units(roles, next(iter(agents.values()))[0])
    return Sightings(names, x, clock.get("frames"), clock.get("times"), units=units)


def _guessed(columns: list[Column]) -> Sightings:
    """The agent and the frame come first or last, in the order in which the paths are smooth."""
    count, readings = len(columns), []
    for start in (0, count - 2) if count in (4, 5) else ():
        for agent, clock in permutations((start, start + 1)):
            axes = [i for i in range(count) if i not in (agent, clock)]
            if reading := _reading(columns[agent], columns[clock], [columns[i] for i in axes[:2]]):
                titles = {agent: "id", clock: reading[1]} | dict(zip(axes, "xyz", strict=False))
                readings.append((reading[0], [titles[i] for i in range(count)]))
    readings.sort()
    if not readings or (len(readings) > 1 and readings[1][0] <= 2 * readings[0][0]):
        raise InputError(
            f"it has no header, and its {count} columns could mean several things; {_HOW}"
        )
    order = readings[0][1]
    warn_once(f"the tracks have no header, so their columns are read as {', '.join(order)}")
    return replace(sightings_of(columns, order), z_may_be_height=True, is_guessed=True)


def _reading(agent: Column, clock: Column, axes: list[Column]) -> tuple[float, str] | None:
    """The usual step along the paths that these columns give, and what the clock counts."""
    try:
        t, x = clock.numbers(), np.column_stack([axis.numbers() for axis in axes])
    except InputError:
        return None
    names, named = agent.names()
    if not named.all() or (names.dtype.kind == "f" and (names % 1).any()):
        return None
    order = np.lexsort([t, names])
    along = names[order][1:] == names[order][:-1]
    steps = np.linalg.norm(np.diff(np.where(np.isfinite(x), x, np.nan)[order], axis=0), axis=1)
    steps = steps[along & np.isfinite(steps)]
    if 4 * len(steps) < len(t) or not np.diff(t[order])[along].all():
        return None
    return float(np.median(steps)), "time" if (t % 1).any() else "frame"
