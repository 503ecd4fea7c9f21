"""Chemotactic trails.

A stream climbs the gradient of an attractant that it secretes, and gathers into trails.
"""

import fe_swarm as fs  # before DOLFINx, which it helps to load  # noqa: I001
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

H = 0.12  # mesh size
END = 14

arena = fs.rectangle(9, 6, h=H, periodic="xy")
space = fem.functionspace(arena.mesh, ("Lagrange", 2))
c = fem.Function(space)  # the attractant
model = fs.Repulsion(0.2, mobility=0.3, k0=0.05, potential=-1.5 * c)

# Random ripples of density, whose last row and column repeat the first
ripples = np.random.default_rng(0).uniform(0.9, 1.1, (18, 12))
x, y = np.linspace(0, 9, 19), np.linspace(0, 6, 13)
start = fs.Initial(fs.Gridded(np.pad(ripples, (0, 1), "wrap"), x, y), theta=0)
swarm = fs.Macro(arena, model, start)

# ∂t c = 0.2 Δc − c + ρ, by Crank and Nicolson
before = fem.Function(space)
step = fem.Constant(arena.mesh, 1.0)
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
mean = (u + before) / 2
form = ((u - before) / step + mean - swarm.rho) * v + 0.2 * ufl.dot(ufl.grad(mean), ufl.grad(v))
options = {"petsc_options": {"ksp_type": "cg", "ksp_rtol": 1e-9}, "petsc_options_prefix": "c_"}
problem = LinearProblem(*ufl.system(form * arena.dx), u=c, **options)


def advance(t, dt):
    before.x.array[:] = c.x.array
    step.value = dt
    problem.solve()


swarm.couple(advance, c=c)
swarm.run(END)
fs.plot(swarm, "chemotaxis.png")
