"""The figure of a measurement: its curve with errors, and a line to judge it against."""

from typing import Any

import numpy as np

from fe_swarm.analysis.figures.sheet import figure_of, one_axes
from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.arrays import Array

_GUIDE = {"color": "0.45", "lw": 1, "zorder": 1}


def draw(found: Findings, ax: Any) -> Any:
    axes = one_axes(ax, 5.5, 3.8)
    _DRAWINGS[found.what](axes, found)
    _tidy_ticks(axes.xaxis)
    _tidy_ticks(axes.yaxis)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
    if ax is None:
        about = found.about
        axes.set_title(
            f"{about['level']}, t = {about['start']:g} to {about['end']:g}", size="medium"
        )
    return figure_of(axes)


def with_error(value: float, error: float) -> str:
    """The value to as many places as its error."""
    if not np.isfinite(value):
        return "unknown"
    if not error > 0:
        return f"{value:.4g}"
    digits = np.floor(np.log10(max(abs(value), error))) - np.floor(np.log10(error)) + 2
    return f"{value:#.{int(min(digits, 6))}g}".rstrip(".") + f" ± {error:.2g}"


def _points(axes: Any, x: Array, y: Array, error: Array, line: str = "-") -> Any:
    """Draw values with their errors, and give their colour."""
    above = np.nan_to_num(error)
    below = np.minimum(above, 0.9 * y) if axes.get_yscale() == "log" else above
    bars = axes.errorbar(x, y, [below, above], fmt=f"o{line}", ms=3, lw=1, capsize=1.5)
    return bars[0].get_color()


def _tidy_ticks(axis: Any) -> None:
    """On a short log scale, Matplotlib's labels run into each other."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else (1, 2, 3, 5, 7)))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())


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
    axes.set(xlabel="time", ylabel="order")
    axes.update_datalim([(time[0], 0)])
    axes.autoscale_view()


def _correlation(axes: Any, found: Findings) -> None:
    distance, value, error = (found.curves[name] for name in ("distance", "value", "error"))
    colour = _points(axes, distance, value, error)
    axes.axhline(0, **_GUIDE)
    if (length := found.scalars["length"]) > 0:
        label = f"length {with_error(length, found.scalars['length_error'])}"
        axes.axvline(length, color=colour, ls="--", lw=1, label=label)
    axes.set(xlabel="distance r", ylabel=f"correlation C(r) of the {found.about['of']}")
    axes.set_xlim(left=0)


def _fluctuations(axes: Any, found: Findings) -> None:
    mean, deviation = found.curves["mean"], found.curves["deviation"]
    axes.set_yscale("log" if np.isfinite(found.scalars["exponent"]) else "linear")
    colour = _points(axes, mean, deviation, found.curves["error"], line="")
    axes.set(xlabel="mean mass in a box", ylabel="its standard deviation", xscale="log")
    if np.isfinite(exponent := found.scalars["exponent"]):
        fit = np.exp(np.mean(np.log(deviation / mean**exponent))) * mean**exponent
        label = f"exponent {with_error(exponent, found.scalars['exponent_error'])}"
        axes.plot(mean, fit, color=colour, lw=1, label=label)
    if each := found.about["agent_mass"]:
        axes.plot(mean, np.sqrt(each * mean), ls="--", label="scattered agents", **_GUIDE)


def _spectrum(axes: Any, found: Findings) -> None:
    k, value, error = (found.curves[name] for name in ("wavenumber", "value", "error"))
    axes.set(xlabel="wavenumber k", ylabel="structure factor S(k)", xscale="log")
    if value.max() > 10 * value.min():
        shown = value > 1e-8 * value.max()  # round-off would fill a log scale
        k, value, error = k[shown], value[shown], error[shown]
        axes.set_yscale("log")
    else:
        axes.update_datalim([(k[0], 0), (k[0], 1.3 * value.max())])
    _points(axes, k, value, error)
    if found.about["level"] in ("particles", "tracks"):
        axes.axhline(1, ls="--", label="scattered agents", **_GUIDE)


def _displacement(axes: Any, found: Findings) -> None:
    lag, value, error = (found.curves[name] for name in ("lag", "value", "error"))
    axes.set(xlabel="lag τ", ylabel="mean squared displacement", xscale="log")
    if value.min() > 0:
        axes.set_yscale("log")
        early, late = lag[lag <= 4 * lag[0]], lag[lag >= lag[-1] / 4]
        ballistic, diffusive = value[0] * (early / lag[0]) ** 2, value[-1] * late / lag[-1]
        axes.plot(early, ballistic, ls="--", label="ballistic, ∝ τ²", **_GUIDE)
        axes.plot(late, diffusive, ls=":", label="diffusive, ∝ τ", **_GUIDE)
    _points(axes, lag, value, error)


_DRAWINGS = {
    "order": _order,
    "correlation": _correlation,
    "fluctuations": _fluctuations,
    "spectrum": _spectrum,
    "displacement": _displacement,
}
