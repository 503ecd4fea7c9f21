"""Each demo at a small size, against a number from a paper, a formula or another level."""

import ast
import inspect
import itertools

import dolfinx
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import ROOT, orders

import fe_swarm as fs

matplotlib.use("agg")


def falls(values, factor=1):
    return all(factor * later < earlier for earlier, later in itertools.pairwise(values))


def integral(form):
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(form))


def near(value, tolerance):
    return pytest.approx(value, rel=tolerance)


# These replace the constants at the top of each script. Some of the flows are chaotic, so a
# check that holds at these sizes need not hold at others nearby.
SIZES = {
    "ptwa_invariant": {"RATES": [1], "ALPHAS": [1]},
    "ptwa_against_vicsek": {"ALPHAS": [0.5, 1, 2]},
    "coefficient_asymptotics": {"NOISES": [0.01, 1.0, 100.0]},
    "four_schemes": {"DX": 0.1},
    "equilibrium_law": {"END": 16},
    "order_and_noise": {"NOISES": [0.5], "SIDES": [1], "END": 30},
    "riemann_particles": {
        "H": 0.05,
        "COUNT": 50_000,
        "RUNS": 2,
        "EPSILON": 0.1,
        "NAMES": ["shock"],
    },
    "vortex_convergence": {"MESH_SIZES": [0.5, 0.25, 0.125]},
    "repulsion_riemann": {"H": 0.1, "COUNT": 3000, "RUNS": 6, "EPSILONS": [1, 0.1]},
    "taylor_green": {"H": 0.25, "AGENTS_H": 0.25, "COUNT": 100_000, "RUNS": 1},
    "four_vortices": {"H": 0.5},
    "kinetic_convergence": {"MESH_SIZES": [0.5, 0.25], "BEST_H": 0.25},
    "particles_to_continuum": {"H": 0.1, "COUNTS": [100, 1000], "RUNS": 5},
    "square_vortex": {"H": 1, "MESH_SIZES": [0.2, 0.1]},
    "jump_coefficients": {"NOISES": [0.1, 2]},
    "spontaneous_mill": {"H": 0.14, "DEGREE": 1, "COUNT": 8000, "RADIUS": 0.12, "END": 50},
    "pillars": {"H": 0.15, "COUNT": 15_000, "RUNS": 2, "END": 3},
    "funnels": {"H": 0.18, "COUNT": 3000, "END": 22, "STARTS": 5, "DEPTHS": [0.65]},
    "network": {"H": 0.15, "COUNT": 4000, "RUNS": 1, "RADIUS": 0.1},
    "door": {
        "H": 0.2,
        "DOORS": [0.4, 1.6],
        "MOBILITIES": [0.2],
        "COUNT": 3000,
        "AGENT_DOORS": [1.6],
    },
    "chemotaxis": {"H": 0.5, "END": 2},
    "mill_modes": {"H": 0.25, "OFFSETS": [0, 0.1], "FREQUENCIES": [0.7157, 1.6915]},
    "filmed_school": {"SECONDS": 4},
    "orbit_in_3d": {"H": 0.6, "COUNT": 15_000, "RADIUS": 0.2},
    "phase_diagram": {
        "DENSITIES": [0.2, 0.8, 4.0],
        "NOISES": [0.25, 0.3],
        "LENGTH": 50,
        "END": 400,
    },
    "bands": {"LENGTH": 50, "WIDTH": 3, "H": 1.0, "COUNT": 6000, "END": 500},
    "light": {"H": 0.2, "COUNT": 4000, "END": 160},
    "nematic_lanes": {"SIDE": 15, "COUNT": 8000, "END": 150},
    "counterflow": {"LENGTH": 2, "WIDTH": 2, "COUNT": 2500, "END": 15},
    "leaders": {"H": 0.3, "SHARES": [0, 0.06], "COUNT": 3000},
    "herd": {"H": 0.16, "COUNT": 4000},
    "rotating_band": {"H": 0.16, "COUNT": 10_000, "TIMES": [1, 30]},
    "held_defects": {"H": 0.18, "END": 40, "STARTS": 2},
    "hills": {"H": 0.25, "COUNT": 8000, "TIMES": [2, 5]},
}

