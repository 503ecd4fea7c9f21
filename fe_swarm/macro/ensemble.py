"""The settings of an ensemble of runs from slightly different starts."""

from typing import Any

from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, require_number
from fe_swarm.state.perturbation import Perturbation

USUAL = 0.01
"""The perturbation, in radians."""


class Ensemble:
    def __init__(self, runs: int, perturbation: float | None, seed: int) -> None:
        require_number("runs", runs, at_least=1, at_most=1000, integer=True)
        require_number("seed", seed, at_least=0, integer=True)
        if perturbation is not None:
            require_number("perturbation", perturbation, above=0, at_most=1)
        elif runs > 1:
            perturbation = USUAL
        elif seed:
            raise InputError("the seed draws perturbed starts, so give runs or a perturbation too")
        self.runs, self._size, self._seed = runs, perturbation, seed

    def settings(self) -> dict[str, Any]:
        """A single plain run has none, like those that earlier releases stored."""
        if self._size is None:
            return {}
        return {"runs": self.runs, "perturbation": self._size, "seed": self._seed}

    def perturbations(self, mesh: MeshData) -> list[list[Perturbation]]:
        """Those of each run."""
        if self._size is None:
            return [[]]
        return [[Perturbation(mesh, self._size, [self._seed, run])] for run in range(self.runs)]
