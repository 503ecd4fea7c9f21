"""Agents → kinetic as N grows; kinetic → continuum as ν does. Dimarco–Motsch, figures 4 and 5."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs


def main(quick=False):
    start = fs.Initial(lambda x: np.where(x[0] < 5, 1, 2), lambda x: np.where(x[0] < 5, 1.5, 1.83))
    fine, coarse = (
        fs.rectangle(10, 0.3, h=h, periodic=["x", "y"]) for h in (0.1 if quick else 0.02, 0.1)
    )
    _, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
    line = np.linspace([0, 0.1], [10, 0.1], 400)

    def run(level, panel, label, *style):
        level.run(4)
        panel.plot(line[:, 0], level.snapshot().sample(line)["rho"], *style, label=label)
        return level

    gas = run(fs.Kinetic(fine, fs.Jump(0.1), start, epsilon=1), axes[0], "kinetic, ν = 1", "k--")
    flow = run(fs.Macro(fine, fs.Jump(0.1), start), axes[1], "continuum", "k--")
    found = {}
    for count in (100, 1000) if quick else (10**3, 10**4, 10**5):
        options = {
            "count": count,
            "radius": 0.1,
            "epsilon": 1,
            "dt": 0.04,
            "runs": 5 if quick else 10,
        }
        agents = run(fs.Particles(coarse, fs.Jump(0.1), start, **options), axes[0], f"N = {count}")
        found[f"N = {count}"] = fs.compare(gas, agents).rho
    for rate in (1, 10, 100):
        stiffer = run(
            fs.Kinetic(fine, fs.Jump(0.1), start, epsilon=1 / rate), axes[1], f"ν = {rate}"
        )
        found[f"ν = {rate}"] = fs.compare(flow, stiffer).rho
    for panel in axes:
        panel.set(xlabel="x", ylabel="density")
        panel.legend()
    plt.savefig("particles_to_continuum.png")
    return found


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
