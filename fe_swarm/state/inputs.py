"""The DOLFINx functions and constants that a run reads, and a user may change between steps."""

from typing import Any

from mpi4py import MPI

from fe_swarm.domain.fields import UflField, taken, ufl_parts


class Inputs:
    def __init__(self, comm: MPI.Comm) -> None:
        self.comm = comm
        self._fields: list[UflField] = []
        self.version = 0
        """Counts the changes, alike on every rank."""

    def take(self, name: str, field: Any) -> Any:
        """Do what `taken` does, for a field that is to be kept up to date."""
        field = taken(name, field)
        self._fields += [part for part in ufl_parts(field) if part.can_change]
        return field

    def read(self) -> None:
        if self._fields:
            changes = sum(field.read() for field in self._fields)
            self.version += self.comm.allreduce(changes) > 0


def can_change(field: Any) -> bool:
    """Whether the user can change a field that was taken."""
    return any(part.can_change for part in ufl_parts(field))
