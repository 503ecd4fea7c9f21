"""Compiles numba kernels into a cache that follows the package's sources."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from fe_swarm.cache import cache_folder, digest


@cache
def _folder() -> Path:
    """numba checks only a kernel's own file, and would miss a change in one that it inlines."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    name = f"numba-{digest(b''.join(path.read_bytes() for path in sources))}"
    if os.environ.get("NUMBA_CACHE_DIR"):
        return cache_folder(name, "NUMBA_CACHE_DIR")
    return cache_folder(name)


def cached(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit(cache=True, **options)`. The user's own kernels keep their usual cache."""

    def decorate(function: Any) -> Any:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_folder())
        try:
            return numba.njit(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = usual

    return decorate
