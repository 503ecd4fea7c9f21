"""The scale, the colours and the units that a user asks of a figure."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_choice, require_number, suggestion

type Units = str | Mapping[str, str] | None
type Kind = Literal["plain", "signed", "angle"]

_MAPS = {"plain": "viridis", "signed": "RdBu_r", "angle": "twilight_shifted"}
_OKABE_ITO = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
"""These stay apart for most people who are colour-blind (Okabe and Ito, 2008)."""
_DECADES = 3
"""A log scale without a lower limit spans at most this many, or a vacuum would fill it."""


class Scale(NamedTuple):
    colours: Any
    """Matplotlib's `ScalarMappable`."""
    extend: str
    """The ends at which the values go beyond it."""


@dataclass(frozen=True)
class Style:
    vmin: float | None = None
    vmax: float | None = None
    cmap: Any = None
    log: bool = False
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in (("vmin", self.vmin), ("vmax", self.vmax)):
            require_number(name, 0 if value is None else value)
        if self.vmin is not None and self.vmax is not None and self.vmin >= self.vmax:
            raise InputError(f"vmin, {self.vmin:g}, must be less than vmax, {self.vmax:g}")
        self.colour_map()

    def colour_map(self, usual: str = "viridis") -> Any:
        from matplotlib import colormaps

        try:
            return colormaps.get_cmap(usual if self.cmap is None else self.cmap)
        except (ValueError, TypeError):
            hint = suggestion(self.cmap, colormaps).partition("Choose")[0]
            raise InputError(
                f"Matplotlib has no colour map {self.cmap!r}; {hint}some are viridis, magma, RdBu_r"
            ) from None

    def line_colours(self, count: int) -> list[Any]:
        """None leaves it to the axes."""
        if self.cmap is None:
            return [None] * count
        colours = self.colour_map()
        is_list = colours.N <= 20
        return list(
            colours(np.arange(count) % colours.N if is_list else np.linspace(0, 0.9, count))
        )

    def population_colours(self, count: int) -> Array:
        """Rows of red, green and blue."""
        from matplotlib import colormaps, colors

        if self.cmap is not None:
            return np.array(self.line_colours(count))[:, :3]
        if count <= len(_OKABE_ITO):
            return colors.to_rgba_array(_OKABE_ITO[:count])[:, :3]
        return colormaps["turbo"](np.linspace(0.05, 0.95, count))[:, :3]

    def named(self, label: str, key: str) -> str:
        """The label, with its unit if that is known."""
        return f"{label} ({self.units[key]})" if self.units.get(key) else label

    def label_plane(self, axes: Any) -> None:
        axes.set(xlabel=self.named("x", "length"), ylabel=self.named("y", "length"))

    def set_y(self, axes: Any, kind: Kind = "plain") -> None:
        """Set the scale and the limits of a plot of lines, whose values run along y."""
        if self.log and kind == "signed":
            axes.set_yscale("symlog", linthresh=_linear_part(np.abs(axes.get_ylim()).max()))
        elif self.log:
            self._require_positive(kind)
            axes.set_yscale("log")
        if self.vmin is not None or self.vmax is not None:
            axes.set_ylim(self.vmin, self.vmax)

    def scale(self, kind: Kind, *fields: Array) -> Scale:
        from matplotlib import cm, colors

        values = np.concatenate([part[np.isfinite(part)] for part in fields])
        low, high = self._limits(kind, values)
        if not self.log:
            norm: Any = colors.Normalize(low, high)
        elif kind == "signed":
            norm = colors.SymLogNorm(_linear_part(max(-low, high)), vmin=low, vmax=high)
        else:
            norm = colors.LogNorm(low, high)
        slack = 1e-9 * (high - low)
        ends = bool((values < low - slack).any()) + 2 * bool((values > high + slack).any())
        colours = cm.ScalarMappable(norm, self.colour_map(_MAPS[kind]))
        return Scale(colours, ("neither", "min", "max", "both")[ends])

    def _limits(self, kind: Kind, values: Array) -> tuple[float, float]:
        if self.log and kind != "signed":
            self._require_positive(kind)
            if not (values > 0).any():
                raise InputError("the field has no positive values for a log scale")
            high = self.vmax or values.max()
            low, high = _apart(max(min(values.min(), high), high / 10**_DECADES), high)
        elif kind == "angle":
            low, high = -np.pi, np.pi
        elif kind == "signed":
            given = [abs(limit) for limit in (self.vmin, self.vmax) if limit]
            high = max(given or [_range(np.abs(values))[1]])
            high = high if given or high > 1e-10 else 1.0  # do not magnify round-off
            low = -high
        else:
            low, high = _range(values)
        span = high - low
        low = min(low, self.vmax - span * (self.vmax <= low)) if self.vmax is not None else low
        high = max(high, self.vmin + span * (self.vmin >= high)) if self.vmin is not None else high
        return low if self.vmin is None else self.vmin, high if self.vmax is None else self.vmax

    def _require_positive(self, kind: Kind) -> None:
        if kind == "angle":
            raise InputError("an angle has no log scale")
        if any(limit is not None and limit <= 0 for limit in (self.vmin, self.vmax)):
            raise InputError("the limits of a log scale must be positive")


def _linear_part(reach: float) -> float:
    """The linear part of a symmetric log scale is a power of ten, so that its ticks keep apart."""
    return float(10 ** np.floor(np.log10(reach) - _DECADES + 1.5))


def _range(values: Array) -> tuple[float, float]:
    """A thin pile-up must not wash out the rest; the colour bar shows when it is cut off."""
    low, high, most = np.quantile(values, [0, 0.995, 1]) if len(values) else (0, 1, 1)
    return _apart(low, high if most - high > 0.25 * (high - low) > 0 else most)


def _apart(low: float, high: float) -> tuple[float, float]:
    """Limits that are far enough apart not to magnify round-off."""
    margin = (0.01 * abs(high) or 1e-12) if high - low <= 1e-9 * abs(high) else 0
    return float(low - margin), float(high + margin)


def units_of(given: Units, names: Collection[str]) -> dict[str, str]:
    """A word alone is the unit of length. The units of speed and so on follow from the others."""
    units = {"length": given} if isinstance(given, str) else given or {}
    if not isinstance(units, Mapping):
        raise InputError(f'units are "m", or as in {{"length": "m", "time": "s"}}, not {given!r}')
    for name in units:
        require_choice("a name in units", name, dict.fromkeys(names))
    length, time, rho = (units.get(name) for name in ("length", "time", "rho"))
    speed = length and time and f"{length}/{time}"
    derived = {
        "angle": "rad",
        "omega_error": "rad",
        "rho_error": rho,
        "vorticity": time and f"1/{time}",
        "speed": speed,
        "velocity": speed,
        "flux": rho and speed and f"{rho} × {speed}",
    }
    if rho and speed and rho.endswith(f"/{length}²"):
        derived["flux"] = f"{rho.removesuffix(f'{length}²')}({length} {time})"
    return {name: str(unit) for name, unit in (derived | dict(units)).items() if unit}
