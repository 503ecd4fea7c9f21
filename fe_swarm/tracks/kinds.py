"""Turns a column for the kind of agent into populations."""

import re
import unicodedata
from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.tracks.columns import Column
from fe_swarm.tracks.sightings import Sightings, warn_once

_MOST = 30
"""A column with more values than this holds something else."""


def with_kinds(seen: Sightings, column: Column, rows: Array) -> Sightings:
    """The sightings are those of these `rows` of the column, which is left aside if it is unfit."""
    labels, is_given = (values[rows] for values in column.names())
    agents = np.unique(seen.names, return_inverse=True)[1]
    if not is_given.all():  # it may be given once for each agent
        known = np.full(agents.max() + 1, -1)
        known[agents[is_given]] = np.flatnonzero(is_given)
        if (known < 0).any():
            where = column.place(rows[np.argmax(known[agents] < 0)])
            return _without(seen, column, f"{where} has none, nor has any other of that agent")
        labels = np.where(is_given, labels, labels[known[agents]])
    distinct, which = np.unique(labels, return_inverse=True)
    if len(distinct) > _MOST:
        return _without(seen, column, f"it has {len(distinct):,} different values")
    texts = [f"{label:g}" if isinstance(label, float) else label for label in distinct.tolist()]
    names = list(map(_as_name, texts))
    if len(set(names) - {"", "error"}) < len({text.lower() for text in texts}):
        return _without(seen, column, f"its values ({', '.join(texts)}) make no distinct names")
    kinds, places = np.unique(names, return_inverse=True)
    seen = replace(seen, kinds=tuple(kinds.tolist()), kind=places[which])
    clock = np.asarray(seen.times if seen.frames is None else seen.frames)
    sightings = np.column_stack([agents, clock, places[which]])
    if len(np.unique(sightings[:, :2], axis=0)) == len(np.unique(sightings, axis=0)):
        return seen
    # Each kind numbers its own agents.
    ids = [f"{name:.0f}" if isinstance(name, float) else name for name in seen.names.tolist()]
    return replace(seen, names=np.char.add(np.char.add(kinds[seen.kind], " "), ids))


def _without(seen: Sightings, column: Column, reason: str) -> Sightings:
    warn_once(f"the column {column.title} is not taken for the kind of agent, since {reason}")
    return seen


def _as_name(text: str) -> str:
    """In small, plain letters and digits, as in type_a for "Type A" and minus_1 for −1."""
    plain = unicodedata.normalize("NFKD", text.replace("+", " plus ")).encode("ascii", "ignore")
    return "_".join(re.findall(r"[a-z\d]+", re.sub(r"^-|-$", " minus ", plain.decode().lower())))
