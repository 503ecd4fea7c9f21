"""Agents on surfaces: how they move, whom they sense, and what they add up to."""

import numpy as np
import pytest
import ufl
from curved import AROUND_Z, Rolled, Tilted, data, on_sphere, round_the_tube, surface, torus_start
from helpers import relative_l1, table
from hypothesis import given, settings
from hypothesis import strategies as st
from lines import ran

import fe_swarm as fs

FREE = fs.Rule(lambda a: 0 * a, noise=1e-14)
CROWDED = fs.Rule(noise=0.2, speed=lambda rho: 1 / (1 + rho))


def given_agents(domain, x, headings, model=FREE, radius=0.1, **options):
    start = fs.Initial.from_agents(x, headings)
    return fs.Particles(domain, model, start, radius=radius, epsilon=1, **options)


def sensed(level):
    """For each agent in order: its place, the sum of the headings, the density and the push."""
    dynamics, swarm = level._inner.dynamics, level._inner.swarms[0]
    sums, rho, _ = dynamics.sense(swarm)
    here = swarm.present()
    here = here[np.argsort(swarm.agents.number[here])]
    sums = dynamics.bins.lifted(swarm, sums)[:, here].T
    pushes = dynamics.bins.lifted(swarm, dynamics.pushes(swarm)[0])[:, here].T
    return swarm.agents.x[:, here].T, sums, rho[here], pushes


def test_a_free_agent_follows_a_great_circle():
    x, errors = on_sphere(200), []
    ahead = np.cross(x, on_sphere(200, seed=1))
    ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
    for h in (0.2, 0.05):
        agents = ran(given_agents(fs.sphere(h=h), x, ahead), 5)
        errors.append(np.linalg.norm(agents.positions - np.cos(5) * x - np.sin(5) * ahead, axis=1))
    assert errors[1].mean() < 2e-3 and errors[1].mean() < errors[0].mean() / 6
    assert np.abs(agents.headings - np.cos(5) * ahead + np.sin(5) * x).max() < 0.02
    assert np.linalg.norm(agents.positions, axis=1) == pytest.approx(1, abs=1e-6)
    assert np.abs(np.sum(agents.positions * agents.headings, axis=1)).max() < 1e-4


def cube():
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    from scipy.spatial import ConvexHull

    return surface(corners, ConvexHull(corners).simplices)


def test_a_path_over_the_edges_of_a_cube_is_straight_once_unfolded():
    agents = ran(given_agents(cube(), [[0.5, 0.1, 1]], [[4, 0.5, 0]]), np.hypot(4, 0.5))
    assert agents.positions[0] == pytest.approx([0.5, 0.6, 1], abs=1e-6)


@pytest.mark.parametrize("shape", ["turned", "rolled"])
def test_on_a_flat_surface_they_sense_just_what_they_do_in_the_plane(shape):
    strip, random = fs.rectangle(3, 2, h=0.25, periodic="x"), np.random.default_rng(0)
    lay = Tilted(strip) if shape == "turned" else Rolled(strip, 12)
    x, headings = random.random((3000, 2)) * [3, 2], random.normal(size=(3000, 2))
    model, axes = fs.Rule(noise=0.2, speed=CROWDED.speed, mobility=0.1), lay.axes(lay.there(x).T)
    in_space = lay.there(x), np.einsum("ian,na->ni", axes, headings)
    _, sums, rho, pushes = sensed(given_agents(strip, x, headings, model, 0.3))
    found = sensed(given_agents(lay.domain, *in_space, model, 0.3))
    assert found[1] == pytest.approx(np.einsum("ian,na->ni", axes, sums), abs=1e-6)
    assert found[3] == pytest.approx(
        np.einsum("ian,na->ni", axes, pushes), abs=1e-6 * abs(pushes).max()
    )
    assert found[2] == pytest.approx(rho, rel=5e-3)  # the rays that measure the room are turned


