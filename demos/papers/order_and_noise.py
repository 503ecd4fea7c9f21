"""Order against noise: large boxes and few neighbours lose it. Motsch–Navoret, figures 6 to 8."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs


def order(noise, side, density, until):
    box = fs.rectangle(side, side, h=side / 3, periodic=["x", "y"])
    count = round(density * side**2)
    agents = fs.Particles(
        box, fs.Vicsek(noise), fs.Initial(theta=0), count=count, radius=0.5, epsilon=1, dt=0.1
    )
    agents.run(until / 2, progress=False)
    orders = [np.linalg.norm(agents.headings.mean(axis=0)) for _ in agents.snapshots(until, 2)]
    return {"order": np.mean(orders), "c1": agents.model.coefficients().c1}


def main(quick=False):
    noise, until = ([0.5], [30]) if quick else ([0.1, 0.3, 0.6, 1, 1.5, 2, 3], [180])
    sizes = fs.sweep(
        order, noise=noise, side=[1] if quick else [1, 2, 5, 10], density=[200], until=until
    )
    crowds = fs.sweep(order, noise=noise, side=[10], density=[2.54, 12.73, 63.66], until=until)
    _, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
    for panel, table, key in zip(axes, (sizes, crowds), ("side", "density"), strict=True):
        for value in np.unique(table[key]):
            label = f"L = {value}" if key == "side" else f"{value * np.pi / 4:.0f} neighbours"
            panel.plot(noise, table["order"][table[key] == value], "o-", label=label)
        panel.plot(table["noise"], table["c1"], "k--", label="c1")
        panel.set(xlabel="noise d", ylabel="order")
        panel.legend()
    plt.savefig("order_and_noise.png")
    return fs.Table({name: np.append(sizes[name], crowds[name]) for name in sizes})


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
