"""Turns a table into sightings, whether it has a row for each position or for each frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular import Column, Names, Table, Title, names_of
from fe_swarm.tabular.table import places_of
from fe_swarm.tracks.bodies import (
    Points,
    agents_among,
    chosen_part,
    other_agents,
    places_among,
    points_in,
)
from fe_swarm.tracks.guessing import guessed_titles
from fe_swarm.tracks.kinds import with_kinds
from fe_swarm.tracks.roles import HOW, ROLES, clock_of, units_of
from fe_swarm.tracks.sightings import Choices, Sightings

_OF_MANY = "With a row for each frame, the names are frame,x1,y1,x2,y2 and so on"
_OF_ONE_AGENT = r"[xyz].+|.+[xyz]"


def is_header(titles: Sequence[Title]) -> bool:
    return {"x", "y"} <= set(places_of(titles, ROLES)) or len(points_in(titles)) > 1


def sightings_of(table: Table, choices: Choices) -> Sightings:
    is_guessed = choices.columns is None and not any(title.text for title in table.titles)
    if given := guessed_titles(table) if is_guessed else choices.columns:
        table.rename(given, ROLES, _OF_ONE_AGENT)
    places = places_of(table.titles, ROLES)
    if {"x", "y"} <= set(places) and "id" not in places:
        places = _one_or_many(table, places)
    if {"x", "y"} <= set(places):
        choices.require_only("columns decimal", "a table with one position in a row")
        seen = _long(table, places)
    elif points := points_in(table.titles):
        seen = _wide(table, places, points, choices.part)
    else:
        raise InputError(f"none of its columns ({table.listing}) are x and y; {HOW}. {_OF_MANY}")
    return replace(seen, z_may_be_height=True, is_guessed=True) if is_guessed else seen


def _one_or_many(table: Table, places: dict[str, list[int]]) -> dict[str, list[int]]:
    """A table with x, y and no id is of one agent, unless it has numbered ones beside them."""
    own = [places[axis][0] for axis in "xyz" if axis in places]
    others = other_agents(points_in(table.titles), own[0])
    titles, listed = table.titles, " and ".join(table.titles[i].text for i in own[:2])
    is_first = f"{titles[own[0]].text}.1" in [title.text for title in titles]  # pandas's x, x.1
    numbered = [words for words in others if any(map(str.isdigit, words))]
    if is_first or len(numbered) > 1:
        if not is_first:
            warn_once(f"the columns {listed} are of no numbered agent, and are left aside")
        for i in own:
            titles[i] = titles[i].renamed(f"{titles[i].words}.0" if is_first else "-")
        return {role: places[role] for role in places if role not in "xyz"}
    if len(others) > 1 and titles[own[0]].name != "xwcentroid":
        warn_once(
            f"the columns {listed} are read as one agent, and those of "
            f"{', '.join(map(' '.join, others))} are left aside. If those are the agents, {HOW}"
        )
    return places


def _read(
    table: Table, places: dict[str, list[int]], more: Sequence[int] = ()
) -> tuple[dict[str, Column], dict[int, Column]]:
    """The columns by their roles, and by their places with some `more` of numbers."""
    names = [title.name for title in table.titles]
    twins = {role: [i for i in own if names[i] == names[own[0]]] for role, own in places.items()}
    texts = [i for role in ("id", "kind") for i in twins.get(role, ())]
    columns = table.read([*more, *(i for own in twins.values() for i in own)], texts)
    for role, (first, *others) in twins.items():
        if not all(_are_equal(columns[first], columns[i], first in texts) for i in others):
            raise InputError(f"it has two different columns for {role}; {HOW}. {_OF_MANY}")
    return {role: columns[own[0]] for role, own in twins.items()}, columns


def _are_equal(a: Column, b: Column, as_names: bool) -> bool:
    if as_names:
        return all(map(np.array_equal, a.names(), b.names()))
    return np.array_equal(a.cells, b.cells, equal_nan=True)


def _long(table: Table, places: dict[str, list[int]]) -> Sightings:
    """A row for each agent in each frame."""
    roles = _read(table, places)[0]
    units = units_of(roles, roles["x"], roles["y"])
    x = np.column_stack([roles.pop(axis).numbers() for axis in "xyz" if axis in roles])
    as_petrack = [title.name[:2] for title in table.titles[:5]] == ["id", "fr", "x", "y", "z"]
    return replace(_linked(table, roles, x), units=units, z_may_be_height=as_petrack)


def _linked(table: Table, roles: dict[str, Column], x: Array) -> Sightings:
    """The positions `x`, with the agents and the clock of their rows."""
    if not {"frame", "time"} & set(roles):
        raise InputError(f"none of its columns ({table.listing}) is a frame or a time; {HOW}")
    names, agent = _tracks_in(roles["id"].names()) if "id" in roles else names_of(np.zeros(len(x)))
    rows: Array | slice = slice(None)
    if (agent < 0).any():
        if lost := int(np.sum((agent < 0) & np.isfinite(x[:, :2]).all(axis=1))):
            warn_once(f"{lost:,} of the {len(x):,} positions belong to no track, and are left out")
        rows = np.flatnonzero(agent >= 0)
    clock = clock_of(roles, rows)
    seen = Sightings(names, agent[rows], x[rows], clock.get("frames"), clock.get("times"))
    ticks = next(iter(clock.values()))
    if "id" not in roles and len(np.unique(ticks)) < len(ticks):
        raise InputError(
            f"none of its columns ({table.listing}) tells the agents apart; link the positions "
            f"into tracks first or, if a column does, {HOW}"
        )
    if len(names) == len(ticks) > 3 and np.ptp(ticks):
        raise InputError(
            f"its column {roles['id'].title.text} has another value in every row, so it numbers "
            f"detections and not tracks. If one of its columns ({table.listing}) names the "
            "track, choose it with --columns id=TITLE (columns= in Python and in a case)"
        )
    return with_kinds(seen, roles["kind"], rows) if "kind" in roles else seen


def _tracks_in(ids: Names) -> Names:
    """Without the ids that mark a detection as unlinked, or a row as a comment."""
    names, known = ids.distinct.tolist(), set(map(str, ids.distinct.tolist()))
    is_none = np.array([str(name)[:1] == "#" and name[1:] in known for name in names], dtype=bool)
    if ids.distinct.dtype.kind != "U" and len(names) > 1 and names[0] == -1 and names[1] >= 0:
        is_none[0] = True
    if 0 < len(hashed := [n for n in ids.distinct[~is_none] if str(n)[0] == "#"]) < sum(~is_none):
        warn_once(f"{hashed[0]} is taken for the name of an agent; a comment needs a space after #")
    if not is_none.any():
        return ids
    kept = names_of(np.where(is_none, "", ids.distinct.astype(str)))
    return Names(kept.distinct, np.append(kept.places, -1)[ids.places])


def _wide(
    table: Table, places: dict[str, list[int]], points: Points, part: str | None
) -> Sightings:
    """Several points in a row: those of all agents, or the body parts of one."""
    others = {role: own for role, own in places.items() if role not in ("x", "y", "z")}
    roles, columns = _read(table, others, [i for axes in points.values() for i in axes])

    def seen_in(place: int) -> int:
        return int(np.isfinite(columns[place].cells).sum())

    if "id" in roles:
        parts = {"_".join(words): axes for words, axes in places_among(points).items()}
        axes = parts[chosen_part({name: seen_in(own[0]) for name, own in parts.items()}, part)]
        x = np.column_stack([columns[i].numbers() for i in axes])
        return replace(
            _linked(table, roles, x), units=units_of(roles, columns[axes[0]], columns[axes[1]])
        )
    agents = agents_among(points, part, seen_in)
    blocks = [np.column_stack([columns[i].numbers() for i in axes]) for axes in agents.values()]
    seen = side_by_side(["".join(words) or "0" for words in agents], blocks, clock_of(roles))
    first = next(iter(agents.values()))
    return replace(seen, units=units_of(roles, columns[first[0]], columns[first[1]]))


def side_by_side(
    names: Sequence[str], blocks: Sequence[Array], clock: dict[str, Array]
) -> Sightings:
    """Each agent has a block of positions, with a row for each tick of the clock."""
    distinct, index = names_of(np.array(names))
    if len(distinct) < len(names):
        raise InputError(f"its agents ({', '.join(names[:20])}) need names that differ")
    count = len(blocks[0])
    ticks = {k: np.tile(v, len(names)) for k, v in (clock or {"frames": np.arange(count)}).items()}
    agent, x = np.repeat(index, count), np.concatenate(blocks)
    return Sightings(distinct, agent, x, ticks.get("frames"), ticks.get("times"))
