"""Steering along the shortest way to a boundary."""

import numpy as np
import pytest
from helpers import on_ranks, orders

import fe_swarm as fs
from fe_swarm.forcing.way import directions


def u_room(h, **more):
    """The exit is at the top of the right arm."""
    corners = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
    return fs.polygon(corners, sides=["wall", "wall", "exit", *["wall"] * 5], h=h, **more)


def way(domain, *names):
    """The centres of the cells, and the directions there."""
    partition = domain._inner
    x = partition.data.points[partition.data.cells[partition.owned]].mean(axis=1)
    return x, directions(partition, names, {}).mean(axis=1)


def towards(point, x):
    return (point - x) / np.linalg.norm(point - x, axis=1, keepdims=True)


def nine_tenths_leave_a_u_shaped_room():
    model = fs.Vicsek(0.2, toward={"boundary": "exit", "strength": 4})
    start = fs.Initial(lambda x: 1.0 * (x[0] < 1) * (x[1] > 1.5), np.pi / 2)
    problem = (u_room(0.2), model, start, {"exit": "open"})
    for level in (fs.Macro(*problem), fs.Particles(*problem, count=1500, radius=0.15, epsilon=0.1)):
        first, early, _, last = (s.diagnostics()["mass"] for s in level.snapshots(9, 3))
        assert early > 0.99 * first > 10 * last  # so none went through the wall


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:by t =")
@pytest.mark.parametrize("ranks", [1, 2])
def test_nine_tenths_leave_a_u_shaped_room(ranks):
    on_ranks(nine_tenths_leave_a_u_shaped_room, ranks)


@pytest.mark.long
def test_the_way_converges_to_the_straight_line_to_the_next_corner():
    errors = []
    for h in (0.1, 0.025):
        x, found = way(u_room(h), "exit")
        arm = (x[:, 0] < 1) & (x[:, 1] > 1.2)
        errors.append(np.linalg.norm(found - towards([1, 1], x), axis=1)[arm].mean())
    assert orders(errors, 4)[0] > 0.7 and errors[-1] < 0.05


@pytest.mark.long
def test_the_way_goes_round_a_barrier_and_across_a_periodic_side():
    square = [(0, 0), (2, 0), (2, 2), (0, 2)]
    options = {"sides": ["south", "east", "north", "west"], "h": 0.05}
    x, found = way(fs.polygon(square, barriers=[[(1, 0), (1, 1.7)]], **options), "east")
    behind = (x[:, 0] < 0.8) & (x[:, 1] < 1.2)
    assert np.linalg.norm(found - towards([1, 1.7], x), axis=1)[behind].mean() < 0.1
    assert found[x[:, 0] > 1.1, 0].min() > 0.99
    hole = {"centre": (0.3, 1), "radius": 0.1, "name": "food"}
    x, found = way(fs.polygon(square, holes=[hole], periodic=["x"], **options), "food")
    assert np.linalg.norm(found - towards([2.3, 1], x), axis=1)[x[:, 0] > 1.6].mean() < 0.1


@pytest.mark.long
def test_the_nearer_of_two_goals_in_three_dimensions():
    x, found = way(fs.box(1, 1, 2, h=0.125), "front", "back")
    away = np.abs(x[:, 2] - 1) > 0.3
    assert found[away, 2] == pytest.approx(np.sign(x[away, 2] - 1), abs=0.01)


def test_a_room_with_no_way_out_is_not_steered():
    arena = u_room(0.2, barriers=[[(1.5, 0), (1.5, 1)]])
    with pytest.warns(UserWarning, match="no way leads from"):
        x, found = way(arena, "exit")
    assert not found[x[:, 0] < 1.5].any() and found[x[:, 1] > 2, 1].max() > 0.99
