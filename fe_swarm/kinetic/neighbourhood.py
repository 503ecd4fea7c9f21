"""The current that agents see within their radius."""

import ufl

from fe_swarm.arrays import Array
from fe_swarm.cg.assembly import Cells
from fe_swarm.cg.implicit import Forms, Implicit
from fe_swarm.cg.means import NodalMeans
from fe_swarm.cg.spaces import continuous_spaces, degree_beside
from fe_swarm.cg.sparse import Pattern
from fe_swarm.dg.space import Space
from fe_swarm.host.petsc_options import SolverOptions
from fe_swarm.state.element import basis


class Neighbourhood:
    """The mean of j over a disc is j + (R²/8)Δj + O(R⁴), and so is J with J − (R²/8)ΔJ = j.

    Like that mean, J is bounded however rough j is, and knows nothing beyond a boundary.
    """

    def __init__(self, space: Space, radius: float, options: SolverOptions) -> None:
        degree, mesh = degree_beside(space.partition, space.degree), space.partition.mesh
        vectors = continuous_spaces(space.partition, degree)[1]
        self._j = space.function(2)
        a, w = ufl.TrialFunction(vectors), ufl.TestFunction(vectors)
        dx = ufl.dx(domain=mesh, degree=max(degree, space.degree) + degree + space.mesh.distortion)
        forms = Forms(
            ufl.dot(a, w) * dx,
            ufl.inner(ufl.grad(a), ufl.grad(w)) * dx,
            ufl.dot(self._j, w) * dx,
        )
        pattern = Pattern(Cells(space, vectors.dofmap.list), vectors.dofmap)
        self._smoother = Implicit("neighbourhood", pattern, forms, options)
        self._area, self._narrowest = radius**2 / 8, space.narrowest / degree
        self._means = NodalMeans(space, vectors)
        self._dofs = vectors.dofmap.list[: len(space.cells)]
        self._at_nodes = basis(space.mesh.cell_type, degree, space.reference.nodes)

    def excess(self, j: Array, turns: float, t: float) -> Array:
        """J − j at the nodes, once j has followed J for `turns` relaxation times.

        That makes the step implicit, so it is stable however long. Only the continuous part of j
        is smoothed, so that the excess vanishes with the radius.
        """
        Space.view(self._j)[: len(j)] = j
        area = self._area * (1 + turns)
        self._smoother.prepare(area / self._narrowest**2)
        before = self._smoother.project(self._means(j), t)
        excess = self._smoother.change(before, area, t) / (1 + turns)
        return self._at_nodes @ excess[self._dofs]
