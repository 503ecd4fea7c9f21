"""The systems of agents that lose their order in a collision, and take time to regain it.

The unknowns are still ρ and m = j/c1, with j the agents' current, but the coherence σ = |m|/ρ is
free. At σ = 1 the flux is the model's own, so a short relaxation gives its continuum limit.
"""

from dataclasses import dataclass, replace

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.equations.system import TINY, Constraint, clip
from fe_swarm.equations.variables import State
from fe_swarm.macro.fitting import Fit
from fe_swarm.macro.ordering import Ordering, OrderingInShocks
from fe_swarm.macro.soh import OrderedSwarm
from fe_swarm.models.closure import Closure


@dataclass(frozen=True)
class ThreeMoments(OrderedSwarm):
    """Here `omega` is m/ρ, of length σ."""

    constant_closure: Closure[float]
    """It holds unless the fit has one."""
    epsilon: float
    """The agents' time of alignment."""
    following: float
    """How fast Ω follows the heading that they align with, over how fast it follows a force."""
    slight: Expr = None
    """A stage may take this much of 1 − σ² for its own error, and not for a loss of order."""
    held_loss: Expr = None

    @property
    def constraint(self) -> Constraint:
        return Ordering(self)

    def in_equilibrium(self) -> OrderedSwarm:
        return OrderedSwarm(self.law, self.c, self.fit)

    def closure(self, rho: Expr) -> Closure[Expr]:
        if isinstance(self.fit, Fit) and self.fit.shape.closure:
            return self.fit.closure_at(rho)
        return self.constant_closure

    def longest(self, rho: Expr) -> Expr:
        return 1 + self.closure(rho).slack

    def loss(self, rho: Expr, square: Expr) -> Expr:
        """1 in disorder and 0 at equilibrium, for σ² = `square`."""
        lack = 1 - square
        counted = lack if self.slight is None else lack - clip(lack, -self.slight, self.slight)
        return counted / (lack + self.closure(rho).shape * square)

    def frozen(self, rho: Expr, omega: Expr, n: Expr) -> OrderedSwarm:
        """With the loss held, waves are SOH's at a higher pressure. Along Ω they are no faster."""
        across = ufl.max_value(0, 1 - ufl.dot(omega, n) ** 2)
        return replace(self, held_loss=across * self.loss(rho, ufl.dot(omega, omega)))

    def flux_at(self, rho: Expr, omega: Expr, near: Expr = None) -> tuple[Expr, Expr]:
        """Lost order raises the pressure, and the stream carries less of its heading along."""
        closure = self.closure(rho if near is None else near)
        loss = self.loss(rho, ufl.dot(omega, omega)) if self.held_loss is None else self.held_loss
        mass, stress, pressure = self._along(rho, near)
        extra = loss * closure.heating * mass * ufl.Identity(len(omega))
        extra += ufl.outer(loss * (closure.shape - 1) * (stress - pressure) * omega, omega)
        ordered = super().flux_at(rho, omega, near)
        return ordered[0], ordered[1] + extra

    def _along(self, rho: Expr, near: Expr = None) -> tuple[Expr, Expr, Expr]:
        """The mass flux and the stress along Ω, and the stress across it, at equilibrium."""
        mass, stress = super().flux_at(rho, ufl.unit_vector(0, self.law.dim), near)
        return mass[0], stress[0, 0], stress[1, 1]

    def epsilon_for(self, duration: Expr, rho: Expr) -> Expr:
        """The ε at which order returns in about this time."""
        closure = self.closure(rho)
        return 2 * duration / (closure.ordering + closure.settling)

    def speed(self, rho: Expr) -> Expr:
        """That of the agents, as the flux implies it."""
        mass, stress, pressure = self._along(rho + TINY)
        carried = ufl.max_value(abs(mass), abs(stress - pressure))
        return carried / ((rho + TINY) * self.closure(rho).order)

    def relaxation_time(self, rho: Expr, sigma: Expr, epsilon: Expr) -> Expr:
        """The τ of ∂t σ = (1 − σ)/τ."""
        closure, ordered = self.closure(rho), ufl.min_value(1, sigma)
        return epsilon * (closure.ordering + ordered * (closure.settling - closure.ordering))

    def steering(self, rho: Expr, omega: Expr, force: Expr) -> Expr:
        """ρ⟨Id − ω⊗ω⟩F/c1, with the GCI's response in place of the moments' at equilibrium."""
        closure, square, sideways = self.closure(rho), ufl.dot(omega, omega), len(omega) - 1
        loss, response = self.loss(rho, square), self.coefficients(rho).turning
        spread = sideways * (closure.spread + closure.heating * closure.order * loss)
        beam = (response - sideways * closure.spread) * (1 + (closure.shape - 1) * loss)
        return rho * (spread * force + beam * (square * force - ufl.dot(force, omega) * omega))

    def drawn_to(self, q: State, target: Expr, force: Expr) -> Expr:
        """What it adds to ∂t m if agents align with a unit `target` in place of Ω, and are steered.

        For Vicsek's turning, the first is exactly the force (target − Ω)/ε.
        """
        rho, omega = self.primitive(q)
        own = q.momentum / ufl.sqrt(ufl.dot(q.momentum, q.momentum) + TINY**2)
        gap = 0 * own if target is None else self.following * (target - own) / self.epsilon
        return self.steering(rho, omega, gap + force)

    def lag(self, rho: Expr) -> Expr:
        """The share of σ ∂t ρ to add to ∂t |m|, so that ripples along Ω spread as agents' do.

        The flux has the c2 and the pressure of the GCI, which are those across Ω. Along Ω they
        can be too small, and ripples would then grow.
        """
        rho = ufl.variable(rho + TINY)
        mass, stress, _ = self._along(rho)
        ripple, speed = ufl.diff(mass, rho), mass / rho
        missing = speed * self.closure(rho).scatter + ripple - ufl.diff(stress, rho)
        return clip(missing / (ufl.max_value(ripple, speed / 5) + TINY), 0, 1)


@dataclass(frozen=True)
class CollidingSwarm(ThreeMoments):
    """The system for ε = 0, which loses order only inside shocks that the mesh does not resolve.

    There two streams mix, so the headings have heavier tails than a von Mises–Fisher law. The loss
    is that of the Poisson kernel (Ott and Antonsen, 2008), whose shape is 1.
    """

    @property
    def constraint(self) -> Constraint:
        return OrderingInShocks(self)

    def closure(self, rho: Expr) -> Closure[Expr]:
        return super().closure(rho)._replace(shape=1)

    def longest(self, rho: Expr) -> Expr:
        return OrderedSwarm.longest(self, rho)

    def loss(self, rho: Expr, square: Expr) -> Expr:
        return ufl.max_value(0, 1 - square - self.slight)

    def lag(self, rho: Expr) -> Expr:
        """The mesh spreads ripples far faster in the cells that have lost order."""
        return 0
