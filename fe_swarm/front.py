"""Public classes are thin fronts on internal objects, whose plain names any module may use."""


class Front[T]:
    _inner: T


def inner[T](front: Front[T]) -> T:
    """The object behind a public one. Public functions call this once, and pass that on."""
    return front._inner  # noqa: SLF001
