"""Order against noise.

Large boxes and few neighbours lose order. Motsch–Navoret, figures 6 to 8.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

NOISES = [0.1, 0.3, 0.6, 1, 1.5, 2, 3]
SIDES = [1, 2, 5, 10]  # of the box, at a density of 200
DENSITIES = [2.54, 12.73, 63.66]  # in a box of side 10
END = 180


def order(noise, side, density):
    """The length of the mean heading, averaged over the second half of a run."""
    box = fs.rectangle(side, side, h=side / 3, periodic=["x", "y"])
    model = fs.Vicsek(noise)
    start = fs.Initial(theta=0)
    count = round(density * side**2)
    agents = fs.Particles(box, model, start, count=count, radius=0.5, epsilon=1, dt=0.1)
    agents.run(END / 2, progress=False)
    orders = []
    for _ in agents.snapshots(END, every=2):
        orders.append(np.linalg.norm(agents.headings.mean(axis=0)))
    return {"order": np.mean(orders), "c1": model.coefficients().c1}


boxes = fs.sweep(order, noise=NOISES, side=SIDES, density=[200])
crowds = fs.sweep(order, noise=NOISES, side=[10], density=DENSITIES)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
for side in SIDES:
    rows = boxes["side"] == side
    left.plot(NOISES, boxes["order"][rows], "o-", label=f"L = {side}")
left.plot(boxes["noise"], boxes["c1"], "k--", label="c1")
for density in DENSITIES:
    rows = crowds["density"] == density
    neighbours = density * np.pi / 4  # within the radius 0.5
    right.plot(NOISES, crowds["order"][rows], "o-", label=f"{neighbours:.0f} neighbours")
right.plot(crowds["noise"], crowds["c1"], "k--", label="c1")
for panel in (left, right):
    panel.set(xlabel="noise d", ylabel="order")
    panel.legend()
figure.savefig("order_and_noise.png")

print(boxes)
print(crowds)
