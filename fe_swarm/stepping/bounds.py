"""The bounds on a system's speeds and rates, which set the time step."""

import math
from collections.abc import Iterable

import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.pointwise import Program
from fe_swarm.dg.discretisation import Densities, Discretisation
from fe_swarm.equations.programs import Programs, constants
from fe_swarm.equations.system import System
from fe_swarm.equations.variables import State, unknowns_of, vector_of, with_vector


def _speed(system: System, q: State) -> Expr:
    """For waves that are carried along, or spread alike in all directions, this bounds them all."""
    axes = ufl.unit_vectors(unknowns_of(q).dim)
    return ufl.sqrt(sum(system.wave_speed(q, axis) ** 2 for axis in axes))


def _rate(system: System, q: State) -> Expr:
    """The size of the source's Jacobian matrix."""
    vector = ufl.variable(vector_of(q))
    slopes = ufl.diff(unknowns_of(q).join(system.source(with_vector(q, vector))), vector)
    return ufl.sqrt(ufl.inner(slopes, slopes))


class Bounds:
    """The greatest values at the nodes, those of the fixed boundaries too.

    A subclass may know a quicker way. Each answer is the same on all ranks.
    """

    def __init__(self, system: System, scheme: Discretisation) -> None:
        self._scheme, self._k = scheme, constants(system)
        self._lower = Programs(system, scheme.space.mesh.cell_dim)

    def wave_speed(self, qs: Iterable[Array], densities: Densities, t: float) -> float:
        return self._greatest(self._lower(_speed, State), qs, t)

    def source_rate(self, qs: Iterable[Array], t: float) -> float:
        """The rate at which the system's source changes the state."""
        return self._greatest(self._lower(_rate, State), qs, t)

    def ceiling(self, densest: float) -> float:
        """The density at which the system's range ends, if that is near."""
        return math.inf

    def _greatest(self, program: Program, qs: Iterable[Array], t: float) -> float:
        scheme, outside, found = self._scheme, self._scheme.outside, 0.0
        for q in qs:
            inside = scheme.with_given(q, t)
            beyond = inside[outside.facets[:, :1], outside.nodes]
            beyond[..., : scheme.unknowns.size] = outside.values
            for states in (inside, beyond):
                values = np.nan_to_num(program(self._k, states.T), nan=math.inf, posinf=math.inf)
                found = max(found, values.max(initial=0))
        return scheme.space.comm.allreduce(float(found), MPI.MAX)
