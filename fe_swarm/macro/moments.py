"""The equations of agents that lose their order in a collision, and take time to regain it.

The unknowns are still ρ and m = j/c1, with j the agents' current, but the coherence σ = |m|/ρ is
free. At σ = 1 the flux is the model's own, so a short relaxation gives its continuum limit.
"""

from dataclasses import dataclass, replace

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.macro.equations import CONSTANTS, CONTROLS, TINY, Equations, clip, join, split
from fe_swarm.models.closure import Closure


@dataclass(frozen=True)
class Moments(Equations):
    """Pointwise in UFL. Here `omega` is m/ρ, of length σ."""

    held_loss: Expr = None

    def closure(self, rho: Expr) -> Closure[Expr]:
        if self.form is not None and self.form.closure:
            return self.form.closure_at(self.numbers, rho)
        return Closure(*(self.k[i] for i in range(CONTROLS.stop, CONSTANTS)))

    def longest(self, rho: Expr) -> Expr:
        return 1 + self.closure(rho).slack

    def loss(self, rho: Expr, square: Expr) -> Expr:
        """1 in disorder and 0 at equilibrium, for σ² = `square`.

        Smooth flow misses σ = 1 between nodes and stages. If the relaxation is stiff, that is all
        that a small loss can be, and counting it would lower the order of the scheme.
        """
        lack = 1 - square - self.slight(1 - square)
        return lack / (1 - square + self.closure(rho).shape * square)

    def slight(self, lack: Expr) -> Expr:
        """The part of 1 − σ² that does not count."""
        most = self.controls.tolerance * self._stiffness(self.controls.epsilon)
        return clip(lack, -most, most)

    def _stiffness(self, time: Expr) -> Expr:
        """1 for a relaxation that is far too quick for the step, and 0 for a slow one."""
        dt = self.controls.dt
        return dt**2 / (dt**2 + (30 * time) ** 2 + TINY**2)

    def frozen(self, rho: Expr, omega: Expr, n: Expr) -> Equations:
        """With the loss held, waves are SOH's at a higher pressure. Along Ω they are no faster."""
        across = ufl.max_value(0, 1 - ufl.dot(omega, n) ** 2)
        return replace(self, held_loss=across * self.loss(rho, ufl.dot(omega, omega)))

    def flux(self, rho: Expr, omega: Expr, near: Expr = None) -> Expr:
        """Lost order raises the pressure, and the stream carries less of its heading along."""
        dim, closure = len(omega), self.closure(rho if near is None else near)
        loss = self.loss(rho, ufl.dot(omega, omega)) if self.held_loss is None else self.held_loss
        mass, stress, pressure = self._along(rho, dim, near)
        extra = loss * closure.heating * mass * ufl.Identity(dim)
        extra += ufl.outer(loss * (closure.shape - 1) * (stress - pressure) * omega, omega)
        rows = [[0] * dim, *([extra[i, j] for j in range(dim)] for i in range(dim))]
        return super().flux(rho, omega, near) + ufl.as_matrix(rows)

    def _along(self, rho: Expr, dim: int, near: Expr = None) -> tuple[Expr, Expr, Expr]:
        """At equilibrium: the mass flux and the stress along Ω, and the stress across it."""
        flux = super().flux(rho, ufl.unit_vector(0, dim), near)
        return flux[0, 0], flux[1, 0], flux[2, 1]

    def epsilon_for(self, duration: Expr, rho: Expr) -> Expr:
        """The ε at which order returns in about this time."""
        closure = self.closure(rho)
        return 2 * duration / (closure.ordering + closure.settling)

    def speed(self, rho: Expr, dim: int) -> Expr:
        """That of the agents, as the flux implies it."""
        mass, stress, pressure = self._along(rho + TINY, dim)
        carried = ufl.max_value(abs(mass), abs(stress - pressure))
        return carried / ((rho + TINY) * self.closure(rho).order)

    def relaxation_time(self, rho: Expr, sigma: Expr, epsilon: Expr) -> Expr:
        """The τ of ∂t σ = (1 − σ)/τ."""
        closure, ordered = self.closure(rho), ufl.min_value(1, sigma)
        return epsilon * (closure.ordering + ordered * (closure.settling - closure.ordering))

    def steering(self, rho: Expr, omega: Expr, force: Expr) -> Expr:
        """ρ⟨Id − ω⊗ω⟩F/c1, with the GCI's response in place of the moments' at equilibrium."""
        closure, square, sideways = self.closure(rho), ufl.dot(omega, omega), len(omega) - 1
        loss = self.loss(rho, square)
        spread = sideways * (closure.spread + closure.heating * closure.order * loss)
        beam = (self.at(rho).turning - sideways * closure.spread) * (1 + (closure.shape - 1) * loss)
        return rho * (spread * force + beam * (square * force - ufl.dot(force, omega) * omega))

    def lag(self, rho: Expr, dim: int) -> Expr:
        """The share of σ ∂t ρ to add to ∂t |m|, so that ripples along Ω spread as agents' do.

        The flux has the c2 and the pressure of the GCI, which are those across Ω. Along Ω they
        can be too small, and ripples would then grow.
        """
        rho = ufl.variable(rho + TINY)
        mass, stress, _ = self._along(rho, dim)
        ripple, speed = ufl.diff(mass, rho), mass / rho
        missing = speed * self.closure(rho).scatter + ripple - ufl.diff(stress, rho)
        return clip(missing / (ufl.max_value(ripple, speed / 5) + TINY), 0, 1)

    def rate(self, q: Expr, transport: Expr, force: Expr, epsilon: Expr) -> Expr:
        """∂t q, given the part of it that is transport.

        Where τ is shorter than the step, all that changes σ is slowed down alike. So the step
        stays stable, σ keeps its balance, and τ = 0 leaves the force that holds |m| = ρ.
        """
        (rho, m), (rho_rate, m_rate) = split(q), split(transport)
        # Where a vacuum fills, m is round-off, whose direction must not steer what comes in.
        blur = (self.controls.dt / 1000) ** 2 * ufl.dot(transport, transport)
        rho, length = ufl.max_value(0, rho), ufl.sqrt(ufl.dot(m, m) + blur + TINY**2)
        unit, sigma = m / length, ufl.min_value(self.longest(rho), length / (rho + TINY))
        m_rate += self.steering(rho, sigma * unit, force)
        if len(m) == 2:
            m_rate += self.c.spin * ufl.perp(m)

        time = self.relaxation_time(rho, sigma, epsilon)
        pace = time / (time**2 + self.controls.dt**2 + TINY**2)
        forcing = ufl.dot(unit, m_rate) - sigma * rho_rate
        driven = time * (forcing + self.lag(rho, len(m)) * sigma * rho_rate)
        return join(rho_rate, m_rate + (pace * (driven + rho - length) - forcing) * unit)

    def growth(self, rho: Expr, full: Expr, troubled: Expr, epsilon: Expr) -> Expr:
        """The factor on m at the end of a stage; `full` is the one that gives σ = 1.

        A relaxation that is far too quick for the step is completed when the step closes.
        """
        controls = self.controls
        stiff = self._stiffness(self.relaxation_time(rho, 1, epsilon))
        share = ufl.max_value(1 - controls.decay, controls.closing * stiff)
        factor = ufl.conditional(share < 1, 1 + share * (full - 1), full)
        return self.bounded(rho, factor, full, troubled)

    def bounded(self, rho: Expr, factor: Expr, full: Expr, troubled: Expr) -> Expr:
        return ufl.min_value(full * self.longest(rho), factor)


