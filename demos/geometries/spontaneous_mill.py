"""A spontaneous mill.

From random directions, a mill forms by itself in an annulus, in the continuum and the agents.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.1  # mesh size
DEGREE = 2  # of the continuum's elements
COUNT = 60_000  # agents
RADIUS = 0.05  # of interaction, and also ε
END = 80

outer = {"centre": (0, 0), "radius": 2}
inner = {"centre": (0, 0), "radius": 1}
domain = fs.polygon(outer, holes=[inner], h=H)
model = fs.Vicsek(0.3)
waves = np.random.default_rng(1).normal(0, 2, (12, 3))
start = fs.Initial(theta=lambda x: np.sin(waves[:, :2] @ x + waves[:, 2:]).sum(axis=0))
levels = {
    "continuum": fs.Macro(domain, model, start, degree=DEGREE),
    "agents": fs.Particles(domain, model, start, count=COUNT, radius=RADIUS, epsilon=RADIUS),
}

# The density is averaged around these circles.
radii = np.linspace(1.15, 1.85, 15)
angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
circle = np.column_stack([np.cos(angles), np.sin(angles)])
rings = np.concatenate([r * circle for r in radii])

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")


def study(level):
    snapshots = list(levels[level].snapshots(END, every=0.5))
    times = [s.time for s in snapshots]
    spins = [s.diagnostics()["angular_momentum"] for s in snapshots]
    left.plot(times, spins, label=level)

    late = [s for s in snapshots if s.time > 0.7 * END]
    samples = [s.sample(rings)["rho"].reshape(len(radii), len(angles)) for s in late]
    rho = np.mean(samples, axis=(0, 2))
    right.plot(radii, rho, "o")
    exponent = np.polyfit(np.log(radii), np.log(rho), 1)[0]
    return {"spin_at_start": spins[0], "spin_at_end": spins[-1], "exponent": exponent}


table = fs.sweep(study, level=levels)

# In the steady mill the density is a power of r, here scaled to a mean of 1.
c = model.coefficients()
exact_exponent = c.c2 / c.pressure
scale = 1.5 * (exact_exponent + 2) / (2 ** (exact_exponent + 2) - 1)
right.plot(radii, scale * radii**exact_exponent, "k--", label="exact mill")

left.set(xlabel="time", ylabel="angular momentum per agent")
right.set(xlabel="r", ylabel="density")
left.legend()
right.legend()
figure.savefig("spontaneous_mill.png")

print(table)
print(f"exponent of the exact mill: {exact_exponent:.6g}")
