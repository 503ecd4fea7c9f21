"""How alike the fluctuations of heading are at two places, against their distance."""

import itertools

import numpy as np

from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.analysis.measuring.images import Headings, Images
from fe_swarm.analysis.measuring.pixels import Pixels
from fe_swarm.analysis.measuring.recording import SAVE_AGENTS, Recording
from fe_swarm.analysis.measuring.series import error_of_mean, judge_span, ratio_of_means
from fe_swarm.arrays import Array
from fe_swarm.errors import InputError

_RINGS = (10, 100)
"""The range of the number of distances. A small group has few, so that each holds enough pairs."""
_CLEAR = 5
"""At this many widths of the smoothing, an agent's cloud no longer overlaps itself."""


class _Rings:
    """Sums over all pairs of pixels by Fourier transforms, in rings of distance."""

    def __init__(self, pixels: Pixels, nearest: float, most: float) -> None:
        # Between walls the grid is doubled, so that no pair wraps round.
        self._shape = tuple(np.where(pixels.periodic, 1, 2) * pixels.shape)
        apart = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in self._shape), indexing="ij")
        x = np.stack(apart, axis=-1).reshape(-1, pixels.dim) @ pixels.steps
        periods = pixels.sides[pixels.periodic]
        is_skew = np.abs(np.triu(periods @ periods.T, 1)).sum() > 1e-9 * pixels.lengths.max() ** 2
        distance = np.linalg.norm(x, axis=1)
        for shift in itertools.product((-1, 0, 1), repeat=len(periods)) if is_skew else ():
            distance = np.minimum(distance, np.linalg.norm(x + shift @ periods, axis=1))
        reach = np.max(np.where(pixels.periodic, 0.5, 0.9) * pixels.lengths)
        width = max(1.5 * pixels.widths.max(), reach / most)
        self._used = np.flatnonzero((distance >= nearest) & (distance <= reach))
        # A pair is shared between two rings, since a sharp ring of pixels favours some directions.
        ring, self._beyond = np.divmod((distance[self._used] - nearest) / width, 1)
        self._ring = ring.astype(int)
        # Two points of two pixels are, on average, a little further apart than the centres.
        self._distance = np.sqrt(distance[self._used] ** 2 + np.sum(pixels.widths**2) / 6)
        self.count = int(self._ring.max(initial=0))  # without the last, which is cut short

    def products(self, images: Array) -> Array:
        """Σ a(x)·a(x + r) for every r, of which the first is 0. Components are along axis 0."""
        from scipy.fft import irfftn, rfftn

        waves = (rfftn(image, self._shape) for image in images)
        return irfftn(sum(wave.real**2 + wave.imag**2 for wave in waves), self._shape).ravel()

    def sums(self, products: Array, by_distance: bool = False) -> Array:
        weights = products[self._used] * (self._distance if by_distance else 1)
        inner = np.bincount(self._ring, weights * (1 - self._beyond))
        return (inner + np.bincount(self._ring + 1, weights * self._beyond)[:-1])[:-1]


