"""A kernel's round-off must not depend on the order of compiling, and lanes must act as floats."""

import importlib
import math
import pkgutil

import numpy as np
import pytest
from numba import njit
from numba.extending import is_jitted

import fe_swarm
from fe_swarm.compiling import lanes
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


@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: (a + 1.0) * (2.0 - b) / (a - b) + 3.0 / b,
        lambda a, b: math.sqrt(abs(a)) + max(a, b) + max(0.5, a),
        lambda a, b: (a < b) * a + ((a >= 0.5) & (b > -1.0)) * 2.0 + (a <= 0.5) * b,
    ],
    ids=["arithmetic", "functions", "masks"],
)
def test_each_lane_gets_what_a_float_would(formula):
    inlined = helper()(formula)

    @njit
    def apply(table):
        result = inlined(lanes.load(table, 0), lanes.load(table, 1))
        lanes.store(table, 2, result)
        return result[lanes.WIDTH - 1], any(result > table[3, 0]), any(result > table[3, 1])

    table = np.random.default_rng(0).normal(size=(4, lanes.WIDTH))
    table[0, 0] = 0.5
    expected = [formula(a, b) for a, b in table[:2].T.tolist()]
    table[3, :2] = max(expected) - 1e-9, max(expected) + 1e-9
    assert apply(table) == (pytest.approx(expected[-1], rel=1e-14), True, False)
    assert table[2] == pytest.approx(expected, rel=1e-14)
