"""A random start on a sphere settles into a rotating band.

No flow on a sphere can be without defects. The many of the start meet and cancel until two
vortices are left, and the swarm gathers on the equator between them. Chance picks its axis. Waves
go on running round the band, but on average it is the mill ρ ∝ r^(c2/d), with r the distance from
the axis.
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
model, scales = fs.Vicsek(0.15), {"epsilon": 0.05, "radius": 0.15}
levels = (
    fs.Macro(fs.sphere(h=H), model, start, **scales),
    fs.Particles(fs.sphere(h=2 * H), model, start, count=COUNT, **scales),
)


def profile(level, time):
    """The density at each latitude, about the axis of the angular momentum."""
    level.run(time)
    up, around = np.meshgrid(LATITUDES, np.linspace(0, 2 * np.pi, 60, endpoint=False))
    x = np.stack([np.sin(up), np.cos(up) * np.cos(around), np.cos(up) * np.sin(around)], -1)
    state = level.snapshot()
    momentum = (np.cross(x, state.sample(x)["flux"]) * np.cos(up)[..., None]).sum(axis=(0, 1))
    return state.sample(x @ np.linalg.svd([momentum])[2])["rho"].mean(axis=0)


radii = np.cos(LATITUDES)
exact = radii ** (model.coefficients().c2 / model.noise)
exact /= np.average(exact, weights=radii)

figure = plt.figure(figsize=(15, 6.6), layout="constrained")
grid = figure.add_gridspec(2, len(TIMES) + 1)
curves, errors, windings = figure.add_subplot(grid[:, -1]), [], []
for row, level in enumerate(levels):
    for column, time in enumerate(TIMES):
        level.run(time)
        panel = figure.add_subplot(grid[row, column])
        fs.plot(level, ax=panel, particles=row == 1, defects=True, vmin=0, vmax=2.5)
    windings.append(fs.defects(level)["winding"].tolist())
    rho = np.mean([profile(level, time + later) for later in range(1, 21)], axis=0)
    curves.plot(np.degrees(LATITUDES), rho, label=type(level).__name__)
    errors.append(np.average(abs(rho - exact), weights=radii))
    print(f"{type(level).__name__}: {errors[-1]:.1%} from the mill, with windings {windings[-1]}")
curves.plot(np.degrees(LATITUDES), exact, "k:", label="the mill")
curves.set(xlabel="latitude about the band's axis (°)", ylabel="mean density ρ")
curves.legend()
figure.savefig("rotating_band.png")
