"""DOLFINx functions that follow a run, and refuse to be written to."""

import zlib
from typing import Any, NoReturn

import dolfinx
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import ReadOnlyError

ADVICE = "make a new level, which can start from level.snapshot().as_initial()"


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


class _Values(dolfinx.la.Vector):
    @property
    def array(self) -> Array:
        return read_only(self._cpp_object.array)

    @property
    def petsc_vec(self) -> Any:
        """PETSc wraps only arrays that it may write to."""
        if "_writable" not in vars(self):
            self._writable = dolfinx.la.Vector(self._cpp_object)
        return self._writable.petsc_vec


class Reading(dolfinx.fem.Function):
    def __init__(self, space: Any, name: str) -> None:
        super().__init__(space, name=name)
        self._values = _Values(self._cpp_object.x)
        self._checksum = self._sum()

    @property
    def x(self) -> Any:
        return self._values

    def sub(self, i: int) -> Any:
        component = super().sub(i)
        component._x = _Values(self._cpp_object.x)  # noqa: SLF001  (DOLFINx's)
        return component

    def interpolate(self, *_: Any, **__: Any) -> NoReturn:
        raise self._refusal()

    interpolate_nonmatching = interpolate

    def show(self, nodal: Array) -> None:
        """Take new values on the owned cells."""
        dofmap, values = self.function_space.dofmap, self._cpp_object.x.array
        values.reshape(-1, dofmap.bs)[dofmap.list[: len(nodal)]] = np.atleast_3d(nodal)
        self.x.scatter_forward()
        self._checksum = self._sum()

    def require_untouched(self) -> None:
        """PETSc and compiled code can write to it all the same."""
        if self._checksum != (found := self._sum()):
            self._checksum = found
            raise self._refusal()

    def _sum(self) -> int:
        return zlib.crc32(self._cpp_object.x.array)

    def _refusal(self) -> ReadOnlyError:
        return ReadOnlyError(
            f"writing to a level's {self.name} cannot change the run; work on its .copy(), or "
            + ADVICE
        )
