"""The arena: a mesh with named boundaries."""

import math
from typing import Any

import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array, Field
from fe_swarm.domain.extrusion import extrude
from fe_swarm.domain.fields import taken
from fe_swarm.domain.lifting import lift
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.partition import Partition
from fe_swarm.domain.refinement import refine
from fe_swarm.front import Front, inner
from fe_swarm.host.parallel import picklable


class Domain(Front[Partition]):
    """An arena: a mesh with named boundaries.

    Make one with `polygon`, `rectangle`, `box`, `disk`, `annulus`, `sphere`, `torus`, `read_mesh`
    or `from_dolfinx`, and not by calling this class.
    """

    def __init__(self, data: MeshData, comm: MPI.Comm | None = None) -> None:
        self._inner = Partition(data, MPI.COMM_WORLD if comm is None else comm)

    def __reduce__(self) -> tuple[Any, ...]:
        """The DOLFINx mesh is made anew when it is needed."""
        return Domain, (self._inner.data, picklable(self.comm))

    def __repr__(self) -> str:
        data, names = self._inner.data, self.boundaries
        ends = zip(data.points.min(axis=0), data.points.max(axis=0), strict=True)
        # Rounded to the arena's size, or a side at 0 may show as 1e-17.
        digits = 4 - math.floor(math.log10(data.diameter))
        extent = " × ".join(
            "[{:.7g}, {:.7g}]".format(*(round(end, digits) + 0.0 for end in pair)) for pair in ends
        )
        listed = ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
        kind = "a surface" if data.is_surface else f"{self.dim}D"
        return (
            f"<Domain: {kind}, {len(data.cells):,} {data.cell_type} cells in {extent}"
            f"{', periodic' * (data.merged is not None)}; boundaries: {listed or 'none named'}>"
        )

    @property
    def comm(self) -> MPI.Comm:
        """The MPI communicator whose ranks share the mesh."""
        return self._inner.comm

    @property
    def dim(self) -> int:
        """The number of coordinates: 2 in the plane, and 3 in a volume or on a surface."""
        return self._inner.dim

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names of the boundaries."""
        return tuple(self._inner.data.boundaries)

    @property
    def mesh(self) -> Any:
        """The DOLFINx mesh, with ghost cells and, if periodic, its sides joined."""
        return self._inner.mesh

    @property
    def dx(self) -> Any:
        """The UFL measure of the cells."""
        return ufl.Measure("dx", domain=self.mesh)

    def ds(self, name: str | int) -> Any:
        """The UFL measure of a named boundary, for integrals over it.

        Args:
            name: One of `boundaries`. A numbered boundary may be given as a number.
        """
        partition = self._inner
        facets, number = partition.facets(name), self.boundaries.index(partition.group(name))
        return partition.shared_measure([facets], number)(0)

    def refine(self, times: int = 1) -> "Domain":
        """The same arena with every edge halved.

        Args:
            times: How often to halve the edges.

        Returns:
            A new `Domain`, with the same names, periodic sides, barriers and curved boundaries.
        """
        return Domain(refine(self._inner.data, times), self.comm)

    def extrude(
        self, depth: float, *, layers: int | None = None, periodic: bool = False
    ) -> "Domain":
        """This plane arena of triangles, stretched along z into tetrahedra.

        Args:
            depth: The extent in z.
            layers: The number of layers of cells. By default they are as thick as a typical cell is
                wide. A periodic z needs at least 3.
            periodic: Whether to join the two ends.

        Returns:
            A new `Domain`. Its sides keep their names, and its ends are `front`, at z = 0, and
            `back`, at z = `depth`.
        """
        return Domain(extrude(self._inner.data, depth, layers, periodic), self.comm)

    def lift(self, height: Field, *, order: int = 2) -> "Domain":
        """This plane arena, raised to the surface z = height(x, y). See docs/surfaces.md.

        Args:
            height: A field of the plane, such as a function of `x` or a `Gridded`. It must be the
                same on periodic sides.
            order: 2 or 3 curves the cells. 1 leaves flat those that have straight sides.

        Returns:
            A new `Domain`, with the same names, periodic sides and barriers.
        """
        height = taken("the height", height)
        return Domain(lift(self._inner.data, height, order), self.comm)


def walled(domain: Domain, barriers: Array) -> Domain:
    """The domain with barriers. It has the same DOLFINx mesh, so their functions mix in forms."""
    old = inner(domain)
    data = old.data.with_barriers(barriers)
    if data is old.data:
        return domain
    domain = Domain(data, old.comm)
    new = inner(domain)
    new.mesh, new.cells, new.spaces, new.shared = old.mesh, old.cells, old.spaces, old.shared
    return domain
