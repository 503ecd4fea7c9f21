"""Run by .ci/wheel, in a plain virtual environment, with a result of the example `waves`."""

import sys

import fe_swarm as fs

result = fs.Result(sys.argv[1])
assert result.summary["ranks"] == 2
assert result.summary["versions"]["dolfinx"] == "0.11.0.post0"
assert abs(result.summary["mass"] / result.summary["mass_initial"] - 1) < 1e-12

# Diffusion finds PETSc's own functions behind petsc4py, however that was built.
start = fs.Initial(lambda x: 1 + (x[0] > 0.5), theta=0)
flow = fs.Macro(fs.rectangle(1, 1, h=0.25), fs.Repulsion(0.2, speed=0, mobility=2), start)
flow.run(1)
assert abs(flow.snapshot().diagnostics()["rho_max"] - 1.5) < 0.01

# Each of these brings an HDF5 of its own, and is loaded only after that of DOLFINx.
assert not {"h5py", "netCDF4"} & set(sys.modules)
data = fs.to_xarray(result.snapshot(), 10)
data.to_netcdf("flow.nc", engine="netcdf4")

import h5py  # noqa: E402

with h5py.File("flow.nc") as file:
    assert (file["rho"][()] == data["rho"].values).all()
print("the wheel works")
