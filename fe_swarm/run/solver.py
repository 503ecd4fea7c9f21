"""What the solvers of all levels share, and what each must supply."""

import contextlib
import dataclasses
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar
from weakref import WeakSet, ref

import dolfinx
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import team
from fe_swarm.domain import Domain, Gridded, from_dolfinx
from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.models import Coefficients, Model
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import limit_of, out_of_range
from fe_swarm.models.tabulated import Tabulated
from fe_swarm.run.average import GROUPS, Average
from fe_swarm.run.coupling import Coupling
from fe_swarm.run.readings import Reading
from fe_swarm.state.boundaries import Conditions, assign, with_barriers
from fe_swarm.state.element import basis, element
from fe_swarm.state.frame import Frame
from fe_swarm.state.initial import Initial, Spread, as_it_is_now, on_mesh, require_mass
from fe_swarm.state.inputs import Inputs
from fe_swarm.state.loan import Loan
from fe_swarm.state.perturbation import Perturbation
from fe_swarm.system.parallel import require_communicators, together

NOT_REMADE = (
    "the particles have no mesh error to check: give them runs, and compare shows their noise. "
    "Check the macro or the kinetic level"
)


class Solver(ABC):
    """The object behind a `Level`."""

    name: ClassVar[str]
    """macro, kinetic or particles."""
    has_detail: ClassVar[bool] = False
    """Whether the state holds more than the fields of a snapshot."""
    saves_detail: ClassVar[bool] = False
    """Whether that is small enough to be saved with every snapshot."""
    backend = "numba"

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial,
        boundaries: Conditions | None,
        degree: int,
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
        self.degree = degree
        self.time = 0.0
        self.steps = 0
        initial = on_mesh(initial, self.mesh)
        self.initial, self.earlier = as_it_is_now(initial), inner(initial)
        self.inputs = Inputs(self.comm)
        self.conditions = None if boundaries is None else dict(boundaries)
        self.boundaries = assign(self.partition, boundaries, self.initial, self.inputs)
        if self.boundaries.anchors and self.name != "macro":
            raise InputError(
                f"boundary '{self.boundaries.anchors[0].name}' is an anchor, which acts through "
                f'viscosity at the macro level only; for the {self.name} level make it a "wall"'
            )
        with together(domain.comm):
            require_communicators(128 + 4 * len(self.boundaries.fixed))
            self.limit = limit_of(model, self.mesh.dim)
            """For a model that states a rule, and not its coefficients."""
        self.coefficients: Coefficients | None = None
        """At the mean initial density, where that matters. A rule may have none."""
        self.seconds = {"setup": 0.0, "stepping": 0.0}
        """A level records its own set-up time, compilation included."""
        self.average: Average | None = None
        self.coupling: Coupling | None = None
        self.steadiness: dict[str, Any] = {}
        """For the summary of a run that is to stop when it is steady."""
        self._functions: dict[str, Reading] = {}
        self._loans: WeakSet[Loan] = WeakSet()

    def frame(self) -> Frame:
        """A copy of the present state."""
        self.inputs.read()
        fields = self.fields() | (self.coupling.fields() if self.coupling else {})
        loan = Loan([self.state()] if self.has_detail else None)
        self._loans.add(loan)
        frame = Frame(
            self.time,
            self.degree,
            self.mesh,
            self.comm,
            self.partition.owned,
            fields,
            self.outflow(fields),
            self.origin(),
            loan,
            ref(self._given_partition),
        )
        self.refresh(fields)
        return frame

    def instant(self) -> tuple[Frame, list[Array]]:
        """What a time average takes of the present state."""
        return self.frame(), self.deviations(GROUPS)

    def average_frame(self) -> Frame:
        if self.average is None:
            raise InputError("this run keeps no average; ask for one with run(..., average_from=T)")
        return self.average.frame(*self.instant())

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
        if (earlier := self.earlier) is not None and self.comm.rank == 0:
            earlier.warn_if_mass_differs(mass)
            if self.has_detail:
                earlier.warn_if_incomplete()
            if self.name != "particles":
                earlier.warn_if_grainy()

    def tabulate_rule(self, start: Spread) -> Tabulated:
        """For a level that needs no continuum limit. It warns where the initial state has none."""
        assert self.limit is not None
        table = Tabulated(self.limit, self.mesh.dim, start.typical)
        if fault := table.fault(start.lowest, start.densest):
            raise InputError(out_of_range(0, start.lowest, start.densest, fault))
        with contextlib.suppress(NoLimitError):
            self.coefficients = self.limit.coefficients(start.mean)
        for trouble in self.limit.troubles(start.densest) if self.comm.rank == 0 else []:
            if trouble.meets(start.lowest, start.densest):
                warnings.warn(f"{trouble}; the macro level cannot run this case", stacklevel=5)
        return table

    def require_untouched(self) -> None:
        if self._functions:
            with together(self.comm):
                for function in self._functions.values():
                    function.require_untouched()

    def end_loans(self) -> None:
        """Called before the state changes."""
        while self._loans:
            self._loans.pop().end()

    def origin(self) -> dict[str, Any]:
        """All that decides the answer and can be written down, as JSON values."""
        model = {
            f.name: _plain(getattr(self.model, f.name)) for f in dataclasses.fields(self.model)
        }
        # An older subclass may have a method of such a name.
        model |= {name: None for name in ("toward", "source") if name not in vars(self.model)}
        if self.limit is not None:  # so that a resume notices another function
            model |= {
                name: text
                for name, text in self.limit.digests.items()
                if callable(getattr(self.model, name))
            }
        return {
            "level": self.name,
            "model": {"kind": type(self.model).__name__, **model},
            "settings": {name: _plain(value) for name, value in self.settings().items()},
        } | ({"coupled": sorted(self.coupling.state)} if self.coupling else {})

    def outflow(self, fields: Mapping[str, Array]) -> Array:
        """The mass that leaves in unit time through each facet of the owned cells."""
        mesh, sides, owned = self.mesh, self.boundaries, self.partition.owned
        count = len(mesh.facet_vertices)
        passable = np.concatenate([sides.open, *(held.facets for held in sides.fixed)])
        cells, facets = self.partition.owned_facets(passable).T
        points, normals = mesh.facet_quadrature(
            self.degree + 2 * mesh.order, owned[cells] * count + facets
        )
        outflow = np.zeros((len(owned), count))
        if len(cells):
            shapes = basis(mesh.cell_type, self.degree, points.reshape(-1, mesh.dim))
            flux = shapes.reshape(*points.shape[:2], -1) @ fields["flux"][cells]
            outflow[cells, facets] = np.sum(flux * normals, axis=(1, 2))
        return outflow

    # What a level supplies. Each is called on every rank, and raises on all of them or on none.

    @abstractmethod
    def longest_step(self) -> float:
        """The longest stable step. It depends on the state alone, so that a resume repeats it."""

    @abstractmethod
    def advance(self, dt: float) -> float:
        """Step from `self.time` by `dt` or less, and return by how much.

        The run loop then adds that to `time`, and one to `steps`. A failure raises `RunError`,
        saying when and where, and leaves a whole state that belongs to `time`.
        """

    @abstractmethod
    def fields(self) -> dict[str, Array]:
        """Fresh arrays of nodal values on the cells `partition.owned`, for `element(degree)`.

        `rho` is (cells, nodes); `omega` and the mass flux `flux` are (cells, nodes, dim).
        A level may add fields of either shape.
        """

    def agents(self) -> dict[str, Array]:
        """The particles themselves, for a level that has them; on rank 0 only."""
        return {}

    def deviations(self, groups: int) -> list[Array]:
        """For an ensemble: `state.means.deviations_of` its runs' moments on the owned cells."""
        return []

    def history(self) -> dict[str, float]:
        """What the summary should say of the run so far, which its snapshots may have missed."""
        return {}

    @property
    def unknowns(self) -> int:
        """Up to a factor that is the same on all meshes."""
        return len(self.mesh.cells)

    def remade(self, halvings: int) -> "Solver":
        """The same problem at its start, with all its resolutions halved this many times."""
        raise InputError(NOT_REMADE)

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
