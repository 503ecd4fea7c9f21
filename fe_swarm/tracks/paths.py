"""Tracks in order: each agent's positions frame by frame, and the velocities that they give."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_number
from fe_swarm.state.crowd import Crowd, are_numbers
from fe_swarm.tracks.clock import Clock


@dataclass(frozen=True, eq=False)
class Paths:
    """A row for each position that was found, in the order of the agents and then of the frames."""

    agent: Array
    """An index into `names`."""
    frame: Array
    x: Array
    names: Array
    spans: Array
    """The first and last frame for which the file lists each agent: shape (agents, 2)."""
    clock: Clock
    units: dict[str, str]
    arena: str | None
    periods: tuple[tuple[float, ...], ...]
    mass_each: float
    kinds: tuple[str, ...]
    kind: Array | None
    headings: Array | None = None
    unwrapped: Array | None = None
    """These four are as in `Sightings`."""
    repeats: int = 0
    """How many rows of the source only repeated others."""
    given_window: int | None = None
    on_surface: bool = False

    @property
    def dim(self) -> int:
        return int(self.x.shape[1])

    @property
    def frames(self) -> int:
        return int(self.spans.max()) + 1

    @property
    def times(self) -> Array:
        return np.array([self.time_of(frame) for frame in range(self.frames)])

    def time_of(self, frame: int) -> float:
        return float(f"{frame * self.clock.interval:.14g}")

    @cached_property
    def numbers(self) -> Array:
        """The agents' numbers: their names if those will do, or else their places."""
        return (
            self.names.astype(np.int64) if are_numbers(self.names) else np.arange(len(self.names))
        )

    def later(self, rows: Array, frames: int) -> Array:
        """The rows of the same agents so many frames on, if they were seen throughout; or −1."""
        others = (rows + frames).clip(0, len(self.x) - 1)
        same = (self.agent[others] == self.agent[rows]) & (others == rows + frames)
        return np.where(same & (self.frame[others] == self.frame[rows] + frames), others, -1)

    def short_way(self, moves: Array) -> Array:
        """The same moves, by the nearest way round any periodic sides."""
        if not self.periods:
            return moves
        periods = np.array(self.periods)
        return moves - np.round(moves @ np.linalg.pinv(periods)) @ periods

    @cached_property
    def _moves(self) -> tuple[Array, Array]:
        after = self.later(np.arange(len(self.x)), 1)
        x = self.x if self.unwrapped is None else self.unwrapped
        moves = np.where(after[:, None] >= 0, x[after] - x, np.nan)
        if self.unwrapped is not None:  # a simulator makes no slips
            return moves, np.zeros(len(x), dtype=bool)
        moves = self.short_way(moves)
        sizes = np.linalg.norm(moves, axis=1)
        usual, fast = np.quantile(sizes[after >= 0], [0.75, 0.9]) if (after >= 0).any() else (0, 0)
        across = (np.abs(moves) > np.ptp(self.x, axis=0) / 2).any(axis=1) & (sizes > 3 * usual)
        # An agent that is truly fast makes a like move just before or after.
        changes = (np.linalg.norm(moves - np.roll(moves, k, axis=0), axis=1) for k in (1, -1))
        smooth = np.fmin(*changes) < sizes / 2
        return moves, (across | ((sizes > 5 * fast) & ~smooth)) & (usual > 0)

    @property
    def is_jump(self) -> Array:
        """Whether the move from each row is one of the `jumps`."""
        return self._moves[1]

    @property
    def jumps(self) -> int:
        """Moves that no agent makes: round a periodic box, or a tracker's slips."""
        return int(self._moves[1].sum())

    @cached_property
    def steps(self) -> Array:
        """The mean velocity from each row until the next frame; NaN at a gap, a jump or an end."""
        moves, jumps = self._moves
        return np.where(jumps[:, None], np.nan, moves) / self.clock.interval

    @cached_property
    def jitter(self) -> float:
        """The spurious velocity that errors in the positions give a step, if they stand out.

        Such errors correlate successive accelerations by −2/3. True motion gives −1/2 at the
        least, when each step forgets the last.
        """
        turns = np.diff(self.steps, axis=0)
        products = np.sum(turns[1:] * turns[:-1], axis=1)
        if not (known := np.isfinite(products)).any():
            return 0.0
        square = np.sum(turns[1:][known] ** 2) / known.sum()
        least = 0.55 + 1 / math.sqrt(known.sum())  # and not by chance
        return math.sqrt(square / 3) if products[known].mean() < -least * square else 0.0

    @cached_property
    def window(self) -> int:
        """The frames on each side of a centred difference: enough to cut jitter to a tenth."""
        if self.given_window or not self.jitter:
            return self.given_window or 1
        most = int(min(10, max(1, np.median(np.bincount(self.agent)) // 4)))
        speed = np.nanmean(np.linalg.norm(self._over(1, 1), axis=1))
        return min(math.ceil(self.jitter / (2 * 0.1 * speed + 1e-300)), most)

    def _over(self, before: int, after: int) -> Array:
        """The mean velocity over these steps about each row; NaN if one of them is."""
        shifts = range(1 - after, before + 1)  # an agent's last step is NaN, so none runs over
        return np.divide(sum(np.roll(self.steps, shift, axis=0) for shift in shifts), len(shifts))

    @cached_property
    def centred(self) -> Array:
        return self._over(self.window, self.window)

    @cached_property
    def velocities(self) -> Array:
        """Centred where possible, else one-sided, else NaN."""
        found, k = self.centred, self.window
        for sides in dict.fromkeys([(0, k), (k, 0), (1, 1), (0, 1), (1, 0)]):
            found = np.where(np.isnan(found), self._over(*sides), found)
        return found

    @cached_property
    def _by_frame(self) -> tuple[Array, Array]:
        order = np.argsort(self.frame, kind="stable")
        return order, self.frame[order]

    def rows_in(self, frame: int) -> Array:
        order, frames = self._by_frame
        return order[slice(*np.searchsorted(frames, [frame, frame + 1]))]

    def crowd(self, rows: Array) -> Crowd:
        numbers = self.numbers[self.agent[rows]]
        own = self.of_rows(rows)
        motion = self.velocities[rows]
        return Crowd(
            own["x"], motion, numbers, self.mass_each, self.kinds, own["kind"], own["headings"]
        )

    def of_rows(self, rows: Array) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("x", "kind", "headings", "unwrapped")}
        return {name: None if array is None else array[rows] for name, array in arrays.items()}

    def frame_at(self, time: float) -> int:
        """The nearest."""
        require_number("the time", time)
        if not 0 <= (frame := round(time / self.clock.interval)) < self.frames:
            raise InputError(
                f"the tracks run from t = 0 to {self.time_of(self.frames - 1):g}, "
                f"and have no frame at t = {time:g}"
            )
        return frame

    def frame_numbered(self, number: int) -> int:
        """Ours, for one that is numbered as in the file."""
        require_number("the frame", number, integer=True)
        _, first, stride = self.clock
        frame, rest = divmod(number - first, stride)
        if rest or not 0 <= frame < self.frames:
            raise InputError(
                f"the tracks have the frames {first} to {first + (self.frames - 1) * stride}"
                f"{f' in steps of {stride}' * (stride > 1)}, and no frame {number}"
            )
        return int(frame)

    def between(self, first: int, last: int) -> "Paths":
        """These frames and those between, with the clock at 0 in the first."""
        rows = np.flatnonzero((self.frame >= first) & (self.frame <= last))
        if not len(rows):
            raise InputError("no agent was seen between those times")
        kept, agent = np.unique(self.agent[rows], return_inverse=True)
        return replace(
            self,
            agent=agent,
            frame=self.frame[rows] - first,
            **self.of_rows(rows),
            names=self.names[kept],
            spans=self.spans[kept].clip(first, last) - first,
            clock=self.clock._replace(first=self.clock.first + first * self.clock.stride),
        )

    def of_kind(self, index: int) -> "Paths":
        """One population, on the same clock. An agent belongs to it while it is of that kind."""
        rows = np.flatnonzero(self.kind == index)
        if not len(rows):
            raise InputError(f"no agent of population '{self.kinds[index]}' is seen at these times")
        kept, first, agent = np.unique(self.agent[rows], return_index=True, return_inverse=True)
        frame, last = self.frame[rows], np.append(first[1:], len(rows)) - 1
        own = self.of_rows(rows)
        own.update(agent=agent, frame=frame, kind=None)
        spans = np.column_stack([frame[first], frame[last]])
        return replace(self, **own, names=self.names[kept], spans=spans, kinds=())


def placement(
    dim: int, scale: float, origin: ArrayLike | None, flip_y: bool
) -> tuple[Array, Array]:
    """The centre and the factors with which (x − centre) × factors lies in the user's arena."""
    centre = np.zeros(dim) if origin is None else np.ravel(np.asarray(origin, dtype=object))
    if len(centre) != dim:
        raise InputError(f"the origin must have {dim} coordinates, as the data do")
    for value in centre:
        require_number("each coordinate of the origin", value)
    return centre.astype(float), scale * np.array([1, -1 if flip_y else 1, 1])[:dim]


def moved(paths: Paths, scale: float, origin: ArrayLike | None, flip_y: bool) -> Paths:
    """The paths in the coordinates of the user's arena."""
    if scale == 1 and origin is None and not flip_y:
        return paths
    centre, factors = placement(paths.dim, scale, origin, flip_y)
    arena = None
    if paths.arena:
        import shapely

        if (outline := shapely.from_wkt(paths.arena, on_invalid="ignore")) is not None:
            arena = shapely.transform(outline, lambda x: (x - centre[:2]) * factors[:2]).wkt
    return replace(
        paths,
        x=(paths.x - centre) * factors,
        unwrapped=None if paths.unwrapped is None else paths.unwrapped * factors,
        headings=None if paths.headings is None else paths.headings * factors,
        units={kind: u for kind, u in paths.units.items() if kind != "length" or scale == 1},
        arena=arena,
        periods=tuple(tuple(period * factors) for period in np.array(paths.periods)),
    )
