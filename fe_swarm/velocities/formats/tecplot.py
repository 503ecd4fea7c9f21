"""Tecplot's text, as DaVis and TSI's Insight write it: one zone, with a row for each point."""

import re
from pathlib import Path

from fe_swarm.errors import InputError
from fe_swarm.tabular import TextTable, Title
from fe_swarm.tracks.sightings import Choices
from fe_swarm.velocities.layout import rows_of
from fe_swarm.velocities.vectors import Rows

_WITH_UNIT = re.compile(r"([xyzuvw]) (\S+)", re.I)
"""Insight's titles, such as "U m/s"."""


def read(path: Path, choices: Choices) -> Rows:
    table = TextTable(path, lambda _: False, choices.decimal)
    head = " ".join(table.head.lines)
    listed = re.search(r'VARIABLES\s*=((?:\s*"[^"]*"\s*,?)+)', head, re.I)
    texts = re.findall(r'"([^"]*)"', listed[1] if listed else "")
    if len(texts) != table.head.width or re.search(r"=\s*BLOCK", head, re.I):
        raise InputError("Tecplot's text needs its VARIABLES in quotes, and the POINT format")
    table.titles = [
        Title(own[1], own[2].strip("[]()")) if (own := _WITH_UNIT.fullmatch(text)) else Title(text)
        for text in texts
    ]
    rows = rows_of(table, choices.columns)
    return rows._replace(masks_by_zero=not {"isvalid", "chc"} & {t.name for t in table.titles})
