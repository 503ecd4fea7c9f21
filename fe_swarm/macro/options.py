"""The options of `Macro`, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from fe_swarm.dg.fluxes import FLUXES
from fe_swarm.dg.options import check_options
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, require_choice, require_number
from fe_swarm.host.limits import require_memory
from fe_swarm.macro.unknowns import unknowns_in
from fe_swarm.state.perturbation import Perturbation

_USUAL_TURN = 0.01
"""The perturbation of an ensemble, in radians."""


@dataclass(frozen=True, kw_only=True)
class MacroOptions:
    degree: int
    flux: str
    limiter: bool
    cfl: float
    dt: float | None
    eta: float
    epsilon: float | None
    radius: float | None
    runs: int
    perturbation: float | None
    seed: int
    backend: str
    petsc: Mapping[str, Any] | None

    def __post_init__(self) -> None:
        require_number("runs", self.runs, at_least=1, at_most=1000, integer=True)
        require_number("seed", self.seed, at_least=0, integer=True)
        if self.perturbation is not None:
            require_number("perturbation", self.perturbation, above=0, at_most=1)
        elif self.seed and self.runs == 1:
            raise InputError("the seed draws perturbed starts, so give runs or a perturbation too")
        check_options(self.degree, self.cfl, self.dt, self.backend)
        require_choice("flux", self.flux, FLUXES)
        require_choice("limiter", self.limiter, (True, False))
        require_number("eta", self.eta, at_least=0)

    @property
    def _turn(self) -> float | None:
        return self.perturbation or (_USUAL_TURN if self.runs > 1 else None)

    def settings(self) -> dict[str, Any]:
        """Those that decide the answer. A single plain run has none of an ensemble's."""
        names = ("degree", "flux", "limiter", "cfl", "dt", "eta", "epsilon")
        found = {name: getattr(self, name) for name in names} | {"radius": self.radius or None}
        if self._turn is None:
            return found
        return found | {"runs": self.runs, "perturbation": self._turn, "seed": self.seed}

    def perturbations(self, mesh: MeshData) -> list[list[Perturbation]]:
        """Those of each run."""
        if self._turn is None:
            return [[]]
        return [[Perturbation(mesh, self._turn, [self.seed, run])] for run in range(self.runs)]

    def require_memory(self, mesh: MeshData, comm: MPI.Comm) -> None:
        """A run holds about eight states of doubles, and each further one seven."""
        nodes = len(mesh.cells) / comm.size * math.comb(self.degree + mesh.cell_dim, self.degree)
        state = 8 * nodes * unknowns_in(mesh.cell_dim).size
        advice = "use a lower degree or more nodes"
        require_memory(8 * state, f"degree {self.degree} on this mesh", advice)
        require_memory(7 * state * self.runs, f"{self.runs} runs", "use fewer")