def test_on_a_sphere_they_sense_a_geodesic_disc_and_headings_carried_in_parallel():
    x, radius = on_sphere(20_000), 0.2
    headings = np.cross([0.2, 0.3, 1], x) + np.cross(x, np.cross(x, [0.3, 0, 0]))
    headings /= np.linalg.norm(headings, axis=1, keepdims=True)
    _, sums, rho, _ = sensed(given_agents(fs.sphere(h=0.1), x, headings, CROWDED, radius))
    cosines = x[:1500] @ x.T
    near = cosines > 1 - radius**2 / 2  # the cap has the area of the flat disc
    lean = near * (x[:1500] @ headings.T) / (1 + cosines.clip(min=0))
    exact = near @ headings - lean.sum(axis=1, keepdims=True) * x[:1500] - lean @ x
    counts = rho[:1500] * np.pi * radius**2 + 1
    assert counts.mean() == pytest.approx(near.sum(axis=1).mean(), rel=4e-3)
    assert relative_l1(counts, near.sum(axis=1)) < 0.015
    mean, found = exact / near.sum(axis=1, keepdims=True), sums[:1500] / counts[:, None]
    normals = x[:1500]
    assert np.linalg.norm(np.cross(found - mean, normals), axis=1).mean() < 4e-3


def folded(gap, layers):
    """A sheet of this many unit squares, folded back and forth with a gap between them."""
    plane = data(fs.rectangle(layers * 1.25 - 0.25, 1, h=0.25).lift(0, order=1))
    layer, along = np.divmod(plane.points[:, 0] + 1e-9, 1.25)
    x = np.where(layer % 2, 1 - along, along)
    return surface(np.column_stack([x, plane.points[:, 1], gap * layer]), plane.cells)


def test_nobody_is_sensed_through_a_thin_body_or_across_a_fold():
    x = [[0.5, 0.5, 0], [0.55, 0.5, 0.01], [0.5, 0.55, 0.02], [0.5, 0.6, 0]]
    found = sensed(given_agents(folded(0.01, 3), x, [[0, 1, 0]] * 4, CROWDED, 0.3))
    assert found[2] * np.pi * 0.3**2 == pytest.approx([1, 0, 0, 1], abs=1e-9)


def test_but_they_are_round_its_rim_with_their_headings_unfolded():
    x, headings = [[0.9, 0.5, 0], [0.9, 0.5, 0.01]], [[1, 0, 0], [-1, 0, 0]]
    for radius, count in ((0.22, 2), (0.2, 1)):
        sums = sensed(given_agents(folded(0.01, 2), x, headings, CROWDED, radius))[1]
        assert sums == pytest.approx(count * np.array(headings), abs=1e-6)


def test_a_radius_that_reaches_round_a_tube_is_warned_of():
    with pytest.warns(UserWarning, match="too narrow or too pointed for the radius 0.5"):
        fs.Particles(
            fs.torus(1, 0.1, h=0.1), fs.Vicsek(0.2), AROUND_Z, count=100, radius=0.5, epsilon=1
        )


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.floats(0.05, 0.6), st.sampled_from(["triangle", "quadrilateral"]))
def test_on_any_rough_ground_agents_stay_on_it_and_head_along_it(seed, radius, cell):
    heights = np.random.default_rng(seed).normal(0, 0.15, (9, 9))
    ground = fs.rectangle(2, 2, h=0.25, cell=cell).lift(
        fs.Gridded(heights, *[np.linspace(0, 2, 9)] * 2), order=1
    )
    model = fs.Repulsion(0.2, mobility=0.1, source=0.3)
    agents = fs.Particles(
        ground, model, fs.Initial(theta=seed), count=400, radius=radius, epsilon=0.2
    )
    swarm, arena = ran(agents, 1)._inner.swarms[0], agents._inner.arena
    x, heading, _, cells, _ = swarm.agents.take(swarm.present())
    frames, normals = (
        arena.simplices.frames[cells],
        np.cross(*np.moveaxis(arena.frames[cells], 2, 0)),
    )
    shares = np.einsum("nki,ni->nk", frames[:, 1:3], x.T - frames[:, 0])
    assert shares.min() > -1e-9 and shares.sum(axis=1).max() < 1 + 1e-9 and len(cells) > 400
    assert np.abs(np.sum(normals * (x.T - frames[:, 0]), axis=1)).max() < 1e-12
    assert np.abs(np.sum(normals * heading.T, axis=1)).max() < 1e-12
    assert np.linalg.norm(heading, axis=0) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("count", "radius", "runs"),
    [
        pytest.param(100_000, 0.12, 4, marks=pytest.mark.long),
        pytest.param(400_000, 0.06, 8, marks=pytest.mark.slow),
    ],
)
def test_agents_on_a_torus_follow_the_kinetic_equation(count, radius, runs):
    """Their noise is half the difference of two ensembles."""
    problem = fs.torus(2, 0.8, h=0.1), fs.Vicsek(0.3), torus_start()
    options = {"count": count, "radius": radius, "epsilon": 0.05, "runs": runs}
    a, b = (
        round_the_tube(ran(fs.Particles(*problem, **options, seed=seed), 1.5)).mean(axis=0)
        for seed in (0, 1)
    )
    error, noise = relative_l1((a + b) / 2, table("lines")["torus"]), relative_l1(a, b) / 2
    print(f"error {error:.2%}, noise {noise:.2%}")
    assert error < noise + 0.01


