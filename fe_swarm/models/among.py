"""Rewrites a population's model in terms of its own density and current, and of its company.

The company then enters as the fields of a medium do, so each level runs it as it would any rule.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.compiling.pointwise import FieldSymbol
from fe_swarm.errors import InputError
from fe_swarm.models.behaviour import Aligning, Behaviour, Push, Turning
from fe_swarm.models.company import PREFIX, Company, Kin, density
from fe_swarm.models.forcing import forcing_of
from fe_swarm.models.formula import Formula
from fe_swarm.models.model import Model, agents_of
from fe_swarm.models.rule import Rule


def among(model: Model, kin: Kin) -> Model:
    """The model itself, if it senses nothing of the others."""
    behaviour = agents_of(model)
    _require_sense(model, behaviour, kin)
    if behaviour is None or not _needs_rewriting(behaviour, kin):
        return model
    symbol = cache(FieldSymbol)
    process, push, forcing = behaviour.process, behaviour.push or Push(0, 0), forcing_of(model)

    def field(given: Any, rho: Expr) -> Expr:
        if isinstance(given, Company):
            return density(PREFIX + given.names[0], rho, kin, symbol)
        return given if isinstance(given, ufl.classes.Expr) else FieldSymbol(given)

    def value(part: Formula | float, a: Expr, rho: Expr, current: Expr) -> Expr:
        if not isinstance(part, Formula):
            return part
        current = kin.own_weight * current + (symbol(Company("current")) * kin.follows_others)
        medium = [field(each.given, rho) for each in behaviour.medium]
        return part.arithmetic(a, density("rho", rho, kin, symbol), current, *medium)[0]

    def rewritten(part: Formula | float) -> Callable[..., Expr]:
        return lambda rho, *, current: value(part, 0.0, rho, current)

    def turning(a: Expr, rho: Expr, *, current: Expr) -> Expr:
        rate = value(process.rate, a, rho, current) if isinstance(process, Turning) else ufl.sin(a)
        return rate * symbol(Company("presence")) if kin.follows_others else rate

    assert isinstance(process, Aligning | Turning)
    return Rule(
        turning,
        *map(rewritten, (process.noise, behaviour.speed, behaviour.spin)),
        k0=behaviour.k0,
        mobility=push.diffusion,
        phi0=1.0,
        alpha=push.alpha * (push.diffusion > 0),
        alignment="nematic" if behaviour.is_nematic else "polar",
        steering=forcing.steering,
        potential=forcing.potential,
        source=forcing.source,
        toward=forcing.goal and {"boundary": forcing.goal[0], "strength": forcing.goal[1]},
    )


def senses_followed_current(model: Model, kin: Kin) -> bool:
    """Whether its equilibrium depends on the order of other populations."""
    behaviour = agents_of(model)
    process = behaviour and behaviour.process
    of_current = isinstance(process, Turning) and (
        process.rate.of_current or process.noise.of_current
    )
    return of_current and kin.follows_others


def _needs_rewriting(behaviour: Behaviour, kin: Kin) -> bool:
    parts = behaviour.formulas
    return (
        any(isinstance(each.given, Company) for each in behaviour.medium)
        or (bool(kin.others) and any(part.of_density for part in parts))
        or (kin.own_weight != 1 and any(part.of_current for part in parts))
        or (kin.follows_others and behaviour.varies)
        or not kin.own_weight
    )


def _require_sense(model: Model, behaviour: Behaviour | None, kin: Kin) -> None:
    kind = type(model).__name__
    if behaviour is None:
        if kin.mingles or kin.own_weight != 1:
            raise InputError(
                f"the {kind} model has no agents, so it cannot follow, avoid or mix with others; "
                "use Vicsek, Repulsion, Jump or a Rule, and no subclass with equations of its own"
            )
        return
    if not kin.own_weight and not isinstance(behaviour.process, Aligning | Turning):
        raise InputError(f"agents of the {kind} model must follow their own population too")
    if behaviour.is_nematic and kin.follows_others:
        raise InputError(
            "rods align with their own axis, and must follow their own population alone"
        )
    for part in ("turning", "noise", "speed"):
        if inspect.isfunction(function := getattr(model, part, None)):
            for name, parameter in inspect.signature(function).parameters.items():
                is_density = name.startswith(PREFIX) and name.removeprefix(PREFIX) in kin.names
                if is_density and parameter.kind is not parameter.KEYWORD_ONLY:
                    raise InputError(
                        f"{part} takes {name} by its place, which gives it something else; put it "
                        f"after a star, as in lambda {'a, ' * (part == 'turning')}*, {name}: ..."
                    )
