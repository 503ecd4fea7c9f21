"""Compiles numba kernels, and caches each by the code and the constants that go into it."""

import gc
import inspect
import os
import pickle
import typing
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numba.extending
import numpy as np
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.types import unliteral

from fe_swarm.compiling.cache import cache_folder, digest

_CONSTANTS = (int, float, complex, str, np.generic, np.ndarray)


class _Pipeline(CompilerBase):
    """numba's usual passes, less two that plain loops do not need and that take 6% of the time."""

    def define_pipelines(self) -> list[Any]:
        usual = DefaultPassBuilder.define_nopython_pipeline(self.state)
        needless = ("inline_closure_likes", "nopython_rewrites")
        usual.passes = [step for step in usual.passes if step[0].name() not in needless]
        usual.finalize()
        return [usual]


class _Compiled(CPUDispatcher):
    def __init__(self, function: FunctionType, options: dict[str, Any]) -> None:
        # Unless told, numba takes `fastmath` from the first caller that it compiles. The round-off
        # would then depend on what is in the cache.
        usual = {"nopython": True, "fastmath": False, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=usual | options, pipeline_class=_Pipeline)
        _source(function.__code__.co_filename)


class _CachedKernel(_Compiled):
    @global_compiler_lock
    def compile(self, signature: Any) -> Any:
        """The cache is chosen only now, when the helpers further down the file exist too."""
        if not self.signatures:
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_folder(self))
            try:
                self.enable_caching()
            finally:
                numba.config.CACHE_DIR = usual
        collecting = gc.isenabled()
        gc.disable()  # its searches would take a tenth of the time of compiling
        try:
            return super().compile(signature)
        finally:
            if collecting:
                gc.enable()


class _Helper(_Compiled):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Takes a constant for any value of its type, so that one compilation serves all."""
        return super().get_call_template([unliteral(kind) for kind in arguments], keywords)

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)  # there is no wrapper for Python to call


def cached(**options: Any) -> Callable[[Any], Any]:
    """Works like `numba.njit(cache=True, **options)`. The user's kernels keep their usual cache."""
    return lambda function: _CachedKernel(function, options)


def helper(**options: Any) -> Callable[[Any], Any]:
    """Marks a function that only kernels call.

    It gets no wrapper for Python, which would take longer to compile than the function itself.
    Nor is it compiled anew for each constant that it is called with, as `numba.njit` would do, or
    for each caller's options, as `register_jitable` would.
    """
    return lambda function: _Helper(function, {"no_cpython_wrapper": True, **options})


def intrinsic(function: Any) -> Any:
    """Marks a function that writes LLVM's instructions itself, as numba's `intrinsic` does."""
    _source(function.__code__.co_filename)
    return numba.extending.intrinsic(function)


@cache
def _source(file: str) -> bytes:
    """It is first called on import, since the file may be edited before a kernel is compiled."""
    return Path(file).read_bytes() if Path(file).is_file() else b""


def _folder(kernel: _CachedKernel) -> Path:
    """numba checks only a kernel's own file, and would miss a change in what it inlines."""
    # Nodes with different CPUs would race to number their files in one index.
    cpu = digest(str(cpu_target.target_context.codegen().magic_tuple()))
    contents = digest(b"\0".join(_ingredients(kernel, set())))
    name = f"numba-{cpu}/{kernel.__name__}-{contents}"
    if os.environ.get("NUMBA_CACHE_DIR"):
        return cache_folder(name, "NUMBA_CACHE_DIR")
    return cache_folder(name)


def _ingredients(value: Any, seen: set[FunctionType]) -> Iterator[bytes]:
    """Yields all that a value puts into a kernel: sources, options, constants and fields' names.

    The fields of an argument are found through its annotation.
    """
    if isinstance(value, _CONSTANTS):
        yield pickle.dumps(value)
    elif isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", None))).encode()
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, type) and issubclass(value, tuple):  # a NamedTuple
        yield from _ingredients(tuple(inspect.get_annotations(value).items()), seen)
    elif typing.get_origin(value) is not None:  # an annotation such as `Agents | None`
        yield from _ingredients(typing.get_args(value), seen)
    elif _is_inlined(value) and (function := inspect.unwrap(value)) not in seen:
        seen.add(function)
        yield _source(function.__code__.co_filename)
        yield repr(getattr(value, "targetoptions", None)).encode()
        for item in _mentioned(function):
            yield from _ingredients(item, seen)


def _is_inlined(value: Any) -> bool:
    """Whether it is a compiled function, or one of this package's, such as an intrinsic."""
    function = inspect.unwrap(value)
    ours = isinstance(function, FunctionType) and function.__module__.startswith("fe_swarm.")
    return ours or isinstance(value, CPUDispatcher)


def _mentioned(function: FunctionType) -> Iterator[Any]:
    """Yields its annotations and defaults, and what the names in its body stand for."""
    yield from inspect.get_annotations(function).values()
    yield function.__defaults__
    names, modules = list(_names(function.__code__)), set()
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    values = enclosed + [function.__globals__.get(name) for name in names]
    for value in values:  # it grows by the attributes of modules, as for `lanes.WIDTH`
        if isinstance(value, ModuleType) and value not in modules:
            modules.add(value)
            values += [vars(value)[name] for name in names if name in vars(value)]
    yield from values


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
