"""From random directions, a mill forms by itself in an annulus, in the continuum and the agents."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs


def main(quick=False):
    outer, inner = ({"centre": (0, 0), "radius": radius} for radius in (2, 1))
    model, domain = fs.Vicsek(0.3), fs.polygon(outer, holes=[inner], h=0.14 if quick else 0.1)
    waves = np.random.default_rng(1).normal(0, 2, (12, 3))
    start = fs.Initial(theta=lambda x: np.sin(waves[:, :2] @ x + waves[:, 2:]).sum(axis=0))
    count, radius = (8000, 0.12) if quick else (60_000, 0.05)
    levels = {
        "continuum": fs.Macro(domain, model, start, degree=1 if quick else 2),
        "agents": fs.Particles(domain, model, start, count=count, radius=radius, epsilon=radius),
    }
    _, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    radii, turn = np.linspace(1.15, 1.85, 15), np.linspace(0, 2 * np.pi, 90, endpoint=False)
    rings = (radii[:, None, None] * np.c_[np.cos(turn), np.sin(turn)]).reshape(-1, 2)
    end = 50 if quick else 80

    def study(level):
        snapshots = list(levels[level].snapshots(end, every=0.5))
        spins = [snapshot.diagnostics()["angular_momentum"] for snapshot in snapshots]
        left.plot([snapshot.time for snapshot in snapshots], spins, label=level)
        late = [s.sample(rings)["rho"].reshape(15, -1) for s in snapshots if s.time > 0.7 * end]
        rho = np.mean(late, axis=(0, 2))
        right.plot(radii, rho, "o")
        return {
            "spin_at_start": spins[0],
            "spin_at_end": spins[-1],
            "exponent": np.polyfit(np.log(radii), np.log(rho), 1)[0],
        }

    table, c = fs.sweep(study, level=levels), model.coefficients()
    power = table["exact_exponent"] = np.full(2, c.c2 / c.pressure)
    right.plot(
        radii,
        1.5 * (power[0] + 2) / (2 ** (power[0] + 2) - 1) * radii ** power[0],
        "k--",
        label="exact mill",
    )
    left.set(xlabel="time", ylabel="angular momentum per agent")
    right.set(xlabel="r", ylabel="density")
    left.legend()
    right.legend()
    plt.savefig("spontaneous_mill.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