def correlation(recording: Recording, found: Findings) -> None:
    walled = recording.dim - len(recording.periods)
    images = Images(recording, found, min(2**18, 2 ** (20 - walled)))
    nearest = _CLEAR * images.smoothing.width if images.smoothing else 0
    enough = recording.count * len(recording.times) ** 0.5 / 12 if recording.has_agents else np.inf
    rings = _Rings(images.pixels, nearest, np.clip(enough, *_RINGS))
    if rings.count < 2:
        raise InputError(
            f"the cells are too large to show any correlation; use a finer mesh, or {SAVE_AGENTS}"
        )
    rows = [_sums(images, rings, each) for each in images.headings() if _has_pairs(images, each)]
    if not rows:
        raise InputError("a correlation needs two agents that move at the same time")
    alike, possible, pairs, distances = np.transpose(rows, (1, 0, 2))
    total = pairs.sum(axis=0)
    kept = total > 1e-9 * total.max()  # the transforms leave round-off in rings without pairs
    # The farthest rings of an arena hold only its corners.
    kept &= (np.arange(len(total)) <= total.argmax()) | (total > 0.02 * total.max())
    if total.max() < 0.5 and recording.has_agents:
        raise InputError("no two agents come near enough to each other for a correlation")
    distance = distances.sum(axis=0)[kept] / total[kept]
    found.about["of"] = "axis" if recording.is_nematic else "heading"
    if possible.sum() < 1e-14 * pairs.sum():
        found.note(f"the {found.about['of']} is the same everywhere, so it has no fluctuations")
        value, error = np.full((2, len(distance)), np.nan)
        length = length_error = np.nan
    else:
        alike, possible = alike[:, kept], possible[:, kept]
        value, effects = ratio_of_means(alike, possible)
        error = error_of_mean(effects)
        judge_span(found, effects, 1.0)
        chance = np.cumsum(total[kept]) ** -0.5 * recording.level.has_agents * images.pooled
        first = _first_clear(alike, possible, chance)
        length, length_error = _length(distance, value, np.nan_to_num(error), first, found)
    found.curves = {"distance": distance, "value": value, "error": error}
    found.scalars = {"length": length, "length_error": length_error if len(rows) > 1 else np.nan}


def _has_pairs(images: Images, headings: Headings) -> bool:
    return bool(headings.agents.sum() > (1.5 if images.recording.level.has_agents else 0))


def _sums(images: Images, rings: _Rings, headings: Headings) -> list[Array]:
    """Sum over each ring's pairs: the product of fluctuations, its scale, 1, and the distance."""
    recording, (agents, sums) = images.recording, headings
    count = agents.sum()
    mean = sums.reshape(len(sums), -1).sum(axis=1) / count
    alike = rings.products(sums - np.multiply.outer(mean, agents))
    pairs = rings.products(agents[None])
    if recording.level.has_agents:
        variance = (1 - 1 / recording.dim if recording.is_nematic else 1) - mean @ mean
        if recording.has_agents:  # an agent is no pair with itself
            alike[0], pairs[0] = alike[0] - count * variance, pairs[0] - count
        # Fluctuations sum to zero, which alone would make independent agents look opposed.
        alike += pairs * variance / (count - 1)
    else:
        variance = alike[0] / pairs[0]
    # Only the pairs within one run of an ensemble are alike.
    products, number = images.pooled * rings.sums(alike), rings.sums(pairs)
    return [products, variance * number, number, rings.sums(pairs, by_distance=True)]


def _first_clear(alike: Array, possible: Array, chance: Array) -> int | None:
    """The first ring within which all pairs together are more alike than noise could make them.

    The nearest rings hold few pairs, so a dip below zero there is no end of the correlation.
    """
    within, effects = ratio_of_means(np.cumsum(alike, axis=1), np.cumsum(possible, axis=1))
    clear = np.flatnonzero(within > 3.5 * np.fmax(error_of_mean(effects), chance))
    return int(clear[0]) if len(clear) else None


def _length(
    distance: Array, value: Array, error: Array, first: int | None, found: Findings
) -> tuple[float, float]:
    """Where the correlation falls to zero beyond the `first` ring, and the error of that."""
    if first is None:
        found.note(
            f"from the least distance, {distance[0]:.3g}, no correlation stands out of the noise, "
            "so the length is given as 0"
        )
        return 0.0, float(distance[0])
    first = int(np.argmax((value - error)[: first + 1]))  # that ring itself may be past the zero
    low, length, high = (
        _first_zero(distance[first:], (value + sign * error)[first:]) for sign in (-1, 0, 1)
    )
    if np.isnan(length):
        found.note(f"the correlation is still positive at {distance[-1]:.3g}, so it has no length")
        return np.nan, np.nan
    return length, (float(np.fmin(high, distance[-1])) - low) / 2


def _first_zero(x: Array, y: Array) -> float:
    if (y > 0).all():
        return np.nan
    first = int(np.argmax(y <= 0))
    ends = [first, max(first - 1, 0)]
    return float(np.interp(0, y[ends], x[ends]))
