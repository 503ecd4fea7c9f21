"""Writes a 2 by 1 rectangle in two pieces with ghost cells. Run it under `mpiexec -n 2`."""

import contextlib
from pathlib import Path

from fe_swarm.host.runtime import load_dolfinx

if __name__ == "__main__":
    load_dolfinx()
    import dolfinx
    from mpi4py import MPI

    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [4, 2])
    with (
        contextlib.chdir(Path(__file__).parent),
        dolfinx.io.VTKFile(mesh.comm, "bare-dolfinx.pvd", "w") as file,
    ):
        file.write_mesh(mesh)
