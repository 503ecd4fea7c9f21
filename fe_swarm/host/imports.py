"""Import hooks that let the compiled libraries of DOLFINx and of other packages live together."""

import contextlib
import importlib
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from fe_swarm.errors import RunError

_WITH_HDF5 = ("h5py", "netCDF4", "tables")
"""Their wheels carry an HDF5, whose functions have the same names as those of DOLFINx's."""


def prepare_imports() -> None:
    """Make DOLFINx and those packages importable in any order, without loading any now."""
    sys.meta_path[:0] = [_WheelFirst(), _OwnHdf5()]


class _WheelFirst:
    """The binary wheel's DOLFINx loads only after `dolfinx_solver` has."""

    done = False

    def find_spec(self, name: str, *_: object) -> None:
        if name in ("dolfinx", "petsc4py") and not self.done:
            _require_one_dolfinx()
            self.done = True
            with contextlib.suppress(ModuleNotFoundError):
                importlib.import_module("dolfinx_solver")


def _require_one_dolfinx() -> None:
    wheel, prefix = find_spec("dolfinx_solver"), Path(sys.prefix)
    if wheel and wheel.origin and any(prefix.glob("conda-meta/fenics-dolfinx-*.json")):
        raise RunError(
            f"pip has overwritten the DOLFINx and the MPI of the conda environment {prefix} with "
            "the wheel dolfinx-solver-real. To recover, run\n"
            "  pip uninstall --yes dolfinx-solver-real mpich\n"
            "  conda install --force-reinstall -c conda-forge fenics-dolfinx petsc4py slepc4py "
            f"{'openmpi' if any(prefix.glob('conda-meta/openmpi-*.json')) else 'mpich'}\n"
            "or, if `make` made it, delete it and run `make` again. "
            "docs/installation.md says how to keep pip from doing this"
        )


class _OwnHdf5:
    """Binds a package to the HDF5 that it was built for, and not to the one already loaded."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, _: ModuleType | None = None
    ) -> ModuleSpec | None:
        package = name.partition(".")[0]
        spec = PathFinder.find_spec(name, path) if package in _WITH_HDF5 else None
        if spec is None or not isinstance(spec.loader, ExtensionFileLoader):
            return None
        # Conda's builds share DOLFINx's HDF5 and its MPI, which crashes if it is loaded so.
        site = Path(spec.loader.path).parents[name.count(".")]
        if not any((site / f"{own}.libs").is_dir() for own in (package, package.lower())):
            return None
        spec.loader = _DeepLoader(name, spec.loader.path)
        return spec


class _DeepLoader(ExtensionFileLoader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        flags = sys.getdlopenflags()
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
        try:
            return super().create_module(spec)
        finally:
            sys.setdlopenflags(flags)
