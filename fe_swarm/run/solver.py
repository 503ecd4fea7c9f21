"""What the solvers of all levels share, and what each must supply."""

import contextlib
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar
from weakref import WeakSet, ref

import dolfinx
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import team
from fe_swarm.domain import Domain, Gridded, from_dolfinx
from fe_swarm.errors import InputError, warn
from fe_swarm.forcing import pace
from fe_swarm.forcing.force import Force
from fe_swarm.forcing.source import Source
from fe_swarm.front import inner
from fe_swarm.host.parallel import require_communicators, together
from fe_swarm.host.petsc_options import Options, SolverOptions
from fe_swarm.models import Coefficients, Model
from fe_swarm.models.faults import out_of_range
from fe_swarm.models.forcing import forcing_of
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import limit_of, require_dimension
from fe_swarm.models.medium import Medium
from fe_swarm.models.response import Response, response_of
from fe_swarm.models.tabulated import Tabulated
from fe_swarm.run.average import GROUPS, Average
from fe_swarm.run.balance import Balance
from fe_swarm.run.coupling import Coupling
from fe_swarm.run.given import Given, of_boundaries, of_force, of_response, of_rule, of_source
from fe_swarm.run.readings import Reading
from fe_swarm.state.boundaries import Conditions, FixedBoundary, assign, with_barriers
from fe_swarm.state.detail import Detail
from fe_swarm.state.element import element
from fe_swarm.state.frame import Frame
from fe_swarm.state.initial import Initial, Spread, as_it_is_now, on_mesh, require_mass
from fe_swarm.state.inputs import Inputs
from fe_swarm.state.levels import LevelKind
from fe_swarm.state.perturbation import Perturbation


