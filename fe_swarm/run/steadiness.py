"""How fast a run still changes, for one that is to stop when it is steady."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_number
from fe_swarm.run.solver import Solver
from fe_swarm.state import nematic
from fe_swarm.state.means import moments_of

_EVERY = 32
"""Steps between two looks, each of which costs a few steps."""
_DISORDER = 1e-3
"""A change in a lower order counts as a share of this one, so that disorder can be steady."""
_TRACE = 1e-6
"""Likewise, a smaller population counts as this share of all agents."""


class Steadiness:
    """It looks at the change over single steps, so a resumed run needs no history."""

    def __init__(self, solver: Solver, tolerance: float) -> None:
        require_number("steady", tolerance, above=0)
        if solver.kind.has_agents:
            raise InputError("agents are never steady; give them an end time, and average_from")
        self._solver, self.tolerance = solver, tolerance
        self._before: tuple[float, list[tuple[Array, float]]] | None = None

    def before_step(self, is_last: bool) -> None:
        due = is_last or self._solver.steps % _EVERY < 2  # steps may come in pairs
        self._before = (self._solver.time, self._sample()) if due else None

    def after_step(self) -> bool:
        """Whether the run is steady. The solver's `steadiness` says how nearly."""
        if self._before is None:
            return False
        solver, (time, before) = self._solver, self._before
        sums = [
            (np.abs(new - old).sum(), np.abs(new).sum() + least)
            for (new, least), (old, _) in zip(self._sample(), before, strict=True)
        ]
        change, size = solver.comm.allreduce(np.array(sums)).T
        rate = float((change / (size + 1e-300)).max() / (solver.time - time))
        solver.steadiness = {"steady": rate <= self.tolerance, "change": rate}
        return rate <= self.tolerance

    def _sample(self) -> list[tuple[Array, float]]:
        """The mass, the current, the axis of rods and the values of a coupled equation.

        Each comes with the least size that its change is set against.
        """
        solver = self._solver
        measures = solver.mesh.measures[solver.partition.owned, None, None]
        found = [(values, 0.0) for values in (solver.coupling.copies() if solver.coupling else [])]
        each = [part.fields() for part in solver.populations.values() or [solver]]
        # A population that dies out changes by the same share of itself for ever.
        trace = _TRACE * sum(float(np.sum(measures[..., 0] * fields["rho"])) for fields in each)
        for fields in each:
            mass, current = np.split(measures * moments_of(fields), [1], axis=2)
            axes = [measures * nematic.tensors_of(fields)] if nematic.has_axis(fields) else []
            least = trace * (len(each) > 1)
            found += [(v, _DISORDER * float(mass.sum()) + least) for v in (current, *axes)]
            found.append((mass, least))
        return found
