"""One of several kinds of agent in an arena."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from fe_swarm.errors import InputError, require_choice, require_number
from fe_swarm.host.reprs import as_call, given_fields
from fe_swarm.models import Model
from fe_swarm.models.company import Kin
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.initial import Initial


@dataclass(frozen=True)
class Population:
    """One kind of agent. A level takes a dictionary of these, by name, in place of a model.

    In its rule and its source, `rho` is the density of all agents, and `rho_NAME` that of one
    population, as in `speed=lambda *, rho_dogs: ...`. See docs/populations.md.

    Args:
        model: What its agents do, with their goal and their source.
        initial: Its `Initial`; by default the level's. Of an earlier state that has populations,
            it takes the one with its own name.
        follows: Weights by name. It aligns with the sum of weight × current. By default it follows
            itself alone; otherwise it follows itself only if it is listed.
        avoids: Weights by name, in length/time for a unit of density. It steers by −weight × the
            gradient of each one's density. A negative weight attracts.
        boundaries: Its conditions, where they differ from the level's.
    """

    model: Model
    initial: Initial | None = None
    _: KW_ONLY
    follows: Mapping[str, float] | None = None
    avoids: Mapping[str, float] | None = None
    boundaries: Conditions | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise InputError(f"a population's model must be a fe_swarm.Model, not {self.model!r}")
        if not isinstance(self.initial, Initial | None):
            raise InputError(f"a population starts from a fe_swarm.Initial, not {self.initial!r}")
        for name in ("follows", "avoids", "boundaries"):
            if not isinstance(given := getattr(self, name), Mapping | None):
                raise InputError(f"{name} must be a dictionary, by name, and not {given!r}")
            for other, weight in (given or {}).items() if name != "boundaries" else ():
                require_number(f"the weight of '{other}' in {name}", weight)

    def __repr__(self) -> str:
        return as_call(self, given_fields(self))


type Populations = Mapping[str, Population]


def require_name(name: object) -> None:
    """It becomes part of the names of fields, variables and files."""
    if not isinstance(name, str) or not re.fullmatch(r"[^\W_]+(_[^\W_]+)*", name, re.ASCII):
        raise InputError(
            f"{name!r} cannot name a population; use plain letters and digits, joined by _"
        )
    if name == "error":
        raise InputError("'error' cannot name a population, since rho_error is a field already")


def require_populations(populations: Populations) -> None:
    if not populations:
        raise InputError("give at least one population")
    for name, population in populations.items():
        require_name(name)
        if not isinstance(population, Population):
            raise InputError(
                f"population '{name}' must be a fe_swarm.Population, not {population!r}"
            )
    if len({name.lower() for name in populations}) < len(populations):
        raise InputError("the names of populations must differ by more than their letter case")


def kin_of(name: str, populations: Populations) -> Kin:
    population, weights = populations[name], {}
    follows = {name: 1.0} if population.follows is None else population.follows
    for what, given in (("follows", follows), ("avoids", population.avoids or {})):
        for other in given:
            require_choice(f"a name in {what}", other, populations)
        weights[what] = {other: float(weight) for other, weight in given.items() if weight}
    if weights["follows"].get(name, 0) < 0:
        raise InputError("it cannot follow itself with a negative weight")
    return Kin(name, tuple(populations), **weights)
