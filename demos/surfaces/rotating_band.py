"""A random start on a sphere settles into a rotating band.

No flow on a sphere can be without defects. The many of the start meet and cancel until two
vortices are left, and the swarm gathers on the equator between them. Chance picks its axis. A
little repulsion lets it settle; without that, clumps go on running round the band.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.07
COUNT = 40_000
TIMES = [1, 6, 40]
LATITUDES = np.linspace(-1.5, 1.5, 61)

waves = np.random.default_rng(1).normal(0, 5, (3, 6, 3))
start = fs.Initial(1, omega=lambda x: np.sin(waves @ x + 1).sum(axis=1))
model, scales = fs.Repulsion(0.15, mobility=0.05), {"epsilon": 0.05, "radius": 0.15}
levels = (
    fs.Macro(fs.sphere(h=H), model, start, **scales),
    fs.Particles(fs.sphere(h=2 * H), model, start, count=COUNT, **scales),
)


def profile(state):
    """The density at each latitude, about the axis of the angular momentum."""
    up, around = np.meshgrid(LATITUDES, np.linspace(0, 2 * np.pi, 60, endpoint=False))
    x = np.stack([np.sin(up), np.cos(up) * np.cos(around), np.cos(up) * np.sin(around)], -1)
    momentum = (np.cross(x, state.sample(x)["flux"]) * np.cos(up)[..., None]).sum(axis=(0, 1))
    return state.sample(x @ np.linalg.svd([momentum])[2])["rho"].mean(axis=0)


figure = plt.figure(figsize=(15, 6.6), layout="constrained")
grid = figure.add_gridspec(2, len(TIMES) + 1)
curves, profiles, windings = figure.add_subplot(grid[:, -1]), [], []
for row, level in enumerate(levels):
    for column, time in enumerate(TIMES):
        level.run(time)
        panel = figure.add_subplot(grid[row, column])
        fs.plot(level, ax=panel, particles=row == 1, defects=True, vmin=0, vmax=2.5)
    windings.append(fs.defects(level)["winding"].tolist())
    later = level.snapshots(until=time + 12, every=0.5)  # the band still sways a little
    profiles.append(np.mean([profile(state) for state in later], axis=0))
    curves.plot(np.degrees(LATITUDES), profiles[-1], label=type(level).__name__)
distance = np.average(abs(profiles[0] - profiles[1]), weights=np.cos(LATITUDES))
print(f"The profiles differ by {distance:.1%}, and the windings are {windings}")
curves.set(xlabel="latitude about the band's axis (°)", ylabel="mean density ρ")
curves.legend()
figure.savefig("rotating_band.png")
