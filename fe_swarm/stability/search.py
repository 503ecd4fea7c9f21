"""Which eigenpairs to report: those that the mesh resolves, near a frequency or furthest right."""

from collections.abc import Callable
from typing import NamedTuple

from fe_swarm.arrays import Array
from fe_swarm.stability.spectrum import Pair, Spectrum

_MOST = 100
"""How many eigenvalues beyond those asked for may be looked through at one point."""


class Found(NamedTuple):
    value: complex
    vector: Array
    error: float


class Search:
    """`error` estimates how far the mesh moves a vector's eigenvalue. `rate` is the flow's own."""

    def __init__(
        self, spectrum: Spectrum, error: Callable[[Array], float], rate: float, tolerance: float
    ) -> None:
        self._spectrum, self._error, self._rate, self._tolerance = spectrum, error, rate, tolerance
        self._discs: list[tuple[complex, float]] = []
        """Centres and radii, within which every eigenvalue is known."""
        self._kept: list[Found] = []
        self.unresolved: list[Found] = []

    def near(self, frequency: float, count: int) -> list[Found]:
        """The nearest to an undamped oscillation of that frequency."""
        point, asked = complex(0.01 * self._rate, frequency), 2 * count + 4
        while True:
            self._discs, self._kept, self.unresolved = [], [], []
            self._look(point, asked)
            if len(self._kept) >= count or asked >= min(count + _MOST, self._spectrum.size):
                return sorted(self._kept, key=lambda f: abs(f.value - 1j * frequency))[:count]
            asked = min(3 * asked, count + _MOST)

    def least_stable(self, count: int, fastest: float) -> list[Found]:
        """`fastest` is about the highest frequency that the mesh resolves."""
        self._look(complex(0.01 * self._rate), count + 10)
        leads: list[Pair] = []
        shift = 2 * self._rate
        while shift < fastest or (not leads and shift < 10 * fastest):
            glimpsed = sorted(self._spectrum.glimpse(shift), key=_promise, reverse=True)
            leads += [pair for pair in glimpsed if self._may_be_resolved(pair)][: 2 * count + 4]
            shift *= 4
        looks = count + 4
        for lead in sorted(leads, key=_promise, reverse=True):
            best = self._best(count)
            to_beat = best[-1].value.real if len(best) == count else -float("inf")
            if looks and lead.value.real + lead.doubt > to_beat and not self._is_known(lead.value):
                self._look(lead.value + 0.01 * self._rate, 4)
                looks -= 1
        return self._best(count)

    def _best(self, count: int) -> list[Found]:
        return sorted(self._kept, key=lambda found: -found.value.real)[:count]

    def _may_be_resolved(self, pair: Pair) -> bool:
        return self._error(pair.vector) < self._allowed(pair.value) + pair.doubt

    def _allowed(self, value: complex) -> float:
        """A mode that surely grows is kept. One whose decay may be the mesh's must do better."""
        most, surely = self._tolerance * (abs(value) + self._rate), abs(value.real) / 2
        return max(most / 4, surely if value.real > 0 else min(most, surely))

    def _is_known(self, value: complex) -> bool:
        return any(abs(value - centre) < radius for centre, radius in self._discs)

    def _look(self, point: complex, count: int) -> None:
        pairs, tiny = self._spectrum.nearest(point, count), 1e-7 * self._rate
        for value, vector, _ in pairs:
            if value.imag < -tiny or self._is_known(value):  # its conjugate is the same mode
                continue
            value = value if value.imag > tiny else complex(value.real)
            found = Found(value, vector, self._error(vector) + 1e-9 * (abs(value) + self._rate))
            (self._kept if found.error <= self._allowed(value) else self.unresolved).append(found)
        if pairs:
            self._discs.append((point, abs(pairs[-1].value - point) + tiny))


def _promise(pair: Pair) -> float:
    return pair.value.real - pair.doubt
