"""An independent solution of SOHR on a periodic box: Fourier collocation in ρ and Ω, and RK4."""

import numpy as np

from fe_swarm.state.initial import at_points


def solve(c, start, length, until, dim=2, points=32, steps=200, force=None, pressure=None):
    """Returns the grid points (n, dim), ρ (n,) and Ω (n, dim).

    `c` may be a function that gives the coefficients at the densities of a field.
    """
    given = c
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
        c = given(rho) if callable(given) else given
        drift = -c.diffusion * grad(rho)
        slope = (c.speed * c.pressure + c.crowding * rho) * grad(rho)
        push = np.array([c.viscosity / c.c1 * div(grad(c.c1 * rho * w)) for w in omega])
        push = (push - (grad(pressure(rho)) if pressure else slope)) / rho
        push += c.turning * np.array(force(x)) if force else 0
        push += c.spin * np.array([-omega[1], omega[0]]) if c.spin else 0
        push -= [((c.speed * c.c2 * omega + drift) * grad(w)).sum(axis=0) for w in omega]
        push -= (push * omega).sum(axis=0) * omega
        return np.array([-div(rho * (c.speed * c.c1 * omega + drift)), *push])

    rho, omega = at_points(start, x.reshape(dim, -1))[:2]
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