@dataclass(frozen=True)
class Unstepped(Moments):
    """For a step of no length, without the kink at σ = 1 that would spoil derivatives."""

    def slight(self, lack: Expr) -> Expr:
        return 0


@dataclass(frozen=True)
class Collisions(Moments):
    """For ε = 0, where order is lost only inside shocks that the mesh does not resolve.

    There two streams mix, so the headings have heavier tails than a von Mises–Fisher law. The loss
    is that of the Poisson kernel (Ott and Antonsen, 2008), whose shape is 1.
    """

    def closure(self, rho: Expr) -> Closure[Expr]:
        return super().closure(rho)._replace(shape=1)

    def longest(self, rho: Expr) -> Expr:
        return self.controls.longest

    def loss(self, rho: Expr, square: Expr) -> Expr:
        """Smooth flow is always stiff here."""
        return ufl.max_value(0, 1 - square - self.controls.tolerance)

    def lag(self, rho: Expr, dim: int) -> Expr:
        """The mesh spreads ripples far faster in the cells that have lost order."""
        return 0

    def bounded(self, rho: Expr, factor: Expr, full: Expr, troubled: Expr) -> Expr:
        share = ufl.max_value(self.controls.closing, troubled)
        return (1 - share) * factor + share * ufl.min_value(full, factor)
