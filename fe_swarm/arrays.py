"""Type aliases."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

type Array = NDArray[Any]
type Expr = Any
"""A UFL expression."""
type Field = float | Callable[..., Any]
"""A number, a DOLFINx function, a UFL expression, gridded data, or a Python function of points `x`
of shape (dim, n) and, where allowed, of the time `t`."""
