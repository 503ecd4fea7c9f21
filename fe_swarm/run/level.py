"""What a user can do with any level of description, and what each level must supply."""

import dataclasses
import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar
from weakref import WeakSet

import dolfinx
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain, from_dolfinx
from fe_swarm.errors import InputError, ReadOnlyError
from fe_swarm.models import Model
from fe_swarm.run import loop
from fe_swarm.run.observer import Observer
from fe_swarm.run.readings import ADVICE, Reading
from fe_swarm.state.boundaries import Conditions, assign, with_barriers
from fe_swarm.state.element import basis, element
from fe_swarm.state.initial import Initial, require_mass
from fe_swarm.state.loan import Loan
from fe_swarm.state.snapshot import Snapshot
from fe_swarm.system.parallel import require_communicators, together

_SET_ONCE = ("domain", "model", "degree", "coefficients", "backend")


class Level(ABC):
    """A swarm in an arena, at one level of description."""

    _name: ClassVar[str]
    """macro, kinetic or particles."""
    _has_detail: ClassVar[bool] = False
    """Whether the state holds more than the fields of a snapshot."""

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
        self.model = model
        self.degree = degree
        self.time = 0.0
        self.steps = 0
        self._initial = initial
        self._boundaries = assign(self.domain, boundaries, initial)
        with together(domain.comm):
            require_communicators(128 + 4 * len(self._boundaries.fixed))
        self._seconds = {"setup": 0.0, "stepping": 0.0}
        """A level records its own set-up time, compilation included."""
        self._functions: dict[str, Reading] = {}
        self._loans: WeakSet[Loan] = WeakSet()

    def __setattr__(self, name: str, value: object) -> None:
        """A level is compiled for what it was given, so a later change would be ignored."""
        if name in _SET_ONCE:
            futile = name in vars(self)
        else:  # a user's subclass may keep its arguments as attributes
            ours = type(self).__module__.startswith("fe_swarm.")
            given = _arguments(type(self)).union(vars(self.model)) if "model" in vars(self) else ()
            futile = ours and name in given
        if futile:
            raise ReadOnlyError(f"a level's {name} cannot be changed; {ADVICE}")
        super().__setattr__(name, value)

    def run(
        self, until: float, observers: Sequence[Observer] | Observer = (), *, progress: bool = True
    ) -> None:
        """Advance to time `until`. `progress` shows a bar on stderr when that takes a while."""
        watching = [observers] if isinstance(observers, Observer) else list(observers)
        loop.run(self, until, watching, progress)

    def snapshots(self, until: float, every: float | None = None) -> Iterator[Snapshot]:
        """Advance to `until`, yielding the state now, at multiples of `every` and at the end."""
        return loop.iterate(self, until, every)

    def snapshot(self) -> Snapshot:
        """A copy of the present state."""
        domain, fields = self.domain, self._fields()
        loan = Loan([self._state()] if self._has_detail else None)
        self._loans.add(loan)
        snapshot = Snapshot(
            self.time,
            self.degree,
            domain._data,
            domain.comm,
            domain._owned,
            fields,
            self._outflow(fields),
            self._origin(),
            loan,
        )
        self._refresh(fields)
        return snapshot

    @property
    def rho(self) -> Any:
        """The density as a `dolfinx.fem.Function` that follows the run. It is read-only."""
        return self._function("rho", None)

    @property
    def omega(self) -> Any:
        """The direction, likewise."""
        return self._function("omega", (self.domain.dim,))

    def _function(self, name: str, shape: tuple[int] | None) -> Any:
        if name not in self._functions:
            nodal = element(self.domain._data.cell_type, self.degree, shape)
            with together(self.domain.comm):
                require_communicators(8)
            self._functions[name] = Reading(self.domain._space(nodal), name)
            self._refresh()
        return self._functions[name]

    def _refresh(self, fields: Mapping[str, Array] | None = None) -> None:
        """Bring the functions that were handed out up to date."""
        self._require_untouched()
        for name, function in self._functions.items():
            fields = self._fields() if fields is None else fields
            function.show(fields[name])

    def _accept_start(self, mass: float) -> None:
        """Check the initial mass, and say what an earlier run's state loses on the way here."""
        require_mass(mass)
        if (earlier := self._initial._earlier) is not None and self.domain.comm.rank == 0:
            earlier.warn_if_mass_differs(mass)
            if self._has_detail:
                earlier.warn_if_incomplete()

    def _require_untouched(self) -> None:
        if self._functions:
            with together(self.domain.comm):
                for function in self._functions.values():
                    function.require_untouched()

    def _end_loans(self) -> None:
        """Called before the state changes."""
        while self._loans:
            self._loans.pop().end()

    def _origin(self) -> dict[str, Any]:
        """All that decides the answer and can be written down, as JSON values."""
        model = {
            f.name: _plain(getattr(self.model, f.name)) for f in dataclasses.fields(self.model)
        }
        return {
            "level": self._name,
            "model": {"kind": type(self.model).__name__, **model},
            "settings": {name: _plain(value) for name, value in self._settings().items()},
        }

    def _outflow(self, fields: Mapping[str, Array]) -> Array:
        """The mass that leaves in unit time through each facet of the owned cells."""
        mesh, sides, owned = self.domain._data, self._boundaries, self.domain._owned
        count = len(mesh.facet_vertices)
        passable = np.concatenate([sides.open, *(held.facets for held in sides.fixed)])
        cells, facets = self.domain._owned_facets(passable).T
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
    def _longest_step(self) -> float:
        """The longest stable step. It depends on the state alone, so that a resume repeats it."""

    @abstractmethod
    def _advance(self, dt: float) -> float:
        """Step from `self.time` by `dt` or less, and return by how much.

        The run loop then adds that to `time`, and one to `steps`. A failure raises `RunError`,
        saying when and where, and leaves the state as it was before the call.
        """

    @abstractmethod
    def _fields(self) -> dict[str, Array]:
        """Fresh arrays of nodal values on the cells `domain._owned`, for `element(degree)`.

        `rho` is (cells, nodes); `omega` and the mass flux `flux` are (cells, nodes, dim).
        A level may add fields of either shape.
        """

    def _agents(self) -> dict[str, Array]:
        """The particles themselves, for a level that has them; on rank 0 only."""
        return {}

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """The options that decide the answer, as JSON values. A resume must have the same."""

    @abstractmethod
    def _state(self) -> dict[str, Array]:
        """This rank's part of a checkpoint: all it needs to go on, besides `time` and `steps`."""

    @abstractmethod
    def _restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        """Go on from the `_state()` of every rank of an earlier run, on any number of ranks."""


@cache
def _arguments(kind: type) -> frozenset[str]:
    return frozenset(inspect.signature(kind).parameters)


def _plain(value: object) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"
