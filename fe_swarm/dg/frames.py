"""The frames of `domain/tangents.py` in UFL, and what forms need of them on a surface."""

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.dg.space import Space
from fe_swarm.domain import tangents


class Frames:
    """Vectors have their components in these frames. Off a surface, they are the axes of space.

    A list of `vectors` has the places at which those start, among the components of a field.
    """

    def __init__(self, space: Space) -> None:
        mesh, self._axes = space.partition.mesh, None
        self.n = ufl.FacetNormal(mesh)
        if space.mesh.is_surface:
            lead = Space(space.partition, 0).holding(tangents.leading(space.mesh, space.cells))
            jacobian = ufl.Jacobian(mesh)
            normal = _unit(ufl.cross(jacobian[:, 0], jacobian[:, 1]))
            second = _unit(ufl.cross(normal, lead))
            self._axes = ufl.as_tensor([ufl.cross(second, normal), second])
            self.n = self._axes * self.n

    def grad(self, field: Expr, vectors: list[int]) -> Expr:
        """The covariant derivative, with a row for each component."""
        if self._axes is None:
            return ufl.grad(field)
        first, second = self._axes[0, :], self._axes[1, :]
        twist = self._axes * ufl.dot(second, ufl.grad(first))
        rows = [self._axes * ufl.grad(part) for part in field]
        for i in vectors:
            rows[i : i + 2] = rows[i] - twist * field[i + 1], rows[i + 1] + twist * field[i]
        return ufl.as_tensor(rows)

    def unfolded(self, field: Expr, vectors: list[int]) -> Expr:
        """A field on the side "-" of a facet, with its vectors unfolded into the side "+"."""
        if self._axes is None:
            return field("-")
        parts, ours, theirs = [part("-") for part in field], self.n("+"), -self.n("-")
        for i in vectors:
            vector = ufl.as_vector(parts[i : i + 2])
            across, along = ufl.dot(vector, theirs), ufl.dot(vector, ufl.perp(theirs))
            parts[i : i + 2] = across * ours + along * ufl.perp(ours)
        return ufl.as_vector(parts)


def _unit(vector: Expr) -> Expr:
    return vector / ufl.sqrt(ufl.dot(vector, vector))
