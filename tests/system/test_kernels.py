"""A kernel's round-off must not depend on the order in which kernels are compiled."""

import importlib
import pkgutil

from numba import njit
from numba.extending import is_jitted

import fe_swarm
from fe_swarm.compiling.jit import helper


def test_no_kernel_inherits_fastmath_from_its_first_caller():
    kernels = {
        f"{module.name}.{name}": value
        for module in pkgutil.walk_packages(fe_swarm.__path__, "fe_swarm.")
        if not module.name.endswith("__main__")
        for name, value in vars(importlib.import_module(module.name)).items()
        if is_jitted(value)
    }
    assert len(kernels) > 5
    assert [name for name, f in kernels.items() if "fastmath" not in f.targetoptions] == []


def test_nor_does_a_helper():
    @helper(forceinline=True)
    def absorbed(large, small):
        return (large + small) - large

    assert njit(fastmath=True)(lambda large, small: absorbed(large, small))(1e20, 1.0) == 0
