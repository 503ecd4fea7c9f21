"""An independent solution of SOHR on a periodic box: Fourier collocation in ρ and Ω, and RK4."""

import numpy as np

from fe_swarm.state.initial import at_points


def solve(c, start, length, until, dim=2, points=32, steps=200, force=None, pressure=None):
    """Returns the grid points (n, dim), ρ (n,) and Ω (n, dim)."""
    x = np.array(np.meshgrid(*[np.arange(points) * length / points] * dim, indexing="ij"))
    wave = 2j * np.pi * np.fft.fftfreq(points, length / points)
    wave[points // 2] = 0
    k, axes = np.array(np.meshgrid(*[wave] * dim, indexing="ij")), tuple(range(-dim, 0))

    def grad(u):
        return np.fft.ifftn(k * np.fft.fftn(u), axes=axes).real

    def div(u):
        return np.fft.ifftn((k * np.fft.fftn(u, axes=axes)).sum(axis=0)).real

    def rate(state):
        rho, omega = state[0], state[1:]
        drift = -c.diffusion * grad(rho)
        p = pressure(rho) if pressure else c.speed * c.pressure * rho + c.crowding * rho**2 / 2
        push = np.array([c.viscosity * div(grad(rho * w)) for w in omega]) - grad(p)
        push = push / rho + (c.turning * np.array(force(x)) if force else 0)
        push -= [((c.speed * c.c2 * omega + drift) * grad(w)).sum(axis=0) for w in omega]
        push -= (push * omega).sum(axis=0) * omega
        return np.array([-div(rho * (c.speed * c.c1 * omega + drift)), *push])

    rho, omega = at_points(start, x.reshape(dim, -1))
    state, dt = np.array([rho, *omega]).reshape(dim + 1, *x.shape[1:]), until / steps
    for _ in range(steps):
        a = rate(state)
        b = rate(state + dt / 2 * a)
        d = rate(state + dt / 2 * b)
        state = state + dt / 6 * (a + 2 * b + 2 * d + rate(state + dt * d))
    return x.reshape(dim, -1).T, state[0].ravel(), state[1:].reshape(dim, -1).T


def errors(flow, exact):
    """The mean errors in ρ and Ω."""
    x, rho, omega = exact
    values = flow.snapshot().sample(x)
    return np.abs(values["rho"] - rho).mean(), np.abs(values["omega"] - omega).mean()
