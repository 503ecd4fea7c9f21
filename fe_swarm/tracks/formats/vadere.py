"""Vadere's table, with a row for each footstep: its start and its end, in time and in space."""

from pathlib import Path

import numpy as np

from fe_swarm.errors import InputError
from fe_swarm.tabular import TextTable
from fe_swarm.tracks.sightings import Choices, Sightings

_NEEDED = ("pedestrianId", "simTime", "startX", "startY", "endTime", "endX", "endY")


def read(path: Path, choices: Choices) -> Sightings:
    choices.require_only("decimal", "a table of Vadere's")
    table = TextTable(path, lambda titles: titles[0].text == _NEEDED[0], choices.decimal)
    titles = [title.text.partition("-PID")[0] for title in table.titles]
    if lacking := [title for title in _NEEDED if title not in titles]:
        raise InputError(f"it lacks the columns {', '.join(lacking)} of Vadere's footsteps")
    who, *places = map(titles.index, _NEEDED)
    columns = table.read(names=[who], complete=places)
    names, agent = columns[who].names()
    if (agent < 0).any():
        raise InputError(f"{columns[who].place(int(agent.argmin()))} has no pedestrianId")
    steps = np.column_stack([columns[i].numbers() for i in places])
    steps = steps[order := np.lexsort([steps[:, 0], agent])]
    agent, follows = agent[order], np.diff(agent[order]) == 0
    # A step that is interrupted ends where the next begins.
    is_cut = np.append(follows & (steps[:-1, 3] > steps[1:, 0]), False)
    steps[is_cut, 3:] = steps[np.roll(is_cut, 1), :3]
    points, units = steps.reshape(-1, 3), {"length": "m", "time": "s"}
    x, times = points[:, 1:], points[:, 0]
    return Sightings(names, agent.repeat(2), x, None, times, units=units, are_waypoints=True)
