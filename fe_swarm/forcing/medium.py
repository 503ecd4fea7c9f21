"""A rule's medium at the nodes of a mesh, as a run goes on."""

import contextlib
import itertools
from collections.abc import Callable, Hashable
from functools import cache, cached_property, partial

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
        self.at(0.0)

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
                values = self.medium.at(self.x, t)
            self._known = dict([*list(self._known.items())[-2:], (key, values)])
        self._latest = self._known[key]
        return self._latest

    def if_possible(self, t: float) -> Array:
        """The same for a snapshot, since a run that the medium has stopped must still be saved."""
        with contextlib.suppress(Exception):
            self.at(t)
        return self._latest

    def samples(self, t: float) -> Array:
        """A grid (fields, n) between the least and greatest values, the same on all ranks."""
        if (values := self.at(t)) is not self._sampled[0]:
            ends = np.array([-values.min(1, initial=np.inf), values.max(1, initial=-np.inf)])
            self._comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
            if self.varies:  # rounded outwards, so that what is made of them can be reused
                rungs = np.log2(np.abs(ends) + 1e-300) * _RUNGS - OFF_ROUND
                rungs = np.where(ends > 0, np.ceil(rungs), np.floor(rungs)) + OFF_ROUND
                ends = np.sign(ends) * 2 ** (rungs / _RUNGS)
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
                return self.medium.at(self._centres, t)

        def field(index: int, t: float) -> Array:
            return at_centres(t)[index]

        for index in range(len(self.medium)):
            dt = pace.followed(partial(field, index), t, dt, np.inf, self._comm)
        while dt > _OUTGROWN * (allowed := longest(t + dt)):
            dt = max(dt / 2, allowed)
        return dt
