"""Reads tracks from NumPy and HDF5 files. Nothing is ever unpickled."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.files import open_hdf5
from fe_swarm.errors import InputError
from fe_swarm.tabular import table_of
from fe_swarm.tracks.formats import sleap
from fe_swarm.tracks.layouts import sightings_of
from fe_swarm.tracks.sightings import Choices, Sightings, from_block

PICKLED = (
    "it holds pickled Python objects, which can run any code, so they are never loaded. Export "
    "the tracks as CSV or HDF5 or, if you trust the file, open it yourself and save the plain "
    "array: for idtracker.ai, np.save('plain.npy', "
    "np.load(file, allow_pickle=True).item()['trajectories'])"
)
_RATES = ("fps", "frame_rate", "framerate", "frames_per_second")
_BLOCKS = ("trajectories", "trajectory", "positions", "tracks")
_OTHERS = {
    "tracks_json": "it is a SLEAP project; export its Analysis HDF5 or CSV, and read that",
    "df_with_missing": "DeepLabCut's HDF5 keeps its titles as a pickle; read its CSV file",
    "tracks/table": "DeepLabCut's HDF5 keeps its titles as a pickle; read its CSV file",
}


def from_array(array: Array, choices: Choices) -> Sightings:
    if array.ndim == 2 or array.dtype.names:
        choices.require_only("columns part", "an array")
        return sightings_of(table_of(array), choices)
    choices.require_only("", "an array of (frames, agents, dim)")
    return from_block(array)


def from_numpy(path: Path, choices: Choices) -> Sightings:
    content = load_numpy(path)
    return (from_mapping if isinstance(content, dict) else from_array)(content, choices)


def load_numpy(path: Path) -> Any:
    """An array, or a dictionary of them."""
    try:
        with path.open("rb") as file:
            stored = np.load(file, allow_pickle=False)
            content = stored if isinstance(stored, np.ndarray) else dict(stored)
    except (OSError, ValueError, BadZipFile, EOFError) as error:
        raise InputError(
            PICKLED if "pickle" in str(error) else f"it is damaged ({error})"
        ) from None
    if isinstance(content, dict) and not all(isinstance(a, np.ndarray) for a in content.values()):
        raise InputError("it is a workbook or another ZIP file; save the sheet as CSV")
    return content


def from_mapping(content: Mapping[str, Any], choices: Choices) -> Sightings:
    """One array of tracks, or columns; and perhaps single values such as the frame rate."""
    arrays = {name: np.asarray(values) for name, values in content.items()}
    blocks = [name for name, a in arrays.items() if a.ndim == 3 or (a.ndim == 1 and a.dtype.names)]
    blocks = [name for name in blocks if name in _BLOCKS][:1] or blocks
    if len(blocks) > 1:
        raise InputError(f"it holds several arrays ({', '.join(blocks)}); name one 'positions'")
    if blocks or len(arrays) == 1:
        found = from_array(block := arrays[(blocks or list(arrays))[0]], choices)
        times = next((arrays[n] for n in ("time", "times", "t") if n in arrays), None)
        if block.ndim == 3 and times is not None and times.shape == block.shape[:1]:
            found = replace(
                found, frames=None, times=np.repeat(times, block.shape[1]).astype(float)
            )
    else:
        columns = {name: a for name, a in arrays.items() if a.ndim == 1 and len(a) > 1}
        columns.pop("video_size", None)  # TRex's
        if not columns:
            raise InputError(f"it holds no tracks, but {', '.join(map(str, arrays)) or 'nothing'}")
        found = sightings_of(table_of(columns), choices)
        if "cm_per_pixel" in arrays:
            found = replace(found, units={"length": "cm"} | found.units)
    return replace(found, fps=_rate(arrays))


def _rate(values: Mapping[str, Any]) -> float | None:
    for name in _RATES:
        if name in values and np.size(values[name]) == 1:
            try:
                return float(np.ravel(values[name])[0])
            except (TypeError, ValueError):
                raise InputError(f"its {name} is {values[name]!r}, and not a number") from None
    return None


def from_hdf5(path: Path, choices: Choices) -> Sightings:
    """Read HDF5 as the Jülich archive of pedestrian data, idtracker.ai and SLEAP write it."""
    import h5py

    try:
        with open_hdf5(path) as file:
            if "tracks" in file and "node_names" in file:
                return sleap.read(file, choices)
            for name, reason in _OTHERS.items():
                if name in file:
                    raise InputError(reason)
            sets = [name for name in _BLOCKS[:3] if isinstance(file.get(name), h5py.Dataset)]
            if not sets:
                raise InputError(
                    "it has no dataset 'trajectory' or 'trajectories', but "
                    f"{', '.join(file) or 'nothing'}; read it yourself, and pass the array or table"
                )
            data, attributes = file[sets[0]][()], {**file.attrs, **file[sets[0]].attrs}
    except (OSError, KeyError) as error:
        raise InputError(f"it is damaged ({error})") from None
    found, arena = from_array(np.asarray(data), choices), attributes.get("wkt_geometry")
    arena = arena.decode(errors="replace") if isinstance(arena, bytes) else arena
    units = {"length": "m"} if "[m]" in str(attributes.get("x")) else found.units
    return replace(found, fps=_rate(attributes), arena=arena and str(arena), units=units)
