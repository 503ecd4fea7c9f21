"""The work of `fe-swarm modes`."""

import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

import fe_swarm as fs
from fe_swarm.case.case import Case
from fe_swarm.host.parallel import on_root
from fe_swarm.output.writer import require_free
from fe_swarm.stability import Modes


def find(
    case: Path,
    changes: list[str],
    allow_geo: bool,
    near: float | None,
    count: int,
    tolerance: float,
    out: Path | None,
    overwrite: bool,
) -> Modes:
    checked = Case(case, changes, allow_geo, timeless=True)
    if out is not None:
        on_root(MPI.COMM_WORLD, lambda: require_free(out, overwrite, resumable=False))
    found = fs.modes(checked.level("macro"), near=near, count=count, tolerance=tolerance)
    if out is not None:
        found.save(out, overwrite=overwrite)
        figures = [fs.plot(mode) for mode in found]
        on_root(MPI.COMM_WORLD, lambda: _replace_figures(out, figures))
    return found


def _replace_figures(out: Path, figures: list[Any]) -> None:
    for old in out.glob("mode[0-9]*.png"):
        if old.stem[4:].isdigit():
            old.unlink()
    for number, figure in enumerate(figures, 1):
        figure.savefig(out / f"mode{number}.png")


def report(found: Modes, out: Path | None, as_json: bool) -> str:
    """Call it on every rank."""
    numbers = found.state.diagnostics()
    state = {name: numbers[name] for name in ("mass", "rho_min", "rho_max")}
    if as_json:
        listed = [{"growth": m.growth, "frequency": m.frequency, "error": m.error} for m in found]
        whole = {"modes": listed, "state": state | {"distance": found.distance}}
        return json.dumps(whole | ({"result": str(out)} if out else {}), indent=2)
    lines = [
        f"steady state: mass {state['mass']:.6g}, density {state['rho_min']:.4g} to "
        f"{state['rho_max']:.4g}, {found.distance:.1%} from the initial one"
    ]
    if len(found):
        growing = sum(mode.growth > 2 * mode.error for mode in found)
        lines += [repr(found), f"{growing or 'none'} of these grow by more than twice their error"]
    return "\n".join(lines + ([f"result: {out}"] if out else []))
