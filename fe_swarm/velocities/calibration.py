"""Brings measured vectors to the units and the coordinates of the user's arena."""

import re

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tracks.paths import placement
from fe_swarm.velocities.vectors import Rows

_METRES = {"km": 1e3, "m": 1, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9}
_METRES |= dict.fromkeys(("um", "µm", "μm", "micron"), 1e-6)
_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600}
_PIXELS = ("px", "pix", "pixel", "pixels")


def masked(rows: Rows, mask_zeros: bool | None) -> Rows:
    """Some programs write a vector that they have not measured as zero."""
    is_zero = (rows.u == 0).all(axis=1)
    if mask_zeros is None and is_zero.any():
        count = f"{is_zero.sum():,} vectors are exactly zero"
        if rows.masks_by_zero:
            warn_once(f"{count}, as DaVis writes a mask, and are left out; --keep-zeros keeps them")
        elif is_zero.sum() > 1 and not is_zero.all():
            warn_once(f"{count}, and count as at rest. If they are a mask, give --mask-zeros")
    if rows.masks_by_zero if mask_zeros is None else mask_zeros:
        rows = rows._replace(u=np.where(is_zero[:, None], np.nan, rows.u))
    if not np.isfinite(rows.u).any():
        raise InputError("the velocities hold no valid vector")
    return rows


def calibrated(
    rows: Rows,
    fps: float | None,
    per_frame: bool,
    scale: float | None,
    origin: ArrayLike | None,
    flip_y: bool,
) -> tuple[Rows, dict[str, str], list[str]]:
    """The rows in the arena, their units as far as they are known, and notes."""
    unit = re.sub(r"[ .·*]+(\w+)(\^?-1|⁻¹)$", r"/\1", rows.velocity_unit)  # NetCDF has m s-1
    length, _, time = (part.strip() for part in unit.partition("/"))
    is_step = time.lower() in ("frame", "dt") or (length in _PIXELS and not time)
    if per_frame and (fps is None or (time and not is_step)):
        cause = f"they are in {unit}" if fps else "no fps is given"
        raise InputError(f"the vectors cannot be taken as moves per frame, since {cause}")
    rate, notes = 1.0, []
    if fps and (per_frame or is_step):
        rate, time = fps, rows.time_unit
    elif is_step and rows.times is not None:
        warn_once(
            "the vectors are moves per frame, and the table has times; give fps to match them"
        )
    elif fps and not time:
        notes.append(
            "the file states no unit of time, so its vectors are taken for velocities; if they are "
            "moves from one frame to the next, give --per-frame"
        )
    if rows.times is not None and not is_step and time and rows.time_unit not in ("", time):
        rows = _on_clock(rows, time)
    ratio, length = _in_one_length(rows.length_unit, length, scale)
    centre, factors = placement(rows.x.shape[1], scale or 1, origin, flip_y)
    units = {"time": rows.time_unit or time}
    if scale in (None, 1):
        units |= {"length": rows.length_unit, "speed": length and time and f"{length}/{time}"}
    rows = rows._replace(x=(rows.x - centre) * factors, u=rate * ratio * rows.u * factors)
    return rows, {kind: name for kind, name in units.items() if name}, notes


def _on_clock(rows: Rows, unit: str) -> Rows:
    """With the times in the `unit` of the velocities."""
    mixed = f"the times are in {rows.time_unit}, and the velocities in {rows.velocity_unit}"
    if not {unit, rows.time_unit} <= set(_SECONDS):
        warn_once(f"{mixed}; for a run they need one unit, so convert one of them first")
        return rows
    if (factor := _SECONDS[rows.time_unit] / _SECONDS[unit]) != 1:
        warn_once(f"{mixed}, so the times are converted to {unit}")
    return rows._replace(times=factor * np.asarray(rows.times), time_unit=unit)


def _in_one_length(of_x: str, of_u: str, scale: float | None) -> tuple[float, str]:
    """The factor for the velocities, beside the `scale`, and their unit of length then."""
    if not (of_x and of_u) or of_x == of_u or {of_x, of_u} <= set(_PIXELS):
        return 1.0, of_u
    mixed = f"the positions are in {of_x}, and the velocities in {of_u} per unit time"
    if not {of_x, of_u} <= set(_METRES):
        warn_once(f"{mixed}. So scale applies to the positions alone, and must turn them to {of_u}")
        return 1 / (scale or 1), of_u
    ratio = _METRES[of_u] / _METRES[of_x]
    if scale is None and ratio != 1:
        warn_once(
            f"{mixed}, and both are kept so. For a run they need one unit: scale = {1 / ratio:g} "
            f"gives {of_u}, and scale = 1 gives {of_x}"
        )
        return 1.0, of_u
    return ratio, of_x
