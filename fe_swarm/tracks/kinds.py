"""Turns a column for the kind of agent into populations."""

import re
import unicodedata
from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular import Column, names_of
from fe_swarm.tracks.sightings import Sightings

_MOST = 30
"""A column with more values than this holds something else."""


def with_kinds(seen: Sightings, column: Column, rows: Array | slice = slice(None)) -> Sightings:
    """The sightings are those of these `rows` of the column, which is left aside if it is unfit."""
    distinct, which = column.names()
    which, agents = which[rows], seen.agent
    own = np.full(len(seen.names), -1)
    own[agents[which >= 0]] = which[which >= 0]  # it may be given once for each agent
    if (own < 0).any():
        return _without(seen, column, f"the agent {seen.names[np.argmax(own < 0)]} has none")
    which = np.where(which < 0, own[agents], which)
    used = np.flatnonzero(np.bincount(which))
    if len(used) > _MOST:
        return _without(seen, column, f"it has {len(used):,} different values")
    texts = list(map(str, distinct[used].tolist()))
    names = list(map(_as_name, texts))
    if len(set(names) - {"", "error"}) < len({text.lower() for text in texts}):
        return _without(seen, column, f"its values ({', '.join(texts)}) make no distinct names")
    if len(set(names)) < len(names):
        warn_once(f"of the kinds {', '.join(texts)}, those that differ only in their case are one")
    kinds, places = np.unique(names, return_inverse=True)
    kind = places.astype(np.int8)[np.searchsorted(used, which)]
    seen = replace(seen, kinds=tuple(kinds.tolist()), kind=kind)
    if (which == own[agents]).all():
        return seen
    ticks = names_of(seen.ticks)
    when = agents.astype(np.int64) * len(ticks.distinct) + ticks.places
    if len(np.unique(when)) == len(np.unique(when * len(kinds) + kind)):
        return seen  # agents change their kind
    # Each kind numbers its own agents.
    pairs, index = names_of(agents.astype(np.int64) * len(kinds) + kind)
    full = names_of([f"{kinds[p % len(kinds)]} {seen.names[p // len(kinds)]}" for p in pairs])
    return replace(seen, names=full.distinct, agent=full.places[index])


def _without(seen: Sightings, column: Column, reason: str) -> Sightings:
    warn_once(f"the column {column.title.text} is not taken for the kind of agent, since {reason}")
    return seen


def _as_name(text: str) -> str:
    """In small, plain letters and digits, as in type_a for "Type A" and minus_1 for −1."""
    plain = unicodedata.normalize("NFKD", text.replace("+", " plus ")).encode("ascii", "ignore")
    return "_".join(re.findall(r"[a-z\d]+", re.sub(r"^-|-$", " minus ", plain.decode().lower())))
