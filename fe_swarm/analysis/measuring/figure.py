"""The figure of a measurement: its curve with errors, and a line to judge it against."""

from typing import Any

import numpy as np

from fe_swarm.analysis.figures.sheet import figure_of, one_axes
from fe_swarm.analysis.measuring.findings import Findings

_GUIDE = {"color": "0.45", "lw": 1, "zorder": 1}


def draw(found: Findings, ax: Any) -> Any:
    axes = one_axes(ax, 5.5, 3.8)
    _DRAWINGS[found.what](axes, found)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
    if ax is None:
        about = found.about
        axes.set_title(
            f"{about['level']}, t = {about['start']:g} to {about['end']:g}", size="medium"
        )
    return figure_of(axes)


def with_error(value: float, error: float) -> str:
    if not np.isfinite(value):
        return "unknown"
    return f"{value:.4g} ± {error:.2g}" if np.isfinite(error) else f"{value:.4g}"


def _points(axes: Any, found: Findings, x: str, y: str = "value", line: str = "-") -> Any:
    curves = found.curves
    look = {"fmt": f"o{line}", "ms": 3, "lw": 1, "capsize": 1.5}
    return axes.errorbar(curves[x], curves[y], np.nan_to_num(curves["error"]), **look)[
        0
    ].get_color()


def _order(axes: Any, found: Findings) -> None:
    time, mean, error = found.curves["time"], found.scalars["mean"], found.scalars["error"]
    for name in ("polar", "nematic"):
        if np.isfinite(series := found.curves[name]).any():
            (line,) = axes.plot(
                time, series, "o-" if len(time) < 25 else "-", ms=3, lw=1, label=name
            )
            if name == found.about["of"]:
                colour, label = line.get_color(), f"its mean, {with_error(mean, error)}"
                axes.axhline(mean, color=colour, ls="--", lw=1, label=label)
                if np.isfinite(error):
                    axes.axhspan(mean - error, mean + error, color=colour, alpha=0.2, lw=0)
    axes.set(xlabel="time", ylabel="order", ylim=(0, min(1.03, 1.3 * axes.get_ylim()[1])))


def _correlation(axes: Any, found: Findings) -> None:
    colour = _points(axes, found, "distance")
    axes.axhline(0, **_GUIDE)
    if (length := found.scalars["length"]) > 0:
        label = f"length {with_error(length, found.scalars['length_error'])}"
        axes.axvline(length, color=colour, ls="--", lw=1, label=label)
    axes.set(xlabel="distance r", ylabel=f"correlation C(r) of the {found.about['of']}")
    axes.set_xlim(left=0)


def _fluctuations(axes: Any, found: Findings) -> None:
    mean, deviation = found.curves["mean"], found.curves["deviation"]
    colour = _points(axes, found, "mean", "deviation", line="")
    axes.set(xlabel="mean mass in a box", ylabel="its standard deviation", xscale="log")
    if np.isfinite(exponent := found.scalars["exponent"]):
        fit = np.exp(np.mean(np.log(deviation / mean**exponent))) * mean**exponent
        label = f"exponent {with_error(exponent, found.scalars['exponent_error'])}"
        axes.plot(mean, fit, color=colour, lw=1, label=label)
        axes.set_yscale("log")
    if each := found.about["agent_mass"]:
        axes.plot(mean, np.sqrt(each * mean), ls="--", label="scattered agents", **_GUIDE)


def _spectrum(axes: Any, found: Findings) -> None:
    _points(axes, found, "wavenumber")
    value = found.curves["value"]
    axes.set(xlabel="wavenumber k", ylabel="structure factor S(k)", xscale="log")
    if value.max() > 10 * value.min() and value.max() > 0:
        axes.set_yscale("log")
        axes.set_ylim(max(value.min(), 1e-8 * value.max()) / 2, 3 * value.max())  # not round-off
    else:
        axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
    if found.about["level"] in ("particles", "tracks"):
        axes.axhline(1, ls="--", label="scattered agents", **_GUIDE)


def _displacement(axes: Any, found: Findings) -> None:
    _points(axes, found, "lag")
    lag, value = found.curves["lag"], found.curves["value"]
    axes.set(xlabel="lag τ", ylabel="mean squared displacement", xscale="log")
    if value.min() > 0:
        axes.set_yscale("log")
        axes.set_ylim(axes.get_ylim())  # the guides must not stretch it
        axes.plot(lag, value[0] * (lag / lag[0]) ** 2, ls="--", label="ballistic, ∝ τ²", **_GUIDE)
        axes.plot(lag, value[-1] * lag / lag[-1], ls=":", label="diffusive, ∝ τ", **_GUIDE)


_DRAWINGS = {
    "order": _order,
    "correlation": _correlation,
    "fluctuations": _fluctuations,
    "spectrum": _spectrum,
    "displacement": _displacement,
}
