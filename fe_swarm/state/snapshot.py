"""The fields of any level at one time, as users see them."""

from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain
from fe_swarm.domain.partition import Partition
from fe_swarm.errors import InputError
from fe_swarm.front import Front, inner
from fe_swarm.state.derived import sampled
from fe_swarm.state.earlier import Earlier
from fe_swarm.state.frame import Frame, when
from fe_swarm.state.functions import as_function
from fe_swarm.state.initial import Initial, continuing
from fe_swarm.state.levels import level_of
from fe_swarm.state.pooling import chosen


@dataclass(frozen=True, eq=False)
class Snapshot(Front[Frame]):
    """A copy of the fields at one time. Under MPI, call its methods on every rank.

    Levels, results and tracks make these.

    Attributes:
        time: Of the state, or the end of an average.
        degree: Of the polynomials that hold the fields in each cell.
    """

    time: float
    degree: int
    _inner: Frame = field(repr=False)

    def __repr__(self) -> str:
        frame = self._inner
        return (
            f"<Snapshot of {frame.origin['level']}, {when(frame)}: {', '.join(frame.fields)} "
            f"on {len(frame.mesh.cells):,} cells of degree {self.degree}>"
        )

    def sample(self, points: ArrayLike, *derived: str) -> dict[str, Array]:
        """Every field at the given points, by name; NaN outside the domain.

        On a facet it is the mean of both sides, and at a vertex that of the cells by their angles.

        Args:
            points: One point, an array of shape (n, dim) or (dim, n), or a grid such as
                `numpy.meshgrid(x, y)`. An array that fits both ways has a row for each point.
                A DataFrame is read by its columns x, y and z.
            *derived: Further fields to compute: "angle", "speed", "velocity" or "vorticity".

        Returns:
            Arrays in the shape of the points. A vector has its components along a last axis.
        """
        return sampled(self._inner, points, derived)

    def diagnostics(self) -> dict[str, float]:
        """Mass, order, polarisation, angular momentum, and the extremes of ρ at the nodes.

        The order is the length of the mean heading of all agents. The polarisation |∫ρΩ|/mass is
        that of the direction alone, so it is 1 in a uniform swarm however noisy. The angular
        momentum ∫x × ρΩ/mass is about the origin; in 3D it is the length of the vector.
        """
        return self._inner.diagnostics()

    @property
    def populations(self) -> tuple[str, ...]:
        """The names of its populations, if it has any. Its fields are then those of all agents."""
        return tuple(self._inner.populations)

    def population(self, name: str) -> "Snapshot":
        """The state of one population alone.

        Args:
            name: One of `populations`.
        """
        each = self._inner.populations
        return as_snapshot(each[chosen(name, each, "this snapshot")])

    @property
    def crossed(self) -> dict[str, float]:
        """The net mass that has left since the start, by the name of each boundary but walls."""
        return dict(self._counted("crossed"))

    @property
    def born(self) -> float:
        """The net mass that the source has added since the start."""
        return float(self._counted("born"))

    def _counted(self, name: str) -> Any:
        if name not in self._inner.balance:
            raise InputError(
                f"this snapshot has no '{name}': tracks, steady states and the results of "
                "earlier releases have no mass balance"
            )
        return self._inner.balance[name]

    def function(self, name: str = "rho", domain: Domain | None = None) -> Any:
        """A field as a new `dolfinx.fem.Function`, discontinuous and of the snapshot's degree.

        Args:
            name: Of the field, as `sample` gives it.
            domain: Another mesh of the arena to interpolate it onto; by default its own.
        """
        frame = self._inner
        if domain is not None and not isinstance(domain, Domain):
            raise InputError(f"domain must be a fe_swarm.Domain, not {domain!r}")
        if domain is None and not (frame.home and frame.home()):
            made = Partition(frame.mesh, frame.comm)
            object.__setattr__(self, "_inner", frame := replace(frame, home=lambda: made))
        partition = frame.home and frame.home() if domain is None else inner(domain)
        assert partition is not None
        return as_function(frame, name, partition)

    def as_initial(self) -> Initial:
        """This state as the start of another run, on any mesh of the arena and at any level.

        The new level takes all that it can hold: the coherence, the distribution f, the agents.
        """
        level_of(self._inner.origin).require_density(
            "whole state; start from their files, with initial.velocities or their as_initial"
        )
        parts = self._inner.whole_detail()
        return continuing(Earlier(self._inner.gathered(), parts))


def as_snapshot(frame: Frame) -> Snapshot:
    return Snapshot(frame.time, frame.degree, frame)
