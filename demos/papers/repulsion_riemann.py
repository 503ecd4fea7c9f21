"""Repelling agents near SOHR as ε falls. Degond–Dimarco–Mac–Wang, figures 2 and 3.

The paper's square is cut to a strip, with as many agents to the unit of area or more. The
repulsion radius stays at 0.0625: scaled by ε it would hold too few neighbours for a mean field.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs


def main(quick=False):
    model = fs.Repulsion(0.1, mobility=0.5, alpha=1, k0=0.25**2 / 8)
    start = fs.Initial(
        lambda x: np.where(x[0] < 5, 0.0067, 0.0133), lambda x: np.where(x[0] < 5, 0.7, 2.3)
    )
    fine, coarse = (
        fs.rectangle(10, 0.3, h=h, periodic=["x", "y"]) for h in (0.1 if quick else 0.025, 0.1)
    )
    flow = fs.Macro(fine, model, start)
    flow.run(1)
    _, axes = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    line = np.linspace([0, 0.1], [10, 0.1], 101)

    def draw(level, *style, **options):
        values = level.snapshot().sample(line)
        axes[0].plot(line[:, 0], values["rho"], *style, **options)
        axes[1].plot(line[:, 0], np.arctan2(*values["omega"].T[::-1]), *style, **options)

    def study(epsilon):
        radii = {"radius": 0.25 * epsilon**0.5, "repulsion_radius": 0.0625}
        count, runs = (3000, 6) if quick else (6000, 50)
        agents = fs.Particles(
            coarse, model, start, count=count, epsilon=epsilon, runs=runs, **radii, dt=0.01
        )
        agents.run(1)
        draw(agents, label=f"ε = {epsilon}")
        return fs.compare(flow, agents)

    table = fs.sweep(study, epsilon=[1, 0.1] if quick else [1, 0.5, 0.1, 0.05])
    draw(flow, "k--", label="SOHR")
    axes[0].set(xlabel="x", ylabel="density")
    axes[1].set(xlabel="x", ylabel="θ")
    axes[0].legend()
    plt.savefig("repulsion_riemann.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
