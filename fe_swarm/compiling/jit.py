"""Compiles numba kernels into a cache that follows the package's sources."""

import contextlib
import os
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba

from fe_swarm.compiling.cache import cache_folder, digest

_threads_lost = False


@cache
def _folder() -> Path:
    """numba checks only a kernel's own file, and would miss a change in one that it inlines."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    name = f"numba-{digest(b''.join(path.read_bytes() for path in sources))}"
    if os.environ.get("NUMBA_CACHE_DIR"):
        return cache_folder(name, "NUMBA_CACHE_DIR")
    return cache_folder(name)


def _compiled(function: Any, folder: Path, **options: Any) -> Any:
    """The user's own kernels keep their usual cache."""
    options.setdefault("fastmath", False)  # or it is that of the first caller to be compiled
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = usual


def cached(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit(cache=True, **options)`."""
    return lambda function: _compiled(function, _folder(), **options)


def threaded(**options: Any) -> Callable[[Any], Any]:
    """The same with `parallel=True`, for a kernel that Python calls.

    OpenMP's threads do not survive a fork, and numba kills a child that asks for them. So the
    workers of a process pool get a serial copy. numba's fork-safe threads are far slower to wake.
    """

    def decorate(function: Any) -> Any:
        parallel = _compiled(function, _folder(), parallel=True, **options)
        # numba's cache does not tell options apart, so the copy has its own folder.
        serial = cache(lambda: _compiled(function, _folder() / "serial", **options))

        @wraps(function)
        def kernel(*arguments: Any) -> Any:
            return (serial() if _threads_lost else parallel)(*arguments)

        return kernel

    return decorate


def _after_fork() -> None:
    global _threads_lost
    with contextlib.suppress(ValueError):  # no threads have been started
        _threads_lost = numba.threading_layer() == "omp"


os.register_at_fork(after_in_child=_after_fork)
