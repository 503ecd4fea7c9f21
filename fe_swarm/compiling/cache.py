"""The folder that keeps compiled code."""

import hashlib
import os
import tempfile
from pathlib import Path

from fe_swarm.errors import RunError


def digest(content: str | bytes) -> str:
    raw = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(raw).hexdigest()[:20]


def cache_folder(name: str, variable: str = "FE_SWARM_CACHE") -> Path:
    """A writable folder in the cache, whose place the environment's `variable` may give."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fe_swarm"
    folder = Path(os.environ.get(variable) or usual).absolute() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise RunError(
            f"compiled kernels cannot be cached in {folder} ({error.strerror}); "
            f"set {variable} to a folder that you can write to"
        ) from None
    return folder
