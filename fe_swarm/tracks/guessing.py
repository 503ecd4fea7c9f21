"""Finds out what the columns of a table without a header hold."""

from itertools import permutations

import numpy as np

from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular import Column, Table
from fe_swarm.tabular.numerals import NUMBER
from fe_swarm.tracks.roles import HOW


def guessed_titles(table: Table) -> list[str]:
    """The agent and the frame come first or last, in the order in which the paths are smooth."""
    count, readings = len(table.titles), []
    if count in (4, 5, 8):
        numbers = table.read(range(count), only_start=True)
        texts = [i for i in numbers if numbers[i].fault]
        names = table.read(names=texts, only_start=True) if texts else {}
        for i in (i for i in texts if _are_mostly_numbers(names[i])):
            raise InputError(numbers[i].fault)
    if count == 8 and _is_obsmat(numbers):
        readings.append((0.0, ["frame", "id", "x", "-", "y", "-", "-", "-"]))
    for start in (0, count - 2) if count in (4, 5) else ():
        for agent, clock in permutations((start, start + 1)):
            axes = [i for i in range(count) if i not in (agent, clock)]
            ids = names.get(agent, numbers[agent])
            if reading := _reading(ids, numbers[clock], [numbers[i] for i in axes[:2]]):
                titles = {agent: "id", clock: reading[1]} | dict(zip(axes, "xyz", strict=False))
                readings.append((reading[0], [titles[i] for i in range(count)]))
    readings.sort()
    if not readings or (len(readings) > 1 and readings[1][0] <= 2 * readings[0][0]):
        raise InputError(
            f"it has no header, and its {count} columns could mean several things; {HOW}"
        )
    order = readings[0][1]
    warn_once(f"the tracks have no header, so their columns are read as {', '.join(order)}")
    return order


def _are_mostly_numbers(column: Column) -> bool:
    """Then the others are slips, and no names."""
    names, places = column.names()
    return bool(
        np.array([bool(NUMBER.fullmatch(str(n))) for n in [*names, ""]])[places].mean() > 0.9
    )


def _is_obsmat(columns: dict[int, Column]) -> bool:
    """The ETH sets have frame, id, x, z, y, vx, vz, vy, where z and vz are always 0."""
    are_zero = [i for i, column in columns.items() if not column.cells.any()]
    return {3, 6} <= set(are_zero) and not any((columns[i].cells % 1).any() for i in (0, 1))


def _reading(agent: Column, clock: Column, axes: list[Column]) -> tuple[float, str] | None:
    """The usual step along the paths that these columns give, and what the clock counts."""
    if any(column.fault for column in (clock, *axes)):
        return None
    t, x = clock.numbers(), np.column_stack([axis.numbers() for axis in axes])
    names, index = agent.names()
    if (index < 0).any() or names.dtype.kind == "f":
        return None
    order = np.lexsort([t, index])
    along = np.diff(index[order]) == 0
    steps = np.linalg.norm(np.diff(np.where(np.isfinite(x), x, np.nan)[order], axis=0), axis=1)
    steps = steps[along & np.isfinite(steps)]
    if 4 * len(steps) < len(t) or not np.diff(t[order])[along].all():
        return None
    return float(np.median(steps)), "time" if (t % 1).any() else "frame"
