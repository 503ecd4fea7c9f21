"""A rule's medium at the nodes of a mesh, as a run goes on."""

import contextlib
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError
from fe_swarm.forcing import pace
from fe_swarm.host.parallel import together
from fe_swarm.models import fields
from fe_swarm.models.faults import OFF_ROUND
from fe_swarm.models.formula import Cues
from fe_swarm.models.medium import Medium
from fe_swarm.models.response import Response
from fe_swarm.state.inputs import Inputs

_SAMPLES = 64
"""About so many combinations of the fields' values stand for all that occur."""
_RUNGS = 64
"""The ends of a changing field's range are rounded to so many values in an octave."""
_COMPANY_RUNGS = 8
"""The same for other populations, which never stop changing."""
_OUTGROWN = 1.1
"""A step may be this many times as long as the medium at its end allows."""


class NodalMedium:
    """At the reference points `nodes` of the given cells. Call it on every rank.

    Each node has the value of its own cell, so a field may jump between cells.
    """

    def __init__(
        self, medium: Medium, inputs: Inputs, mesh: MeshData, cells: Array, nodes: Array
    ) -> None:
        self.medium, self._inputs, self._comm = medium, inputs, inputs.comm
        self._mesh, self._cells, self._nodes = mesh, cells, nodes
        self.varies = medium.timed or medium.may_change
        self._known: dict[Hashable, Array] = {}
        self._sampled: tuple[Array | None, Array] = None, np.zeros(0)
        self._latest = np.zeros((0, len(cells) * len(nodes)))
        self._company: Sequence[Array] = []
        self._run = 0
        self._with_company: tuple[Any, Any, Array] = None, None, self._latest
        self.at(0.0)

    def meet(self, company: Sequence[Array]) -> None:
        """Take the values (fields, cells × nodes) of the company, for each run of an ensemble."""
        self._company, self._run = company, 0

    def in_each[T](self, runs: Iterable[T]) -> Iterator[T]:
        """While one is looked at, the medium has the company of that run."""
        try:
            for self._run, run in enumerate(runs):
                yield run
        finally:
            self._run = 0

    @cached_property
    def x(self) -> Array:
        """The nodes, of shape (dim, cells × nodes)."""
        return fields.just_inside(self._mesh, self._cells, self._nodes)

    @cached_property
    def _centres(self) -> Array:
        return self.x.reshape(len(self.x), len(self._cells), len(self._nodes)).mean(axis=2)

    def moment(self, t: float) -> Hashable:
        """All that its values depend on at a time."""
        return t * self.medium.timed, self._inputs.version * self.medium.may_change

    def at(self, t: float) -> Array:
        """Its values, of shape (fields, cells × nodes). While they stay, so does the array."""
        if not len(self.medium):
            return self._latest
        if (key := self.moment(t)) not in self._known:
            with pace.at_time(t, self._comm):
                values = self.medium.at(self.x, t, 0.0 if self._company else None)
            self._known = dict([*list(self._known.items())[-2:], (key, values)])
        self._latest = self._joined(self._known[key])
        return self._latest

    def _joined(self, values: Array) -> Array:
        if not self._company:
            return values
        company = self._company[self._run]
        if values is not self._with_company[0] or company is not self._with_company[1]:
            joined = values.copy()
            joined[list(self.medium.company)] = company
            self._with_company = values, company, joined
        return self._with_company[2]

    def if_possible(self, t: float) -> Array:
        """The same for a snapshot, since a run that the medium has stopped must still be saved."""
        with contextlib.suppress(Exception):
            self.at(t)
        return self._latest

    def samples(self, t: float) -> Array:
        """A grid (fields, n) between the least and greatest values, the same on all ranks."""
        if (values := self.at(t)) is not self._sampled[0]:
            ends = np.array([-values.min(1, initial=np.inf), values.max(1, initial=-np.inf)])
            rows = list(self.medium.company)
            for company in self._company[1:]:
                theirs = [-company.min(1, initial=np.inf), company.max(1, initial=-np.inf)]
                ends[:, rows] = np.maximum(ends[:, rows], theirs)
            self._comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
            if rows:  # a near vacuum counts as one
                ends[:, rows] = _outwards(ends[:, rows], _COMPANY_RUNGS)
                ends[0, rows] *= np.abs(ends[0, rows]) > np.abs(ends[1, rows]) / 16
            ends = _outwards(ends, _RUNGS) if self.varies else ends
            count = min(9, max(2, round(_SAMPLES ** (1 / max(len(values), 1)))))
            axes = np.linspace(-ends[0], ends[1], count).T
            self._sampled = values, np.array(list(itertools.product(*axes)), dtype=float).T
        return self._sampled[1]

    def require_range(self, response: Response) -> None:
        """Refuse a start at which the medium alone puts a part of the rule out of its range."""
        cues = Cues(np.ones(self.x.shape[1]), 0.0, self.at(0.0))
        with together(self._comm):
            if fault := response.fault(cues, self.x, of_medium_alone=True):
                raise InputError(fault)

    def followed(self, t: float, dt: float, longest: Callable[[float], float]) -> float:
        """A step of at most `dt` that resolves each field's changes in time.

        `longest` gives the level's own step in the medium of a time, which may have sped it up.
        """
        if not self.medium.timed:
            return dt

        @cache
        def at_centres(t: float) -> Array:
            with pace.at_time(t, self._comm):
                return self.medium.at(self._centres, t, 0.0)

        def field(index: int, t: float) -> Array:
            return at_centres(t)[index]

        for index in range(len(self.medium)):
            dt = pace.followed(partial(field, index), t, dt, np.inf, self._comm)
        while dt > _OUTGROWN * (allowed := longest(t + dt)):
            dt = max(dt / 2, allowed)
        return dt


def _outwards(ends: Array, rungs: int) -> Array:
    """Round them up to so many values in an octave, so that what is made of them can be reused."""
    places = np.log2(np.abs(ends) + 1e-300) * rungs - OFF_ROUND
    places = np.where(ends > 0, np.ceil(places), np.floor(places)) + OFF_ROUND
    return np.sign(ends) * 2 ** (places / rungs)
