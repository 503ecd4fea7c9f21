"""What it takes to run a level, of one population or of several."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Protocol

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain
from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.host.parallel import require_communicators, together
from fe_swarm.models import Coefficients
from fe_swarm.run.average import GROUPS, Average
from fe_swarm.run.coupling import Coupling
from fe_swarm.run.given import Given
from fe_swarm.run.readings import Reading
from fe_swarm.state.element import element
from fe_swarm.state.frame import Frame
from fe_swarm.state.inputs import Inputs
from fe_swarm.state.levels import LevelKind
from fe_swarm.state.perturbation import Perturbation


class KeepsBalance(Protocol):
    def warn_of_inflow(self, time: float) -> None: ...

    def state(self) -> dict[str, Array]: ...

    def restore(self, state: Mapping[str, Array]) -> None: ...


class Solver(ABC):
    """The object behind a `Level`: a `SwarmSolver` of one model, or a `Mixture` of such."""

    kind: ClassVar[LevelKind]
    backend = "numba"
    balance: KeepsBalance

    def __init__(self, domain: Domain, model: Any, degree: int, inputs: Inputs) -> None:
        self.domain, self.model, self.degree, self.inputs = domain, model, degree, inputs
        self.partition = inner(domain)
        self.mesh, self.comm = self.partition.data, self.partition.comm
        self.time = 0.0
        self.steps = 0
        self.populations: Mapping[str, Solver] = {}
        """The solver of each, if it has any."""
        self.coefficients: Coefficients | None = None
        """Those at the mean initial density, where that matters. A rule may have none."""
        self.seconds = {"setup": 0.0, "stepping": 0.0}
        """A level records its own set-up time, compilation included."""
        self.average: Average | None = None
        self.coupling: Coupling | None = None
        self.is_coupled = False
        """Whether it has a `coupling`, or is part of a mixture that has one."""
        self.steadiness: dict[str, Any] = {}
        """What the summary says of a run that is to stop when it is steady."""
        self._functions: dict[str, Reading] = {}

    def instant(self) -> tuple[Frame, list[Array]]:
        """What a time average takes of the present state."""
        return self.frame(), self.deviations(GROUPS)

    def average_frame(self) -> Frame:
        if self.average is None:
            raise InputError("this run keeps no average; ask for one with run(..., average_from=T)")
        return self.with_own_order(self.average.frame(*self.instant()))

    def with_own_order(self, mean: Frame) -> Frame:
        """The frame with the c1 of its own densities."""
        each = {
            name: self.populations[name].with_own_order(f) for name, f in mean.populations.items()
        }
        c1 = self.equilibrium_order(mean.fields["rho"])
        return dataclasses.replace(mean, c1=c1, populations=each)

    def function(self, name: str, shape: tuple[int] | None) -> Any:
        """A field as a DOLFINx function that follows the run."""
        if name not in self._functions:
            nodal = element(self.mesh.cell_type, self.degree, shape)
            with together(self.comm):
                require_communicators(8)
            self._functions[name] = Reading(self.partition.space(nodal), name)
            self.refresh()
        return self._functions[name]

    def refresh(self, fields: Mapping[str, Array] | None = None) -> None:
        """Bring the functions that were handed out up to date."""
        self.require_untouched()
        for name, function in self._functions.items():
            fields = self.fields() if fields is None else fields
            function.show(fields[name])
        for population in self.populations.values():
            population.refresh()

    def require_untouched(self) -> None:
        if self._functions:
            with together(self.comm):
                for function in self._functions.values():
                    function.require_untouched()
        for population in self.populations.values():
            population.require_untouched()

    # What a level supplies. Each is called on every rank, and raises on all of them or on none.

    @abstractmethod
    def frame(self) -> Frame:
        """A copy of the present state."""

    @abstractmethod
    def detach_snapshots(self) -> None:
        """Let the snapshots copy what they share with the state, before that changes."""

    @abstractmethod
    def origin(self) -> dict[str, Any]:
        """All that decides the answer and can be written down, as JSON values."""

    @abstractmethod
    def given(self) -> dict[str, Given]:
        """What `origin` cannot write down, by the words that a message has for it."""

    @abstractmethod
    def facets(self) -> dict[str, Array]:
        """The codes of those that have each kind of condition, by a message's word for it."""

    @abstractmethod
    def following_boundaries(self, dt: float) -> float:
        """A step of at most `dt` that resolves the changes of the boundary data in time."""

    @abstractmethod
    def longest_step(self) -> float:
        """The longest stable step. It depends on the state alone, so that a resume repeats it."""

    @abstractmethod
    def advance(self, dt: float) -> float:
        """Step from `self.time` by `dt` or less, and return by how much.

        It enters the step in the `balance`. The run loop then adds its length to `time`, and one
        to `steps`. Any failure leaves a whole state that belongs to `time`, and one of the
        method's own raises `RunError`, saying when and where.
        """

    @abstractmethod
    def fields(self) -> dict[str, Array]:
        """Fresh arrays of nodal values on the cells `partition.owned`, for `element(degree)`.

        `rho` is (cells, nodes); `omega` and the mass flux `flux` are (cells, nodes, dim).
        A level may add fields of either shape.
        """

    def equilibrium_order(self, rho: Array) -> Array | float:
        """`Frame.c1`, for a level that has a coherence."""
        return 1.0

    def agents(self) -> dict[str, Array]:
        """The particles themselves, for a level that has them; on rank 0 only."""
        return {}

    def deviations(self, groups: int) -> list[Array]:
        """An ensemble's `state.means.deviations_of` its runs' moments, on the owned cells.

        Those of any populations follow along the last axis.
        """
        return []

    def history(self) -> dict[str, Any]:
        """What the summary should say of the run so far, which its snapshots may have missed."""
        return {}

    @property
    def unknowns(self) -> int:
        """Their number, up to a factor that is the same on all meshes."""
        return len(self.mesh.cells)

    def remade(self, halvings: int) -> "Solver":
        """The same problem at its start, with all its resolutions halved this many times."""
        self.kind.require_continuum()
        raise NotImplementedError

    def perturb(self, perturbation: Perturbation) -> None:
        """Turn the directions, before the first step. For a level that can be `remade`."""
        raise NotImplementedError

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The options that decide the answer, as JSON values. A resume must have the same."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """This rank's part of a checkpoint: all it needs to go on, besides `time` and `steps`."""

    @abstractmethod
    def restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        """Go on from the `state()` of every rank of an earlier run, on any number of ranks."""