@pytest.mark.long
def test_repulsion_leaves_no_mark_of_the_charts_and_spreads_a_ripple_at_its_rate():
    start = fs.Initial(lambda x: 1 + 0.3 * x[2], omega=AROUND_Z.omega)
    model = fs.Repulsion(0.2, mobility=0.2, speed=1e-9)
    agents = fs.Particles(fs.sphere(h=0.15), model, start, count=60_000, radius=0.15, epsilon=1)
    flow = fs.Macro(agents.domain, model, start, degree=2, dt=0.02)
    found = fs.compare(ran(flow, 2), ran(agents, 2))
    assert found.rho < 0.005 and fs.mass_in(agents, lambda x: x[2]) == pytest.approx(
        fs.mass_in(flow, lambda x: x[2]), rel=0.04
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [fs.PTWA(1, 1), fs.Jump(0.3), fs.Rule(lambda a: ufl.sin(2 * a), 0.2, alignment="nematic")],
    ids=["ptwa", "jump", "rods"],
)
def test_other_agents_reach_on_a_cylinder_the_order_that_they_have_in_the_plane(model):
    strip = fs.rectangle(3, 2, h=0.25, periodic="x")
    lay, found = Rolled(strip, 12), []
    along = lay.vector(lambda x: (1 + 0 * x[0], 0 * x[0]))
    for domain, start in ((strip, fs.Initial(theta=0)), (lay.domain, fs.Initial(omega=along))):
        agents = ran(
            fs.Particles(domain, model, start, count=30_000, radius=0.2, epsilon=0.05), 0.3
        )
        fields = agents.snapshot()._inner.fields
        found.append(
            fields["nematic"].mean()
            if "nematic" in fields
            else np.sqrt(1 - fields["temperature"]).mean()
        )
    assert found[1] == pytest.approx(found[0], rel=0.015)


@pytest.mark.long
def test_tracks_on_a_surface_give_the_noise_of_two_dimensions():
    globe, model = fs.sphere(h=0.25), fs.Vicsek(0.2, speed=0.5)
    agents = fs.Particles(globe, model, AROUND_Z, count=1500, epsilon=0.2, radius=0.3)
    tracks = fs.read_tracks(agents.snapshots(until=1.2, every=0.04))
    with pytest.warns(UserWarning, match="along a surface"):
        fits = tracks.fit(), tracks.on(globe).fit()
    assert [fit.noise for fit in fits] == pytest.approx([0.2, 0.2], rel=0.08)
    with pytest.raises(fs.InputError, match="move on a surface"):
        fs.measure(tracks, "fluctuations")


def test_tracks_far_from_a_surface_are_refused_with_the_distance_that_is_allowed():
    places = on_sphere(200) + 0.01 * np.arange(3)[:, None, None]
    with pytest.raises(fs.InputError, match=r"within 0\.069 of the surface"):
        fs.read_tracks(100 * places, fps=1).on(fs.sphere(h=0.1))
