"""Turns forms, pointwise UFL and numba kernels into compiled code, and caches it."""
