"""Runge–Kutta steps in which thin cells take several short steps for one of the others.

A tier steps first, exactly as if the whole mesh did. The finer tiers then catch up, and see its
rim move along a parabola in time. Last, the `Ledger` makes both agree on what passed between them.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.dg.ledger import Ledger
from fe_swarm.dg.runge_kutta import Method
from fe_swarm.dg.space import Space
from fe_swarm.dg.tiers import Tiers
from fe_swarm.domain.barriers import compartments


class Part(NamedTuple):
    """Some of the owned cells, as a backend wants them."""

    visits: Any
    extent: slice
    """Of a state, with all their values in it."""


class Layout(Protocol):
    def places(self, cells: Array) -> Array:
        """Where their values are in a flattened state: shape (cells, nodes, components)."""

    def part(self, cells: Array, counted: Array) -> Part:
        """Stages enter in the ledger what leaves the `counted` ones among the `cells`."""

    def copy(self, source: Array, result: Array, part: Part) -> None: ...


class Scheme(NamedTuple):
    stage: Callable[[float, float, int, Part, Array, Array, Array], None]
    """stage(t, dt, i, part, source, base, result), of a step from t to t + dt."""
    bound: Callable[[Part, Array, Array], None]
    """bound(part, source, result) makes cells with a non-negative mean non-negative."""
    mend: Callable[[Array, Array], Array]
    """mend(values, means) makes the means non-negative in place. Gives the density it added."""


class _Path(NamedTuple):
    """The values of a tier's rim, as a parabola in the share of its step."""

    start: float
    length: float
    terms: Array


class _Tier(NamedTuple):
    parts: list[Part]
    """One for each stage. They shrink to the tier's own cells."""
    rim: Array
    """The places of its cells that the stages of finer tiers read."""
    borrowed: list[tuple[Array, Array]]
    """For each coarser tier, which of its `rim` this one reads, and their places."""
    creditors: Part
    owed_at: Array


class LocalSteps:
    def __init__(
        self, space: Space, method: Method, tiers: Tiers, ledger: Ledger, layout: Layout
    ) -> None:
        self._space, self._method, self._widths = space, method, tiers.widths
        self._ledger, self._layout = ledger, layout
        owned, stages = len(space.cells), len(method.weights)
        of, count = tiers.of[:owned], len(tiers)
        depths = [np.where(tiers.of >= tier, tiers.depths(tier), np.inf) for tier in range(count)]
        read = [np.isfinite(tiers.least_around(depth))[:owned] for depth in depths]
        rims = [np.flatnonzero((of == k) & np.any(read[k + 1 :], axis=0)) for k in range(count)]
        self._tiers = []
        for tier, depth in enumerate(depths):
            counted = np.flatnonzero((of == tier) & (ledger.accounts[:owned] > 0))
            cells = [np.flatnonzero(depth[:owned] < stages - i) for i in range(stages)]
            borrowed = []
            for rim in rims[:tier]:
                places, rows = layout.places(rim), read[tier][rim]
                index = np.arange(places.size).reshape(places.shape)
                borrowed.append((index[rows].ravel(), places[rows].ravel()))
            creditors = ledger.creditors(tier)
            self._tiers.append(
                _Tier(
                    [layout.part(rows, counted) for rows in cells],
                    layout.places(rims[tier]).ravel(),
                    borrowed,
                    layout.part(creditors, creditors[:0]),
                    layout.places(creditors),
                )
            )
        self._invented: list[tuple[Array, Array]] = []

    def step(
        self, scheme: Scheme, state: Array, spare: list[Array], t: float, dt: float, pace: float
    ) -> None:
        """Advance `state` in place. A cell of width w takes steps of at most w/`pace`."""
        self._ledger.outflows[:] = 0
        self._invented = []
        lengths = [dt]
        for width in self._widths[1:]:
            lengths.append(lengths[-1] / max(1, math.ceil(lengths[-1] * pace / width - 1e-6)))

        def catch_up(paths: list[_Path], start: float) -> None:
            tier = len(paths)
            path = self._step_tier(scheme, state, spare, paths, start, lengths[tier])
            if tier + 1 < len(lengths):
                reached = state.take(self._tiers[tier].rim)
                for i in range(round(lengths[tier] / lengths[tier + 1])):
                    catch_up([*paths, path], start + i * lengths[tier + 1])
                state.put(self._tiers[tier].rim, reached)
                self._correct(scheme, state, spare[0], tier)

        catch_up([], t)

    def _step_tier(
        self,
        scheme: Scheme,
        state: Array,
        spare: list[Array],
        paths: list[_Path],
        t: float,
        dt: float,
    ) -> _Path:
        method, tier = self._method, self._tiers[len(paths)]
        terms = np.empty((3, len(tier.rim)))
        terms[0] = state.take(tier.rim)
        lent = [
            (path, path.terms[:, index], places)
            for path, (index, places) in zip(paths, tier.borrowed, strict=True)
            if len(places)
        ]

        def stage(i: int, source: Array, base: Array, result: Array) -> None:
            for path, theirs, places in lent:
                # A stage is off the true path by its `bends`. So must its neighbours be, or the
                # border would be of second order only.
                share = (t - path.start + method.starts[i] * dt) / path.length
                square = share**2 + 2 * method.bends[i] * (dt / path.length) ** 2
                source.put(places, theirs[0] + share * theirs[1] + square * theirs[2])
            scheme.stage(t, dt, i, tier.parts[i], source, base, result)
            if i == 0:
                terms[1] = method.reach * (result.take(tier.rim) - terms[0])

        result = method.step(stage, state, spare, tier.parts[0].extent)
        self._layout.copy(result, state, tier.parts[-1])
        terms[2] = state.take(tier.rim) - terms[0] - terms[1]
        return _Path(t, dt, terms)

    def _correct(self, scheme: Scheme, state: Array, spare: Array, tier: int) -> None:
        space, cells, plan = self._space, self._ledger.creditors(tier), self._tiers[tier]
        values = state.take(plan.owed_at) + self._ledger.settle(tier)[:, None]
        added = scheme.mend(values, space.means(values, cells))
        if added.any():
            self._invented.append((cells, added * space.measures[cells]))
        spare.put(plan.owed_at, values)
        scheme.bound(plan.creditors, spare, state)

    def repayment(self, densities: Callable[[], Array]) -> Array | None:
        """A factor for each owned cell, which takes back the mass that `mend` added in a step.

        Where a front enters a vacuum, a cell may owe a little more than it has. All the cells of
        its compartment then pay.
        """
        space = self._space
        if not space.comm.allreduce(bool(self._invented), MPI.LOR):
            return None
        room, count = self._rooms
        totals = np.array([np.zeros(count), np.bincount(room, densities() * space.measures, count)])
        for cells, masses in self._invented:
            np.add.at(totals[0], room[cells], masses)
        space.comm.Allreduce(MPI.IN_PLACE, totals)
        return (1 - totals[0] / (totals[1] + 1e-300)).clip(min=0)[room]

    @cached_property
    def _rooms(self) -> tuple[Array, int]:
        rooms = compartments(self._space.mesh)
        return rooms[self._space.cells], int(rooms.max()) + 1
