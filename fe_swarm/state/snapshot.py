"""The fields of any level at one time, as users see them."""

from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain
from fe_swarm.domain.partition import Partition
from fe_swarm.errors import InputError
from fe_swarm.front import Front, inner
from fe_swarm.state.earlier import Earlier
from fe_swarm.state.frame import Frame
from fe_swarm.state.functions import as_function
from fe_swarm.state.initial import Initial, continuing


@dataclass(frozen=True, eq=False)
class Snapshot(Front[Frame]):
    """A copy of the fields at one time. Under MPI, call its methods on every rank."""

    time: float
    degree: int
    _inner: Frame = field(repr=False)

    def sample(self, points: ArrayLike) -> dict[str, Array]:
        """Every field at `points` of shape (n, dim), by name; NaN outside the domain.

        On a facet it is the mean of both sides, and at a vertex that of the cells by their angles.
        """
        return self._inner.sample(points)

    def diagnostics(self) -> dict[str, float]:
        """Mass, polarisation |∫ρΩ|/mass, angular momentum ∫x × ρΩ/mass, extremes at the nodes.

        Angular momentum is about the origin; in 3D it is the length of the vector.
        """
        return self._inner.diagnostics()

    def function(self, name: str = "rho", domain: Domain | None = None) -> Any:
        """A field as a new `dolfinx.fem.Function`, discontinuous and of the snapshot's degree.

        It is on the mesh of the level's or the result's `domain`, or on that of another one.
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
        parts = self._inner.whole_detail()
        return continuing(Earlier(self._inner.gathered(), parts))


def as_snapshot(frame: Frame) -> Snapshot:
    return Snapshot(frame.time, frame.degree, frame)
