"""All populations in one picture, each in a colour of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe_swarm.analysis.figures import overlays
from fe_swarm.analysis.figures.maps import Map
from fe_swarm.arrays import Array
from fe_swarm.state.frame import Frame

_LEAST_SCALE = 1e-4
"""Below this share of the densest population, another is not magnified into view."""


@dataclass(frozen=True)
class Key:
    """It stands where a map of one field has its `Scale`."""

    colours: Array
    peaks: Array
    """The density at which each colour is full."""

    def palette(self, count: int) -> Array:
        """About so many of the colours that can occur: each alone, and in pairs."""
        pairs = [(a, b) for a in range(len(self.peaks)) for b in range(a + 1)]
        steps = max(2, int((count / len(pairs)) ** 0.5))
        shares = np.zeros((len(self.peaks), len(pairs), steps, steps))
        for n, (a, b) in enumerate(pairs):
            if a == b:
                shares[a, n] = np.linspace(0, 1, steps**2).reshape(steps, steps)
            else:
                shares[[a, b], n] = (np.indices((steps, steps)) + 1) / steps
        return self.blended(shares.reshape(len(shares), -1) * self.peaks[:, None])[:count]

    def blended(self, densities: Array) -> Array:
        """As inks on white paper, so that two together are darker than either."""
        shares = np.nan_to_num(np.moveaxis(densities, 0, -1) / self.peaks).clip(0, 1)
        return np.prod(1 - shares[..., None] * (1 - self.colours) * 0.95, axis=-2)


@dataclass(frozen=True)
class PopulationMap(Map):
    names: tuple[str, ...] = ()

    def values(self, whole: Frame) -> dict[str, Any]:
        each = [self.canvas.fields(frame) for frame in whole.populations.values()]
        shown = np.array([values["rho"] for values in each])
        return self.canvas.fields(whole) | {"each": each, "shown": shown}

    def scale(self, *shown: Array) -> Any:
        """Each has its own, since a few predators would vanish on that of their prey."""
        peaks = np.zeros(len(self.names))
        for i, values in enumerate(np.concatenate(shown, axis=1)):
            values = np.sort(values[values > 0])
            masses = np.cumsum(values)  # a thin pile-up must not wash out the rest
            peaks[i] = values[np.searchsorted(masses, 0.97 * masses[-1])] if len(values) else 0
        peaks = peaks.clip(min=_LEAST_SCALE * peaks.max() + 1e-300)
        peaks = np.array([float(f"{self.style.vmax or peak:.2g}") for peak in peaks])
        return Key(self.style.population_colours(len(peaks)), peaks)

    def palette(self, scale: Any, count: int) -> Array:
        return scale.palette(count)

    def bar(self, axes: Any, scale: Any) -> None:
        labels = [f"{name}, {peak:g}" for name, peak in zip(self.names, scale.peaks, strict=True)]
        title = self.style.named("full colour\nat density", "rho")
        overlays.draw_key(axes, labels, scale.colours, title)

    def paint_field(self, axes: Any, values: Mapping[str, Any], scale: Any) -> None:
        image = np.dstack([scale.blended(values["shown"]), np.isfinite(values["rho"])])
        self.canvas.show(axes, image)
        axes.set_autoscale_on(False)
        if not self.arrows:
            return
        for i, (own, colour) in enumerate(zip(values["each"], scale.colours, strict=True)):
            own, turn = own | {"vacuum": 0.1 * scale.peaks[i]}, (i, len(self.names))
            overlays.draw_arrows(axes, self.canvas, own, colour=0.3 + 0.7 * colour, turn=turn)

    def agent_colours(self, scale: Any) -> Array | None:
        return scale.colours
