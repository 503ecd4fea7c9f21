import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fe_swarm as fs
from fe_swarm.domain.periodic import join
from fe_swarm.domain.shapes import grid
from fe_swarm.particles import chance

STILL = fs.Initial(theta=0)


def sorted_state(agents):
    swarm = agents._inner.swarms[0]
    sums = agents._inner.dynamics.sense(swarm)[0]
    columns = swarm.present()
    return swarm.agents.x[:, columns].T, swarm.agents.heading[:, columns].T, sums[:, columns].T


def offsets(x, periods, reach=1):
    """From each agent to every agent and image: shape (images, from, to, dim)."""
    steps = np.array(list(itertools.product(range(-reach, reach + 1), repeat=len(periods))))
    shifts = steps @ np.reshape(periods, (len(periods), x.shape[1]))
    return x[None, None] + shifts[:, None, None] - x[None, :, None]


@given(
    st.integers(0, 10**6),
    st.floats(0.02, 0.9),
    st.sampled_from(["", "x", "y", "xy", "3", "3xz", "3xyz"]),
)
def test_sums_equal_brute_force_across_seams(seed, radius, kind):
    periodic = kind.lstrip("3")
    if kind.startswith("3"):
        domain = fs.box(1, 0.8, 0.7, h=0.25, periodic=periodic)
    else:
        domain = fs.rectangle(1.3, 0.7, h=0.2, periodic=periodic)
    agents = fs.Particles(
        domain, fs.Vicsek(2), STILL, count=120, radius=radius, epsilon=1, seed=seed
    )
    agents.run(0.3)
    x, headings, sums = sorted_state(agents)
    near = np.linalg.norm(offsets(x, domain._inner.data.periods, 2), axis=-1) <= radius
    assert sums == pytest.approx(near.sum(axis=0) @ headings, abs=1e-11)


def test_sums_equal_brute_force_on_a_skewed_lattice():
    lattice = np.array([[1, 0], [0.5, 0.8]])
    square = grid((1, 1), 0.2, "triangle")
    domain = fs.Domain(join(replace(square, points=square.points @ lattice), lattice))
    agents = fs.Particles(domain, fs.Vicsek(2), STILL, count=300, radius=0.3, epsilon=1)
    agents.run(1)
    x, headings, sums = sorted_state(agents)
    near = np.linalg.norm(offsets(x, lattice, 2), axis=-1) <= 0.3
    assert sums == pytest.approx(near.sum(axis=0) @ headings, abs=1e-11)


def without(mesh, low, high):
    centres = mesh.points[mesh.cells].mean(axis=1)
    keep = ~((centres > low) & (centres < high)).all(axis=1)
    return fs.Domain(replace(mesh, cells=mesh.cells[keep], boundaries={}))


@pytest.mark.parametrize("dim", [2, 3])
def test_agents_do_not_see_through_an_obstacle(dim):
    low, high = np.array([0.4, 0.2, 0.3][:dim]), np.array([0.5, 0.8, 0.7][:dim])
    domain = without(grid((1,) * dim, 0.1, "triangle" if dim == 2 else "tetrahedron"), low, high)
    x, headings, sums = sorted_state(
        fs.Particles(domain, fs.Vicsek(2), STILL, count=700, radius=0.3, epsilon=1)
    )
    d = offsets(x, [])[0] + 1e-300
    a, b = (low - x[:, None]) / d, (high - x[:, None]) / d  # where each segment meets the slabs
    blocked = np.minimum(a, b).max(axis=2).clip(min=0) < np.maximum(a, b).min(axis=2).clip(max=1)
    near = np.linalg.norm(d, axis=2) <= 0.3
    assert (near & blocked).sum() > 500
    assert sums == pytest.approx((near & ~blocked) @ headings, abs=1e-11)


@pytest.mark.parametrize("dim", [2, 3])
def test_repulsion_equals_brute_force_and_walls_mirror_it(dim):
    domain = (
        fs.rectangle(1, 1, h=0.2, periodic="x")
        if dim == 2
        else fs.box(1, 1, 1, h=0.25, periodic="xz")
    )
    model = fs.Repulsion(1, mobility=0.7, phi0=2)
    agents = fs.Particles(
        domain, model, STILL, count=200, radius=0.1, repulsion_radius=0.3, epsilon=1
    )
    x = sorted_state(agents)[0]
    swarm = agents._inner.swarms[0]
    pushes = agents._inner.dynamics.pushes(swarm)[0][:, swarm.present()].T
    flip, up = np.array([1, -1, 1][:dim]), np.eye(dim)[1]
    everyone = np.vstack([x, x * flip, x * flip + 2 * up])
    d = offsets(everyone, domain._inner.data.periods)[:, :200]
    d[:, np.arange(200), 200 + np.arange(200)] = d[:, np.arange(200), 400 + np.arange(200)] = 9
    r = np.linalg.norm(d, axis=-1, keepdims=True) + 1e-300
    integral = {2: np.pi / 6, 3: 2 * np.pi / 15}[dim] * 0.3**dim
    exact = (
        -0.7 * 2 / 200 / integral * np.sum(2 * (1 - r / 0.3).clip(min=0) / 0.3 * d / r, axis=(0, 2))
    )
    assert pushes == pytest.approx(exact, abs=1e-10)


def test_normal_deviates_are_normal():
    from numba import njit

    @njit
    def deviates(count):
        return np.array([chance.normal(chance.stream(np.uint64(7), i))[1] for i in range(count)])

    values = deviates(2_000_000)
    assert stats.kstest(values, "norm").pvalue > 0.01
    assert np.mean(np.abs(values) > 3.8) == pytest.approx(2 * stats.norm.sf(3.8), rel=0.2)
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.003
