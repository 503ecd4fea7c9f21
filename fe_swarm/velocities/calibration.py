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
    length, _, time = (part.strip() for part in re.split(r"(/|$)", rows.velocity_unit, maxsplit=1))
    is_step = time.lower() in ("frame", "dt") or (length in _PIXELS and not time)
    factor, notes = 1.0, []
    if per_frame and (fps is None or (time and not is_step)):
        cause = f"they are in {rows.velocity_unit}" if fps else "no fps is given"
        raise InputError(f"the vectors cannot be taken as moves per frame, since {cause}")
    if fps and (per_frame or is_step):
        factor, time = fps, ""
    elif fps and not time:
        notes.append(
            "the file states no unit of time, so its vectors are taken for velocities; if they are "
            "moves from one frame to the next, give --per-frame"
        )
    own = rows.length_unit
    if own and length and own != length and not {own, length} <= set(_PIXELS):
        mixed = f"the positions are in {own}, and the velocities in {rows.velocity_unit}"
        if not {own, length} <= set(_METRES):
            warn_once(
                f"{mixed}; nothing here brings them to one unit, so convert one of them first"
            )
        elif scale is None:
            warn_once(
                f"{mixed}, and both are kept so. For a run they need one unit: scale = "
                f"{_METRES[own] / _METRES[length]:g} gives {length}, and scale = 1 gives {own}"
            )
        else:
            factor, length = factor * _METRES[length] / _METRES[own], own
    centre, factors = placement(rows.x.shape[1], scale or 1, origin, flip_y)
    units = {"time": time}
    if scale in (None, 1):
        units |= {"length": own, "speed": length and time and f"{length}/{time}"}
    rows = rows._replace(x=(rows.x - centre) * factors, u=factor * rows.u * factors)
    return rows, {kind: unit for kind, unit in units.items() if unit}, notes
