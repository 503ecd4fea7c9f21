"""Checks that anchoring walls can hold the directions that they are given."""

import numpy as np

from fe_swarm.dg.space import Space
from fe_swarm.errors import InputError, position, warn
from fe_swarm.host.parallel import together
from fe_swarm.models import Coefficients
from fe_swarm.state.boundaries import AnchoringWall, Boundaries


def check_anchors(space: Space, boundaries: Boundaries, c: Coefficients) -> None:
    if not boundaries.anchors:
        return
    if not c.viscosity:
        raise InputError(
            f"boundary '{boundaries.anchors[0].name}' is an anchor, which acts through viscosity; "
            "give the model a k0, or the level an epsilon and a radius"
        )
    with together(space.comm):
        for anchor in boundaries.anchors:
            _check(space, anchor, c)


def _check(space: Space, anchor: AnchoringWall, c: Coefficients) -> None:
    x = space.mesh.centres(anchor.facets)
    normals = space.mesh.facet_quadrature(0, anchor.facets)[1][:, 0]
    omega = anchor.evaluate(x.T, 0.0).omega
    across = np.abs(np.sum(omega.T * normals, axis=1)) / np.linalg.norm(normals, axis=1)
    if anchor.frame == "along":
        lost = (across > 1 - 1e-9) | ~omega.any(axis=0)
        if lost.any():
            raise InputError(
                f"boundary '{anchor.name}': the initial direction has no sense along the wall at "
                f"{position(x[lost.argmax()])}; give the anchor an angle, theta or omega"
            )
        return
    across = np.abs(omega[1]) if anchor.frame == "wall" else across
    if across.max() > 0.05 and not c.diffusion and space.comm.rank == 0:
        warn(
            f"boundary '{anchor.name}' turns the swarm across a wall that it cannot pass. Without "
            "repulsion, it then piles up there or leaves a vacuum, as thinly as the mesh allows; "
            "give the model a mobility, or check the answer on a finer mesh"
        )