# A check is given the script's variables that its parameters name.
CHECKS = {
    "ptwa_invariant": lambda table: (
        table["residual"] == near(table["spectral_residual"], 0.05)
        and table["c2_difference"] < 1e-6
    ),
    "ptwa_against_vicsek": lambda table: 0.02 < table["difference"].max() < 0.05,
    "coefficient_asymptotics": lambda table: (
        (table["c2/c1"][-1], table["pressure/c1"][-1]) == near((3 / 8, 2e4), 1e-4)
    ),
    "four_schemes": lambda table: (
        table["rarefaction"].max() < 0.015 and np.sort(table["shock"])[1] > 10 * table["shock"][1]
    ),
    "equilibrium_law": lambda distance: distance < 0.015,
    "order_and_noise": lambda boxes, crowds: (
        boxes["order"][0] == near(boxes["c1"][0], 0.02) and falls(crowds["order"][::-1])
    ),
    "riemann_particles": lambda table: (
        table["to_rusanov"] < 0.07 and table["front_agents"] == near(table["front_rusanov"], 0.03)
    ),
    "vortex_convergence": lambda table: (
        orders(table["omega, degree 0"]) == near(1, 0.15) and orders(table["omega, degree 1"]) > 1.5
    ),
    "repulsion_riemann": lambda table: falls(table["rho"], 1.3) and falls(table["omega"], 1.3),
    "taylor_green": lambda comparison: comparison.rho < 0.25 and comparison.omega < 0.2,
    "four_vortices": lambda table: (
        table["from_soh"][1] < table["from_soh"][2] / 5
        and table["rho_max"][2] < table["rho_max"][3] / 1.5
    ),
    "kinetic_convergence": lambda table: (
        orders(table["semi_lagrangian"]) == near(1, 0.2) and orders(table["dg"]) > 1.7
    ),
    "particles_to_continuum": lambda to_kinetic, to_continuum: (
        to_kinetic[1000] < to_kinetic[100] / 2 and to_continuum[100] < to_continuum[1] / 3
    ),
    "square_vortex": lambda table: falls(table["value"]) and table["value"][-1] < 0.08,
    "jump_coefficients": lambda table: (
        (table["c2"][0], table["c2"][-1]) == near((0.854, np.cos(2)), 1e-3)
    ),
    "spontaneous_mill": lambda table, exact_exponent: (
        table["exponent"] == near(exact_exponent, 0.15) and abs(table["spin_at_end"]).min() > 1.5
    ),
    "pillars": lambda mass, agents_mass: mass == near(agents_mass, 0.05),
    "funnels": lambda table: (
        table["share"].min() > 0.65 and table["share"][0] == near(table["share"][1], 0.2)
    ),
    "network": lambda table: all(
        table[n][0] == near(table[n][1], 0.25) for n in ("upper", "middle", "lower")
    ),
    "door": lambda table: (
        falls(table["value"][::-1]) and table["agents"][-1] == near(table["value"][-1], 0.1)
    ),
    # Each agent secretes at unit rate, and the attractant decays at unit rate.
    "chemotaxis": lambda swarm, c: (
        fs.mass_in(swarm, 1) * (1 - np.exp(-2)) == near(integral(c * swarm.domain.dx), 1e-3)
    ),
    "mill_modes": lambda rows: (
        rows[0] == near([0.7157, 1.6915], 1e-3) and 0.005 < rows[1][0] - rows[0][0] < 0.01
    ),
    "filmed_school": lambda fit, comparison: (
        (fit.speed, fit.noise) == near((0.12, 0.15), 0.05) and comparison.rho < 0.2
    ),
    "orbit_in_3d": lambda share, agents_share: share == near(agents_share, 0.15),
    "phase_diagram": lambda table: (
        np.digitize(table["gas"], [0.01, 0.99]).tolist() == [2, 1, 0] * 2
    ),
    # A band carries more current than a uniform swarm, whose order is 0.26.
    "bands": lambda orders, peaks: min(orders) > 0.35 and min(peaks) > 1.5,
    "light": lambda scatter: max(scatter) < 0.08,
    "nematic_lanes": lambda profiles: all(p.max() > 2 * p.min() for p in profiles),
    "counterflow": lambda tables: all(table["mixing"][-1] < 0.35 for table in tables.values()),
    "leaders": lambda outcomes: all(
        left > 0.55 if share else left < 0.05 for (_, share), left in outcomes.items()
    ),
    "herd": lambda eaten: eaten[0] == near(eaten[1], 0.25) and min(eaten) > 0.1,
    "rotating_band": lambda distance, windings: distance < 0.1 and windings[0] == [1, 1],
    # A point taken by chance is that near to a tip once in four times.
    "held_defects": lambda angles: len(angles) == 4 and np.degrees(angles.max()) < 40,
    "hills": lambda heights, distance: heights[0] == near(heights[1], 0.1) and distance.rho < 0.3,
}

COSTLY = {"funnels", "network", "mill_modes", "pillars", "spontaneous_mill"}


def shrunk(script, sizes):
    """The script's code, with `sizes` as the values of the top-level assignments to those names."""
    tree = ast.parse(script.read_text(encoding="utf-8"))
    missing = set(sizes)
    for statement in tree.body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)]) if name in sizes:
                statement.value = ast.parse(repr(sizes[name]), mode="eval").body
                missing.discard(name)
    assert not missing, f"{script.name} has no constant {', '.join(sorted(missing))}"
    return compile(tree, script, "exec")


@pytest.mark.long
@pytest.mark.parametrize(
    "script",
    [
        pytest.param(path, id=path.stem, marks=pytest.mark.slow if path.stem in COSTLY else ())
        for path in sorted(ROOT.glob("demos/*/*.py"))
    ],
)
def test_demo(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    exec(shrunk(script, SIZES[script.stem]), variables)
    plt.close("all")
    check = CHECKS[script.stem]
    found = {name: variables[name] for name in inspect.signature(check).parameters}
    assert check(**found), str(found)
    assert plt.imread(f"{script.stem}.png").std() > 0.05