class Solver(ABC):
    """The object behind a `Level`."""

    kind: ClassVar[LevelKind]
    backend = "numba"

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial,
        boundaries: Conditions | None,
        degree: int,
        petsc: Options | None = None,
    ) -> None:
        if isinstance(domain, dolfinx.mesh.Mesh):
            domain = from_dolfinx(domain)
        for name, value, kind in (
            ("domain", domain, Domain),
            ("model", model, Model),
            ("initial", initial, Initial),
        ):
            if not isinstance(value, kind):
                raise InputError(f"{name} must be a fe_swarm.{kind.__name__}, not {value!r}")
        self.domain: Domain = with_barriers(domain, boundaries)
        self._given_partition = inner(domain)
        """It has the same DOLFINx mesh, and is the one that the user is likely to keep."""
        self.partition = inner(self.domain)
        self.mesh, self.comm = self.partition.data, self.partition.comm
        self.mesh.share(self.comm)
        self.ranks_on_node = team.share_cores(self.comm)
        self.model = model
        self.forcing = forcing_of(model)
        self.petsc = SolverOptions(petsc)
        if self.forcing.goal is None and self.comm.rank == 0:
            self.petsc.warn_if_any(("way_",), "without toward")
        self.degree = degree
        self.time = 0.0
        self.steps = 0
        initial = on_mesh(initial, self.mesh)
        self.initial, self.earlier = as_it_is_now(initial), inner(initial)
        self.inputs = Inputs(self.comm)
        self.conditions = None if boundaries is None else dict(boundaries)
        self.boundaries = assign(self.partition, boundaries, self.initial, self.inputs)
        self.balance = Balance(self.partition, self.boundaries, self.conditions or ())
        if self.boundaries.anchors and not self.kind.takes_anchors:
            raise InputError(
                f"boundary '{self.boundaries.anchors[0].name}' is an anchor, which acts through "
                f"viscosity at the macro level only; for the {self.kind.name} level make it a "
                '"wall"'
            )
        with together(domain.comm):
            require_communicators(128 + 4 * len(self.boundaries.fixed))
            self.limit = limit_of(model, self.mesh.dim)
            """The continuum limit of a model that states a rule of the density alone."""
            self.response: Response | None = None
            """How the agents respond, if they sense more than the density."""
            if (behaviour := inner(model)) is not None and behaviour.senses_more:
                require_dimension(behaviour, self.mesh.dim)
                self.response = response_of(behaviour, self.mesh.dim)
        self.medium = Medium(behaviour.medium if behaviour else (), self.inputs.take)
        self.coefficients: Coefficients | None = None
        """Those at the mean initial density, where that matters. A rule may have none."""
        self.seconds = {"setup": 0.0, "stepping": 0.0}
        """A level records its own set-up time, compilation included."""
        self.force: Force | None = None
        self.source: Source | None = None
        self.average: Average | None = None
        self.coupling: Coupling | None = None
        self.steadiness: dict[str, Any] = {}
        """What the summary says of a run that is to stop when it is steady."""
        self._functions: dict[str, Reading] = {}
        self._details: WeakSet[Detail] = WeakSet()

    def frame(self) -> Frame:
        """A copy of the present state."""
        self.inputs.read()
        fields = self.fields() | (self.coupling.fields() if self.coupling else {})
        detail = Detail([self.state()] if self.kind.detail else None)
        self._details.add(detail)
        frame = Frame(
            self.time,
            self.degree,
            self.mesh,
            self.comm,
            self.partition.owned,
            fields,
            self.balance.on_facets(self.leaving()),
            self.origin(),
            detail,
            ref(self._given_partition),
            balance=self.balance.totals(),
            c1=self.equilibrium_order(fields["rho"]),
        )
        self.refresh(fields)
        return frame

    def instant(self) -> tuple[Frame, list[Array]]:
        """What a time average takes of the present state."""
        return self.frame(), self.deviations(GROUPS)

    def average_frame(self) -> Frame:
        if self.average is None:
            raise InputError("this run keeps no average; ask for one with run(..., average_from=T)")
        mean = self.average.frame(*self.instant())
        return dataclasses.replace(mean, c1=self.equilibrium_order(mean.fields["rho"]))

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

    def accept_start(self, mass: float) -> None:
        """Check the initial mass, and say what an earlier run's state loses on the way here."""
        require_mass(mass)
        self.balance.initial = mass
        if (earlier := self.earlier) is not None and self.comm.rank == 0:
            earlier.warn_if_mass_differs(mass)
            if self.kind.detail:
                earlier.warn_if_incomplete(self.of_rods)
            if not self.kind.has_agents:
                earlier.warn_if_grainy()

    @property
    def of_rods(self) -> bool:
        return self.response is not None and self.response.process.nematic

    def warn_if_undirected(self) -> None:
        """Agents that align however weak the order is need a direction from the start."""
        order, behaviour = self.initial.order, inner(self.model)
        undirected = self.initial.theta is None and self.initial.omega is None
        undirected |= isinstance(order, int | float) and order == 0
        if self.response is not None:
            undirected &= self.response.aligns_in_disorder()
        elif behaviour is not None:
            undirected &= not behaviour.never_aligns
        if undirected and self.comm.rank == 0:
            warn(
                "these agents align as hard in disorder as in order, so from order = 0 round-off "
                "picks their direction. Give a direction and a small order, or use particles"
            )

    def tabulate_rule(self, start: Spread) -> Tabulated:
        """Tabulate the rule, for a level that needs no continuum limit.

        It warns where the initial state has none.
        """
        assert self.limit is not None
        table = Tabulated(self.limit, self.mesh.dim, start.typical)
        if fault := table.fault(start.lowest, start.densest):
            raise InputError(out_of_range(0, start.lowest, start.densest, fault))
        with contextlib.suppress(NoLimitError):
            self.coefficients = self.limit.coefficients(start.mean)
        telling = self.comm.rank == 0 and not self.limit.behaviour.never_aligns
        for found in self.limit.faults(start.densest) if telling else []:
            if found.meets(start.lowest, start.densest):
                warn(f"{found}; the macro level cannot run this case")
        return table

    def require_untouched(self) -> None:
        if self._functions:
            with together(self.comm):
                for function in self._functions.values():
                    function.require_untouched()

    def detach_snapshots(self) -> None:
        """Let the snapshots copy what they share with the state, before that changes."""
        while self._details:
            self._details.pop().detach()

    def origin(self) -> dict[str, Any]:
        """All that decides the answer and can be written down, as JSON values."""
        model = {
            f.name: _plain(getattr(self.model, f.name)) for f in dataclasses.fields(self.model)
        }
        # An older subclass may have a method of such a name.
        model |= {name: None for name in ("toward", "source") if name not in vars(self.model)}
        if vars(self.model).get("alignment", "polar") == "polar":  # as earlier releases had it
            model.pop("alignment", None)
        if self.limit is not None:  # so that a resume notices another function
            model |= {
                name: text
                for name, text in self.limit.digests.items()
                if callable(getattr(self.model, name))
            }
        return {
            "level": self.kind.name,
            "model": {"kind": type(self.model).__name__, **model},
            "settings": {name: _plain(value) for name, value in self.settings().items()},
        } | ({"coupled": sorted(self.coupling.state)} if self.coupling else {})

    @cached_property
    def starts_unsettled(self) -> bool:
        """Whether it starts from a state that its own collisions have not yet acted on."""
        if self.earlier is None:
            return self.initial.order is not None
        theirs, ours = self.earlier.origin, self.origin()
        return "average" in theirs or any(
            theirs.get(key) != ours[key] for key in ("level", "model", "settings")
        )

    def following_boundaries(self, dt: float) -> float:
        """A step of at most `dt` that resolves the changes of the boundary data in time."""
        for held, x, slight in self._timed_boundaries:
            dt = pace.resolved(partial(self._held_at, held, x), self.time, dt, slight, self.comm)
        return dt

    @cached_property
    def _timed_boundaries(self) -> list[tuple[FixedBoundary, Array, float]]:
        """Each with the centres of this rank's facets, and a density too slight to matter there."""
        mesh, slight = self.mesh, self.balance.initial / self.mesh.measures.sum() / 10
        pairs = [(held, slight) for held in self.boundaries.fixed]
        pairs += [(held, 0.0) for held in self.boundaries.anchors]
        return [
            (held, mesh.centres(held.facets[self.partition.owns(held.facets)]).T, floor)
            for held, floor in pairs
            if held.timed
        ]

    def _held_at(self, held: FixedBoundary, x: Array, t: float) -> Array:
        with pace.at_time(t, self.comm):
            local = held.evaluate(x, t) if x.size else None
        return np.vstack([local.rho, local.current()]) if local else np.zeros(0)

    def given(self) -> dict[str, Given]:
        """What `origin` cannot write down, by the words that a message has for it."""
        partition, sides = self.partition, self.boundaries
        found = of_boundaries(partition, (*sides.fixed, *sides.anchors))
        if self.force is not None:
            found["the steering or the potential"] = of_force(partition, self.force)
        if self.source is not None:
            found["the source"] = of_source(partition, self.source)
        if self.response is not None:
            found |= of_response(partition, self.response, self.medium)
        return found | ({} if self.limit is None else of_rule(partition, self.limit))

    # What a level supplies. Each is called on every rank, and raises on all of them or on none.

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

    @abstractmethod
    def leaving(self) -> Array:
        """This rank's share of what leaves through each door in unit time, as `Balance` counts.

        A run that its boundary data have stopped must still be saved, so this never fails.
        """

    def equilibrium_order(self, rho: Array) -> Array | float:
        """`Frame.c1`, for a level that has a coherence."""
        return 1.0

    def agents(self) -> dict[str, Array]:
        """The particles themselves, for a level that has them; on rank 0 only."""
        return {}

    def deviations(self, groups: int) -> list[Array]:
        """An ensemble's `state.means.deviations_of` its runs' moments, on the owned cells."""
        return []

    def history(self) -> dict[str, float]:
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


def _plain(value: object) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping) and set(value) - {"strength"} == {"boundary"}:  # of toward
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Gridded):
        return repr(value)
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"
