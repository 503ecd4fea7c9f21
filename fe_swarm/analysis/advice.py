"""What a comparison has to say about the two runs' settings, from their frames' `origin`."""

import math
from collections.abc import Mapping
from typing import Any

from fe_swarm.models.model import implied_k0
from fe_swarm.state.frame import Frame
from fe_swarm.state.levels import LEVELS, TRACKS, level_of
from fe_swarm.tracks.measures import too_small

type Origin = Mapping[str, Any]


def on_agents(agents: Origin, other: Origin, dim: int) -> list[str]:
    if (
        not level_of(agents).has_agents
        or level_of(agents).is_measured
        or level_of(other).has_agents
        or level_of(other).is_measured
    ):
        return []
    implied, settings, notes = agents["implied"], other["settings"], []
    used = other["model"].get("k0", 0)
    if settings.get("radius"):
        used = implied_k0(settings["radius"], settings["epsilon"], dim)
    if not math.isclose(implied["k0"], used, rel_tol=0.05):
        notes.append(
            f"the particles' radius and epsilon imply k0 = {implied['k0']:.3g}, "
            f"but the {other['level']} run used k0 = {used:.3g}"
        )
    if implied["neighbours"] < 20:
        notes.append(
            f"an agent starts with about {implied['neighbours']:.2g} neighbours, too few for the "
            "mean field; raise count or radius"
        )
    if implied.get("stirring", 0) > 0.005:
        notes.append(
            f"agents avoid others one by one, which adds about {implied['stirring']:.1g} to their "
            "noise, and nothing to that of a continuum; raise count or repulsion_radius"
        )
    if agents["settings"]["runs"] == 1 and "average" not in agents:
        notes.append(
            "with one run the noise shown is that of counting only; the agents' collective noise "
            "is often several times larger, and runs = 4 or more measures it"
        )
    return notes


def on_tracks(tracks: Frame, other: Frame) -> list[str]:
    if level_of(tracks.origin) is not TRACKS or not level_of(other.origin).has_density:
        return []
    settings, notes = tracks.origin["settings"], []
    ours, theirs = (frame.diagnostics()["mass"] for frame in (tracks, other))
    if not math.isclose(ours, theirs, rel_tol=0.05):
        notes.append(
            f"the tracks hold a mass of {ours:.4g}, at {settings['mass']:.4g} an agent, and the "
            f"other side {theirs:.4g}; if its density is in another unit, give the tracks a mass"
        )
    if not level_of(other.origin).has_agents:
        notes += too_small(settings["at_once"])
    if "average" not in tracks.origin:
        notes.append(
            "the noise of one frame of tracks is that of counting only; their collective noise is "
            "often several times larger, and a time average measures it"
        )
    return notes


def on_scales(first: Origin, second: Origin) -> list[str]:
    """Notes on the scales of two runs that differ by more than their noise."""
    if level_of(first).is_measured or level_of(second).is_measured:
        return []
    coarse, fine = sorted((first, second), key=lambda origin: list(LEVELS).index(origin["level"]))
    settings, model = coarse["settings"], coarse["model"]
    if coarse["level"] == fine["level"] or not _takes_epsilon(coarse):
        return []
    missing = [
        f"{name} = {value:g}"
        for name in ("epsilon", "radius")
        if (value := fine["settings"].get(name))
        and not math.isclose(value, settings.get(name) or 0, rel_tol=0.05)
        and not (name == "radius" and model.get("k0"))
    ]
    if not missing:
        return []
    return [
        f"the {coarse['level']} run may come closer with {' and '.join(missing)}, "
        f"which the {fine['level']} run has"
    ]


def _takes_epsilon(origin: Origin) -> bool:
    """Whether its model does, as far as a stored result tells by that model's name."""
    usual = origin["model"]["kind"] in ("Vicsek", "Repulsion", "Jump", "Rule", "Populations")
    return usual and not origin["settings"].get("eta")
