"""Opens the files that meshes are stored in."""

import codecs
import re
from pathlib import Path
from typing import Any

from fe_swarm.host.text import read_bytes, read_text, wide_encoding

HDF5_SIGNATURE = b"\x89HDF"


def open_hdf5(path: Path) -> Any:
    """Open for reading, without the lock that some cluster file systems cannot give."""
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # this process has it open with a lock, and HDF5 insists


def read_content(path: Path) -> bytes:
    """Read a file that may be text or binary. Text becomes plain UTF-8 with Unix line ends."""
    content = read_bytes(path)
    if wide_encoding(content) or b"\0" not in content:
        return read_text(path).encode()
    return content.removeprefix(codecs.BOM_UTF8)


def read_start(path: Path, size: int = 256) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def find_named(path: Path, name: str) -> Path | None:
    """A file that `path` refers to. Some writers store its place as it was on their machine."""
    places = [name, name.replace("\\", "/"), re.split(r"[/\\]", name)[-1]]
    return next((path.parent / place for place in places if (path.parent / place).is_file()), None)
