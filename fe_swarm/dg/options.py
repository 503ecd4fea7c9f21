"""The options that both DG levels take."""

from collections.abc import Callable

from fe_swarm.errors import InputError, RunError, require_choice, require_number, warn


def check_options(degree: int, cfl: float, dt: float | None, backend: str) -> None:
    require_number("degree", degree, at_least=0, at_most=3, integer=True)
    require_number("cfl, the share of the longest stable step,", cfl, above=0, at_most=1)
    require_number("dt", 1 if dt is None else dt, above=0)
    require_choice("backend", backend, ("auto", "fused", "ufl"))


def choose_backend[T](
    name: str, fused: Callable[[], T], assembled: Callable[[], T]
) -> tuple[str, T]:
    if name != "ufl":
        try:
            return "fused", fused()
        except RunError as error:
            if name == "fused":
                raise
            warn(f"using the slower ufl backend, because {error}")
    return "ufl", assembled()


def check_radius(radius: float | None, diameter: float) -> None:
    """A continuum expands the mean over the radius in its powers, which needs a small one."""
    if radius is not None:
        require_number("radius", radius, at_least=0)
        if radius > diameter:
            raise InputError(
                f"the radius {radius:g} exceeds the whole arena, which is {diameter:g} across; "
                "give it in the mesh's units"
            )
