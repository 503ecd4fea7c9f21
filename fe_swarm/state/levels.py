"""What each level of description can do. A stored result names its level, and so tells too."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fe_swarm.errors import InputError
from fe_swarm.models.behaviour import Aligning, Behaviour, Curving, Jumping, Turning
from fe_swarm.models.model import Model, agents_of


@dataclass(frozen=True, kw_only=True)
class LevelKind:
    name: str
    detail: str = ""
    """What its state holds besides the fields of a snapshot, in a message's words."""
    has_distribution: bool = False
    """Whether that is f, which is small enough to be saved with every snapshot."""
    has_agents: bool = False
    """Whether it is agents. Their fields are noisy, never steady, and have no error of the mesh."""
    is_measured: bool = False
    """Whether it comes from a user's data, and so knows nothing of a model or of doors."""
    has_density: bool = True
    """Without one, its `rho` is the share of the time for which a place was measured."""
    takes_anchors: bool = False
    takes_surfaces: bool = True
    follows: str = ""
    """What it takes from a model, if the continuum equations are not enough."""
    processes: tuple[type, ...] = (Aligning, Jumping, Turning, Curving)
    """The ways of changing a heading that it has a method for."""

    def can_run(self, behaviour: Behaviour | None) -> bool:
        if not self.follows:
            return not self.is_measured
        return behaviour is not None and isinstance(behaviour.process, self.processes)

    def behaviour_of(self, model: Model) -> Behaviour:
        """What the model's agents do, for a level that `follows` them."""
        behaviour = agents_of(model)
        if behaviour is None or not self.can_run(behaviour):
            others = ", ".join(name for name, kind in LEVELS.items() if kind.can_run(behaviour))
            raise InputError(
                f"the {type(model).__name__} model has no {self.follows}; its levels are: {others}"
            )
        return behaviour

    def require_density(self, what: str) -> None:
        if not self.has_density:
            raise InputError(f"measured velocities have no density, and so no {what}")

    def require_continuum(self) -> None:
        if self.has_agents:
            raise InputError(
                "the particles have no mesh error to check: give them runs, and compare shows "
                "their noise. Check the macro or the kinetic level"
            )


MACRO = LevelKind(name="macro", takes_anchors=True)
KINETIC = LevelKind(
    name="kinetic",
    detail="its distribution f",
    has_distribution=True,
    takes_surfaces=False,
    follows="kinetic equation",
    processes=(Aligning, Jumping, Turning),
)
PARTICLES = LevelKind(
    name="particles", detail="its agents", has_agents=True, follows="particle rule"
)
TRACKS = LevelKind(name="tracks", detail="its agents", has_agents=True, is_measured=True)
VELOCITIES = LevelKind(name="velocities", is_measured=True, has_density=False)
LEVELS = {kind.name: kind for kind in (MACRO, KINETIC, PARTICLES, TRACKS, VELOCITIES)}
"""The levels by name, from the coarsest description to the finest."""


def level_of(origin: Mapping[str, Any]) -> LevelKind:
    """That of a frame's origin, or of a stored run."""
    return LEVELS[origin["level"]]
