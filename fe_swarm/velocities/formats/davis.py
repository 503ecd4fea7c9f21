"""The text that LaVision's DaVis exports. One line gives the units, and a mask is written as 0."""

import re
from pathlib import Path

from fe_swarm.errors import InputError
from fe_swarm.tabular import TextTable, Title
from fe_swarm.tracks.sightings import Choices
from fe_swarm.velocities.layout import is_header, rows_of
from fe_swarm.velocities.vectors import Rows

_COLUMNS = {4: "x y u v", 5: "x y u v w", 6: "x y z u v w"}


def read(path: Path, choices: Choices) -> Rows:
    table = TextTable(
        path, lambda titles: titles[0].name == "x" and is_header(titles), choices.decimal
    )
    line = next((line for line in table.head.notes.split("\n") if "#DaVis" in line), "")
    quoted = re.findall(r'"([^"]*)"', line)
    if is_header(titles := list(map(Title, quoted))) and len(titles) == len(table.titles):
        table.titles = titles  # as in "x [mm]";"y [mm]";"Vx [m/s]", from DaVis 10 on
    elif not is_header(table.titles):  # pairs of a quantity and its unit, with the velocity last
        if "vector" not in line or len(table.titles) not in _COLUMNS:
            raise InputError("it is a DaVis file, but holds no vectors")
        length, velocity = (quoted[1], quoted[-1]) if len(quoted) > 3 else ("", "")
        names = _COLUMNS[len(table.titles)].split()
        table.titles = [Title(name, length if name in "xyz" else velocity) for name in names]
    has_marks = any(title.name == "isvalid" for title in table.titles)
    return rows_of(table, choices.columns)._replace(masks_by_zero=not has_marks)
