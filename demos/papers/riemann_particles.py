"""Agents in shocks.

Agents against the continuum on three Riemann problems. Motsch–Navoret, figures 10 to 13.

`front` is where the density first passes 1.5. On `strong` it tells the numerical fluxes apart.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.0125  # mesh size of the continuum
COUNT = 480_000  # agents in each run
RUNS = 4
EPSILON = 0.05
NAMES = ["shock", "contact", "strong"]  # the problems to run
PROBLEMS = {  # left and right (ρ, θ), noise, end time
    "shock": ((1, 1.5), (2, 1.83), 0.2, 2),
    "contact": ((1, 1), (1, -1), 0.2, 2),
    "strong": ((1, 0.314), (2, 1.54), 1, 4),
}

fine = fs.rectangle(10, 0.15, h=H, periodic=["y"])
# In a narrower strip the agents' fluctuations turn them towards its axis.
coarse = fs.rectangle(10, 0.6, h=0.05, periodic=["y"])

along = np.linspace(0.025, 9.975, 200)
across = np.linspace(0.0125, 0.5875, 24)
points = np.stack(np.meshgrid(along, across), axis=-1).reshape(-1, 2)
figure, axes = plt.subplots(3, 3, figsize=(11, 6.5), sharex=True, layout="constrained")


def profile(level, field):
    """The mean across the strip; of a vector, its y component."""
    values = level.snapshot().sample(points)[field]
    values = values.reshape(len(across), len(along), -1)
    return np.nanmean(values, axis=0)[:, -1]


def front(rho):
    i = np.argmax(rho > 1.5)
    if i == 0:
        return np.nan
    return np.interp(1.5, rho[i - 1 : i + 1], along[i - 1 : i + 1])


def study(name):
    left, right, noise, end = PROBLEMS[name]
    start = fs.Initial(
        rho=lambda x: np.where(x[0] < 5, left[0], right[0]),
        theta=lambda x: np.where(x[0] < 5, left[1], right[1]),
    )
    problem = (fs.Vicsek(noise), start, {"default": "fixed"})
    agents = fs.Particles(
        coarse, *problem, count=COUNT, runs=RUNS, radius=0.5 * EPSILON, epsilon=EPSILON
    )
    rusanov = fs.Macro(fine, *problem)
    roe = fs.Macro(fine, *problem, degree=0, flux="roe", limiter=False)  # the paper's scheme

    top, middle, bottom = axes[:, NAMES.index(name)]
    top.set_title(name)
    curves = [("agents", agents, "."), ("rusanov", rusanov, "-"), ("roe", roe, "--")]
    rho = {}
    for label, level, style in curves:
        level.run(end)
        rho[label] = profile(level, "rho")
        top.plot(along, rho[label], style, ms=3, label=label)
        middle.plot(along, profile(level, "omega"), style, ms=3)
    bottom.plot(along, profile(agents, "temperature"), ".", ms=3)
    bottom.axhline(1 - roe.coefficients.c1**2, color="C1")

    return {
        "to_rusanov": abs(rho["rusanov"] - rho["agents"]).sum() / rho["rusanov"].sum(),
        "to_roe": abs(rho["roe"] - rho["agents"]).sum() / rho["roe"].sum(),
        "front_agents": front(rho["agents"]),
        "front_rusanov": front(rho["rusanov"]),
        "front_roe": front(rho["roe"]),
    }


table = fs.sweep(study, name=NAMES)

axes[0, 0].set_ylabel("density")
axes[1, 0].set_ylabel("sin θ")
axes[2, 0].set_ylabel("temperature")
for panel in axes[2]:
    panel.set_xlabel("x")
axes[0, 0].legend()
figure.savefig("riemann_particles.png")

print(table)
