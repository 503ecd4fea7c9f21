"""Gives the fields of a snapshot as DOLFINx functions."""

from typing import Any

import dolfinx
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain import storage
from fe_swarm.domain.locate import locate_from_other_mesh
from fe_swarm.domain.partition import Partition
from fe_swarm.errors import InputError, require_choice
from fe_swarm.host.parallel import require_communicators, together
from fe_swarm.models.fields import just_inside
from fe_swarm.state.element import element, nodes
from fe_swarm.state.frame import Frame


def as_function(frame: Frame, name: str, partition: Partition) -> Any:
    """A field in the frame's degree: as it is on its own mesh, and interpolated on any other."""
    require_choice("the field", name, frame.fields)
    mesh, cells = partition.data, partition.owned
    if mesh.dim != frame.mesh.dim:
        raise InputError(f"the snapshot is {frame.mesh.dim}D, and the domain {mesh.dim}D")
    same = mesh is frame.mesh or storage.same(
        mesh.without_barriers(), frame.mesh.without_barriers()
    )
    at_hand = same and np.array_equal(frame.cells, cells)
    nodal: Array | None
    if all(frame.comm.allgather(at_hand)):
        nodal = frame.fields[name]
    else:
        frame = frame.gathered()
        nodal = frame.fields[name][cells] if same else None
    with together(partition.comm):
        require_communicators(8)
        if nodal is None:
            x = just_inside(mesh, cells, points := nodes(mesh.cell_type, frame.degree))
            values = frame.evaluate(*locate_from_other_mesh(frame.mesh, x, "the snapshot"))[name]
            nodal = values.reshape(len(cells), len(points), *values.shape[1:])
    space = partition.space(element(mesh.cell_type, frame.degree, nodal.shape[2:] or None))
    function = dolfinx.fem.Function(space, name=name)
    function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[: len(cells)]] = np.atleast_3d(
        nodal
    )
    function.x.scatter_forward()
    return function
