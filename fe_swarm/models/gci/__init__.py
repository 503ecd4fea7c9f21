"""Generalized collision invariants, as CG forms solved with PETSc."""

from fe_swarm.models.gci.invariant import GCI

__all__ = ["GCI"]
