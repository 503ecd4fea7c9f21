"""How a population stands to the others, and what its rule and its source sense of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from fe_swarm.arrays import Expr
from fe_swarm.errors import InputError, suggestion

PREFIX = "rho_"
"""With a population's name after it, it names that one's density."""


@dataclass(frozen=True)
class Company:
    """A field that a level makes from the populations, as they are at the time.

    - "density" is the sum of the densities of those that it `names`.
    - "current" is what the others add to the length of the current that a population follows.
    - "presence" is 1 where there is any such current, and 0 where there is none.
    """

    what: Literal["density", "current", "presence"]
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Kin:
    """One population's place among all. Its weights have no zeros."""

    name: str
    names: tuple[str, ...]
    follows: Mapping[str, float]
    avoids: Mapping[str, float]

    @property
    def index(self) -> int:
        return self.names.index(self.name)

    @property
    def others(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name != self.name)

    @property
    def own_weight(self) -> float:
        return self.follows.get(self.name, 0.0)

    @property
    def follows_others(self) -> bool:
        """Or nobody, which is to follow others who are never there."""
        return set(self.follows) != {self.name}

    @property
    def mingles(self) -> bool:
        """If not, it is the only population, and does nothing that a plain model does not."""
        return bool(self.others or self.avoids or self.follows_others)


def density(keyword: str, own: Expr, kin: Kin | None, symbol: Callable[[Company], Expr]) -> Expr:
    """What `rho` or `rho_NAME` stands for, in a population whose density is `own`."""
    if keyword == "rho":
        return own + symbol(Company("density", kin.others)) if kin and kin.others else own
    name = keyword.removeprefix(PREFIX)
    if kin is None:
        raise lacking(name)
    if name not in kin.names:
        known = [PREFIX + name for name in kin.names]
        raise InputError(f"{keyword} names no population; {suggestion(keyword, known)}")
    return own if name == kin.name else symbol(Company("density", (name,)))


def lacking(name: str) -> InputError:
    return InputError(
        f"{PREFIX}{name} is the density of a population, so this model works only in a level "
        f"that has one named '{name}'"
    )
