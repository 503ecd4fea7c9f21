"""Streams that meet walls and each other, with the default settings."""

import warnings

import numpy as np
import pytest
from helpers import (
    DATA,
    RIEMANN,
    ROOT,
    diamond,
    relative_l1,
    riemann_start,
    riemann_strip,
    tank,
    waves_start,
)

import fe_swarm as fs
from fe_swarm.errors import CollisionWarning


def problems(name):
    """The points x, and a row for each problem: noise, left and right state, then ρ at x."""
    header = (DATA / f"{name}.csv").read_text().partition("\n")[0]
    rows = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)
    return np.array(header.split(",")[5:], dtype=float), rows


def errors(name, h=0.0025):
    (x, rows), strip, found = problems(name), fs.rectangle(2.2, 3 * h, h=h, periodic="y"), []
    for row in rows:
        start = fs.Initial(
            lambda x, row=row: np.where(x[0] < 1.1, row[1], row[3]),
            theta=lambda x, row=row: np.where(x[0] < 1.1, row[2], row[4]),
        )
        flow = fs.Macro(strip, fs.Vicsek(row[0]), start, {"default": "open"})
        flow.run(1)
        rho = flow.snapshot().sample(np.column_stack([x, 0 * x + 1.1 * h]))["rho"]
        found.append(relative_l1(rho, row[5:]))
    print(np.round(found, 4), np.mean(found))
    return np.array(found)


@pytest.mark.slow
def test_collisions_match_the_kinetic_equation():
    found = errors("collisions")
    assert found.mean() <= 0.01
    assert found.max() <= 0.045


@pytest.mark.slow
def test_so_do_problems_drawn_at_random():
    """Three moments cannot hold two streams that slide past each other, which err by more."""
    found, rows = errors("collisions_random"), problems("collisions_random")[1]
    sliding = np.sin(rows[:, 2]) * np.sin(rows[:, 4]) < -0.8
    assert sliding.sum() == 2
    assert found[~sliding].mean() <= 0.01
    assert found[~sliding].max() <= 0.045
    assert found[sliding].max() <= 0.075


@pytest.mark.parametrize("number", [4, 9])
def test_a_stream_that_meets_a_real_wall_at_80_degrees_bounces_as_agents_do(number):
    (x, rows), h = problems("collisions"), 0.005
    row, near = rows[number], x < 1.1
    strip = fs.rectangle(1.1, 3 * h, h=h, periodic="y")
    flow = fs.Macro(strip, fs.Vicsek(row[0]), fs.Initial(theta=row[2]), {"left": "open"})
    flow.run(1)
    rho = flow.snapshot().sample(np.column_stack([x, 0 * x + 1.1 * h])[near])["rho"]
    assert relative_l1(rho, row[5:][near]) < 0.045


def greatest_share(level, corner, until):
    mass = level.snapshot().diagnostics()["mass"]
    return max(
        fs.mass_in(snapshot, lambda x: np.linalg.norm(x.T - corner, axis=1) < 0.3) / mass
        for snapshot in level.snapshots(until, 0.3)
    )


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_a_swarm_does_not_gather_in_a_corner(degree):
    """At the kinetic level, with ε = 0.05, at most 0.27 is ever there. A stuck swarm has 0.8."""
    assert greatest_share(fs.Macro(*tank(0.0625), degree=degree), (2, 1.5), 2.7) < 0.4


@pytest.mark.parametrize("noise", [0.1, 0.3])
def test_nor_in_a_sharp_wedge(noise):
    """The kinetic level has 0.37 and 0.27 there, and a stuck swarm 0.95."""
    wedge = fs.polygon([(0, 0), (2, 0), (0, 1.15)], h=0.05)
    flow = fs.Macro(wedge, fs.Vicsek(noise), fs.Initial(theta=-0.2))
    assert greatest_share(flow, (2, 0), 3) < 0.55


def test_a_run_warns_once_of_collisions_and_its_summary_keeps_the_lowest_coherence(tmp_path):
    flow, watched = fs.Macro(*tank(0.1)), fs.Macro(*tank(0.1))
    with pytest.warns(CollisionWarning, match="fe-swarm check") as caught:
        flow.run(3, fs.Save(tmp_path))
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        fs.Macro(*tank(0.1)).run(3.5, fs.Save(tmp_path, resume=True))
    lowest = min(s.diagnostics()["coherence"] for s in watched.snapshots(3.5, 0.02))
    summary = fs.Result(tmp_path).summary
    assert summary["coherence_min"] == pytest.approx(lowest, abs=0.25 * (1 - lowest))
    assert summary["coherence_min"] < summary["coherence"] - 0.03
    assert summary["collided"] > 1


def test_one_who_averages_or_whose_stream_only_passes_an_obstacle_is_not_warned():
    arena, start, sides = diamond(0.1)
    with warnings.catch_warnings(action="error"):
        fs.Macro(*tank(0.1)).run(3, average_from=1)
        (flow := fs.Macro(arena, fs.Vicsek(0.2), start, sides)).run(8)
    assert flow._inner.history()["collided"] > 0.3


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "radius", "h", "wrinkles"),
    [
        ("strong", None, 0.05, True),
        ("strong", 0.04, 0.05, False),
        ("strong", None, 0.2, False),
        ("shock", None, 0.05, False),
    ],
)
def test_a_strong_shock_with_epsilon_and_no_radius_gets_a_warning(name, radius, h, wrinkles):
    model, start = fs.Vicsek(RIEMANN[name][2]), riemann_start(name)
    flow = fs.Macro(
        riemann_strip(h), model, start, {"default": "fixed"}, epsilon=0.1, radius=radius
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        flow.run(2)
    assert ["wrinkles" in str(warning.message) for warning in caught] == [True] * wrinkles


def test_a_run_of_few_steps_counts_its_collisions_too(tmp_path):
    box, found = fs.rectangle(1, 1, h=0.25), []
    for dt in (None, 0.005):
        flow = fs.Macro(box, fs.Vicsek(0.3), fs.Initial(theta=0), epsilon=0.3, dt=dt)
        flow.run(1, fs.Save(tmp_path, overwrite=True))
        found.append([fs.Result(tmp_path).summary[key] for key in ("collided", "coherence_min")])
    assert found[0] == pytest.approx(found[1], rel=0.15)


@pytest.mark.parametrize("epsilon", [None, 0.1])
def test_smooth_flow_has_no_such_warning(epsilon):
    square = fs.rectangle(10, 10, h=0.5, periodic="xy")
    with warnings.catch_warnings(action="error"):
        fs.Macro(square, fs.Vicsek(0.2), waves_start(), epsilon=epsilon).run(10)


def test_round_off_does_not_steer_a_stream_that_fills_a_vacuum():
    rooms, found = fs.read_mesh(ROOT / "meshes" / "two_rooms.msh"), []
    for error in (0, 1e-13):
        start = fs.Initial(lambda x, error=error: (1 + error) * (x[0] < 3), theta=error)
        found.append(fs.Macro(rooms, fs.Vicsek(0.2), start, {"exit": "open"}))
        found[-1].run(0.3)
    assert fs.compare(*found).rho < 1e-8
