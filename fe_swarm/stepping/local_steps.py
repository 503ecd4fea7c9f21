"""Runge–Kutta steps in which thin cells take several short steps for one of the others.

A tier steps first, exactly as if the whole mesh did. The finer tiers then catch up, and see its
rim move along a parabola in time. Last, the flux register makes both agree on what passed
between them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.backend import Backend, Part
from fe_swarm.dg.discretisation import Discretisation


class Operations(NamedTuple):
    stage: Callable[[float, float, int, Part, Array, Array, Array], None]
    """stage(t, dt, i, part, source, base, result), of a step from t to t + dt."""
    bound: Callable[[Part, Array, Array], None]
    """bound(part, source, result) brings the cells that were corrected within their bounds."""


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
    coarser: list[tuple[Array, Array]]
    """For each coarser tier, which of its `rim` this one reads, and their places."""
    corrected: Part
    corrected_at: Array


class LocalSteps:
    def __init__(self, scheme: Discretisation, backend: Backend) -> None:
        space, method, tiers, register = scheme.space, scheme.method, scheme.tiers, scheme.register
        self._method, self._widths = method, tiers.widths
        self._register, self._backend = register, backend
        owned, stages = len(space.cells), len(method.weights)
        of, count = tiers.of[:owned], len(tiers)
        depths = [np.where(tiers.of >= tier, tiers.depths(tier), np.inf) for tier in range(count)]
        read = [np.isfinite(tiers.least_around(depth))[:owned] for depth in depths]
        rims = [np.flatnonzero((of == k) & np.any(read[k + 1 :], axis=0)) for k in range(count)]
        self._tiers = []
        for tier, depth in enumerate(depths):
            counted = np.flatnonzero((of == tier) & (register.rows[:owned] > 0))
            cells = [np.flatnonzero(depth[:owned] < stages - i) for i in range(stages)]
            coarser = []
            for rim in rims[:tier]:
                places, rows = backend.places(rim), read[tier][rim]
                index = np.arange(places.size).reshape(places.shape)
                coarser.append((index[rows].ravel(), places[rows].ravel()))
            corrected = register.corrected(tier)
            self._tiers.append(
                _Tier(
                    [backend.part(rows, counted) for rows in cells],
                    backend.places(rims[tier]).ravel(),
                    coarser,
                    backend.part(corrected, corrected[:0]),
                    backend.places(corrected),
                )
            )

    def step(
        self,
        operations: Operations,
        state: Array,
        spare: list[Array],
        t: float,
        dt: float,
        pace: float,
    ) -> None:
        """Advance `state` in place. A cell of width w takes steps of at most w/`pace`.

        The register must be clear.
        """
        lengths = [dt]
        for width in self._widths[1:]:
            lengths.append(lengths[-1] / max(1, math.ceil(lengths[-1] * pace / width - 1e-6)))
        self._catch_up(operations, state, spare, [], t, lengths)

    def _catch_up(
        self,
        operations: Operations,
        state: Array,
        spare: list[Array],
        paths: list[_Path],
        t: float,
        lengths: list[float],
    ) -> None:
        """One step of the tier after those that have `paths`, and all the finer steps within it."""
        tier = len(paths)
        path = self._step_tier(operations, state, spare, paths, t, lengths[tier])
        if tier + 1 == len(lengths):
            return
        plan, short = self._tiers[tier], lengths[tier + 1]
        reached = state.take(plan.rim)
        for i in range(round(lengths[tier] / short)):
            self._catch_up(operations, state, spare, [*paths, path], t + i * short, lengths)
        state.put(plan.rim, reached)
        spare[0].put(
            plan.corrected_at,
            state.take(plan.corrected_at) + self._register.correction(tier)[:, None],
        )
        operations.bound(plan.corrected, spare[0], state)

    def _step_tier(
        self,
        operations: Operations,
        state: Array,
        spare: list[Array],
        paths: list[_Path],
        t: float,
        dt: float,
    ) -> _Path:
        method, tier = self._method, self._tiers[len(paths)]
        terms = np.empty((3, len(tier.rim)))
        terms[0] = state.take(tier.rim)
        rims = [
            (path, path.terms[:, index], places)
            for path, (index, places) in zip(paths, tier.coarser, strict=True)
            if len(places)
        ]

        def stage(i: int, source: Array, base: Array, result: Array) -> None:
            for path, theirs, places in rims:
                # A stage is off the true path by its `bends`. So must its neighbours be, or the
                # border would be of second order only.
                share = (t - path.start + method.starts[i] * dt) / path.length
                square = share**2 + 2 * method.bends[i] * (dt / path.length) ** 2
                source.put(places, theirs[0] + share * theirs[1] + square * theirs[2])
            operations.stage(t, dt, i, tier.parts[i], source, base, result)
            if i == 0:
                terms[1] = method.reach * (result.take(tier.rim) - terms[0])

        result = method.step(stage, state, spare, tier.parts[0].extent)
        self._backend.copy(result, state, tier.parts[-1])
        terms[2] = state.take(tier.rim) - terms[0] - terms[1]
        return _Path(t, dt, terms)
