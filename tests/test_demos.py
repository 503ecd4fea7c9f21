"""Each demo at its quick size, against a number from a paper, a formula or another level."""

import itertools
import runpy

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import ROOT, orders

matplotlib.use("agg")


def falls(values, factor=1):
    return all(factor * later < earlier for earlier, later in itertools.pairwise(values))


def near(value, tolerance):
    return pytest.approx(value, rel=tolerance)


CHECKS = {
    "ptwa_invariant": lambda t: (
        t["residual"] == near(t["spectral_residual"], 0.05) and t["c2_difference"] < 1e-6
    ),
    "ptwa_against_vicsek": lambda t: 0.02 < t["difference"].max() < 0.05,
    "coefficient_asymptotics": lambda t: (
        (t["c2/c1"][-1], t["pressure/c1"][-1]) == near((3 / 8, 2e4), 1e-4)
    ),
    "four_schemes": lambda t: (
        t["rarefaction"].max() < 0.015 and np.sort(t["shock"])[1] > 10 * t["shock"][1]
    ),
    "equilibrium_law": lambda t: t["kolmogorov_distance"] < 0.015,
    "order_and_noise": lambda t: (
        t["order"][0] == near(t["c1"][0], 0.02) and falls(t["order"][:0:-1])
    ),
    "riemann_particles": lambda t: (
        t["to_rusanov"] < 0.07 and t["front_agents"] == near(t["front_rusanov"], 0.03)
    ),
    "vortex_convergence": lambda t: (
        orders(t["omega, degree 0"]) == near(1, 0.15) and orders(t["omega, degree 1"]) > 1.5
    ),
    "repulsion_riemann": lambda t: falls(t["rho"], 1.3) and falls(t["omega"], 1.3),
    "taylor_green": lambda t: t.rho < 0.25 and t.omega < 0.2,
    "four_vortices": lambda t: (
        t["from_soh"][1] < t["from_soh"][2] / 5 and t["rho_max"][2] < t["rho_max"][3] / 1.5
    ),
    "kinetic_convergence": lambda t: (
        orders(t["semi_lagrangian"]) == near(1, 0.2) and orders(t["dg"]) > 1.7
    ),
    "particles_to_continuum": lambda t: (
        t["N = 1000"] < t["N = 100"] / 2 and t["ν = 100"] < t["ν = 1"] / 3
    ),
    "square_vortex": lambda t: falls(t["value"]) and t["value"][-1] < 0.08,
    "jump_coefficients": lambda t: (t["c2"][0], t["c2"][-1]) == near((0.854, np.cos(2)), 1e-3),
    "spontaneous_mill": lambda t: (
        t["exponent"] == near(t["exact_exponent"], 0.15) and abs(t["spin_at_end"]).min() > 1.5
    ),
    "pillars": lambda t: t["mass"] == near(t["agents_mass"], 0.05),
    "funnels": lambda t: t["share"].min() > 0.65 and t["share"][0] == near(t["share"][1], 0.2),
    "network": lambda t: all(t[n][0] == near(t[n][1], 0.25) for n in ("upper", "middle", "lower")),
    "door": lambda t: falls(t["value"][::-1]) and t["agents"][-1] == near(t["value"][-1], 0.1),
    "orbit_in_3d": lambda t: t["share_across"] == near(t["agents_share_across"], 0.15),
}


@pytest.mark.long
@pytest.mark.parametrize("script", sorted(ROOT.glob("demos/*/*.py")), ids=lambda path: path.stem)
def test_demo(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(script)["main"](quick=True)
    plt.close("all")
    assert CHECKS[script.stem](found), str(found)
    assert plt.imread(f"{script.stem}.png").std() > 0.05
