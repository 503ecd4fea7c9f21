"""Compiles numba kernels into a cache that follows the package's sources."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target
from numba.extending import register_jitable

from fe_swarm.compiling.cache import cache_folder, digest


@cache
def _folder() -> Path:
    """numba checks only a kernel's own file, and would miss a change in one that it inlines."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    # Nodes with different CPUs would race to number their files in one index.
    cpu = str(cpu_target.target_context.codegen().magic_tuple())
    name = f"numba-{digest(b''.join(path.read_bytes() for path in sources) + cpu.encode())}"
    if os.environ.get("NUMBA_CACHE_DIR"):
        return cache_folder(name, "NUMBA_CACHE_DIR")
    return cache_folder(name)


def _completed(options: dict[str, Any]) -> dict[str, Any]:
    # Unless told, numba takes `fastmath` from the first caller that it compiles. The round-off
    # would then depend on what is in the cache.
    return {"fastmath": False, "no_cfunc_wrapper": True, **options}


def cached(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit(cache=True, **options)`. The user's own kernels keep their usual cache."""

    def decorate(function: Any) -> Any:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_folder())
        try:
            return numba.njit(cache=True, **_completed(options))(function)
        finally:
            numba.config.CACHE_DIR = usual

    return decorate


def helper(**options: Any) -> Callable[[Any], Any]:
    """For a function that only kernels call.

    It gets no wrapper for Python, which would take longer to compile than the function itself.
    Nor is it compiled anew for each constant that it is called with, as `numba.njit` would do.
    """
    return register_jitable(**_completed(options))
