"""Finite elements for continuum models of swarms, checked against the agents.

The names in `__all__`, and those of `fe_swarm.reference`, are the public interface.
"""

from importlib import import_module
from typing import Any

from fe_swarm.host.imports import prepare_imports

__version__ = "0.1.0"

prepare_imports()

# Loaded on first use, so that `fe-swarm --help` does not wait for DOLFINx.
_MODULES = {
    "errors": ["InputError", "RunError"],
    "domain": [
        "Domain",
        "Gridded",
        "annulus",
        "box",
        "disk",
        "from_dolfinx",
        "polygon",
        "read_mesh",
        "rectangle",
        "sphere",
        "torus",
    ],
    "models": [
        "Coefficients",
        "GCI",
        "Model",
        "DLMP",
        "Jump",
        "PTWA",
        "Repulsion",
        "Rule",
        "SOH",
        "Vicsek",
    ],
    "state": ["Anchor", "Fixed", "Initial", "Population", "Snapshot"],
    "run": ["Observer"],
    "macro": ["Macro"],
    "kinetic": ["Kinetic"],
    "particles": ["Particles"],
    "output": ["Result", "Save"],
    "tracks": ["Tracks", "VicsekFit", "read_tracks"],
    "velocities": ["Velocities", "read_velocities"],
    "stability": ["Mode", "Modes", "modes", "steady"],
    "analysis": [
        "Check",
        "Comparison",
        "Measurement",
        "Probes",
        "Table",
        "animate",
        "check",
        "compare",
        "defects",
        "mass_flux",
        "mass_in",
        "measure",
        "plot",
        "plot_gci",
        "sweep",
        "to_grid",
        "to_xarray",
    ],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name == "reference":
        return import_module("fe_swarm.reference")
    if name not in _HOME:
        raise AttributeError(f"module 'fe_swarm' has no attribute {name!r}")
    return getattr(import_module(f"fe_swarm.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
