"""Dense swarms, whose inner bins are summed whole, against brute force."""

import copy
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fe_swarm as fs
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.shapes import grid
from fe_swarm.particles import neighbours

SEEDS = st.integers(0, 10**6)


def swarm_in(domain, radius, seed, width, count=4000):
    """A clump of the given width at a random place, in a thin gas."""
    data = domain._inner.data
    centre = np.random.default_rng(seed).permutation(data.points)[0]
    start = fs.Initial(
        rho=lambda x: 0.01 + np.exp(-np.sum((x.T - centre) ** 2, axis=-1).T / width**2), theta=0
    )
    return fs.Particles(
        domain, fs.Vicsek(2), start, count=count, radius=radius, epsilon=1, seed=seed
    )


def check(agents, radius, blocked=None):
    """Compare the sums and counts of 150 agents. Returns the share of those near that is hidden."""
    dynamics, swarm = agents._inner.dynamics, agents._inner.swarms[0]
    uncounted = dynamics.sense(swarm)[0][:, : swarm.size].copy()
    crowds = np.zeros(swarm.size)
    view = (dynamics.bins, dynamics.screens, swarm, radius)
    sums = neighbours.sums(*view, swarm.agents.heading, crowds)
    assert sums[:, : swarm.size] == pytest.approx(uncounted, abs=1e-10)
    everyone = swarm.present()
    some = np.random.default_rng(0).choice(everyone, 150)
    x, headings = swarm.agents.x.T, swarm.agents.heading.T
    periods = np.reshape(agents.domain._inner.data.periods, (-1, x.shape[1]))
    near = seen = 0
    for steps in itertools.product((-1, 0, 1), repeat=len(periods)):
        offsets = x[everyone] + np.array(steps) @ periods - x[some, None]
        within = np.einsum("ijk,ijk->ij", offsets, offsets) <= radius**2
        near = near + within
        seen = seen + (within & ~blocked(x[some, None], offsets) if blocked else within)
    assert np.array_equal(crowds[some], seen.sum(axis=1))
    assert np.abs(sums[:, some].T - seen @ headings[everyone]).max() < 1e-10
    return 1 - seen.sum() / near.sum()


@settings(max_examples=12)
@given(
    SEEDS, st.floats(0.05, 0.65), st.floats(0.05, 2), st.sampled_from(["", "y", "xy", "3", "3xz"])
)
def test_sums_and_counts_across_seams(seed, radius, width, kind):
    if kind.startswith("3"):
        domain = fs.box(1, 0.8, 0.7, h=0.25, periodic=kind[1:])
    else:
        domain = fs.rectangle(1.3, 0.7, h=0.1, periodic=kind)
    check(swarm_in(domain, radius, seed, width), radius)


@pytest.mark.long
@pytest.mark.parametrize("dim", [2, 3])
@settings(max_examples=5)
@given(SEEDS, st.floats(0.3, 0.7), st.booleans())
def test_sums_and_counts_around_an_obstacle(dim, seed, radius, turned):
    mesh = grid((1,) * dim, 0.2, "triangle" if dim == 2 else "tetrahedron")
    low, high = np.array([0.4, 0.2, 0.4][:dim]), np.array([0.6, 0.8, 0.8][:dim])
    centres = mesh.points[mesh.cells].mean(axis=1)
    cells = mesh.cells[~((centres > low) & (centres < high)).all(axis=1)]
    turn = np.eye(dim)
    if turned:
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    domain = fs.Domain(MeshData(mesh.points @ turn, cells, mesh.cell_type))

    def blocked(x, offsets):
        a, b = ((side - x @ turn.T) / (offsets @ turn.T + 1e-300) for side in (low, high))
        return np.minimum(a, b).max(axis=2).clip(min=0) < np.maximum(a, b).min(axis=2).clip(max=1)

    assert check(swarm_in(domain, radius, seed, 1), radius, blocked) > 0.005


@pytest.mark.parametrize("rows", [1, 2])
def test_any_quantity_can_be_summed(rows):
    agents = swarm_in(fs.rectangle(1.3, 0.7, h=0.1), 0.3, 0, 1, count=1500)
    dynamics, swarm = agents._inner.dynamics, agents._inner.swarms[0]
    dynamics.bins.sort(swarm)
    values, x = np.random.default_rng(0).normal(size=(rows, swarm.size)), swarm.agents.x.T
    sums = neighbours.sums(dynamics.bins, dynamics.screens, swarm, 0.3, values, None)
    near = np.linalg.norm(x[: swarm.size, None] - x[: swarm.size], axis=2) <= 0.3
    assert sums[:, : swarm.size] == pytest.approx(values @ near, abs=1e-10)


def test_rows_are_thinner_for_a_clump():
    def rows(width):
        agents = swarm_in(fs.rectangle(2, 2, h=0.05), 0.1, 0, width, count=20_000)
        check(agents, 0.1)
        return agents._inner.dynamics.bins.grid.shape[1]

    assert rows(0.2) > 2 * rows(9)


def test_a_deep_copy_goes_on_as_the_original():
    hole = {"points": [(0.4, 0.4), (0.6, 0.4), (0.5, 0.6)]}
    domain = fs.polygon([(0, 0), (1, 0), (1, 1), (0, 1)], holes=[hole], h=0.2)
    agents = swarm_in(domain, 0.2, 0, 1)
    twin = copy.deepcopy(agents)
    for level in (agents, twin):
        level.run(0.5)
    assert np.array_equal(agents.headings, twin.headings)
