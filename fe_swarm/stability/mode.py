"""Modes as users see them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, overload

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_number
from fe_swarm.front import Front, inner
from fe_swarm.output.alone import StoredState, write_states
from fe_swarm.state import Initial, Snapshot
from fe_swarm.state.frame import Frame, unit
from fe_swarm.state.snapshot import as_snapshot

PARTS = ("rho_real", "rho_imag", "omega_real", "omega_imag")


@dataclass(frozen=True, eq=False)
class Mode(Front[Frame]):
    """A disturbance of a steady state: the real part of (δρ, δΩ) exp((growth + i frequency) t).

    Its shape is scaled so that the greatest of |δρ|/ρ and |δΩ| is 1. Under MPI, call its methods on
    every rank.

    Attributes:
        growth: The rate at which it grows, in 1/time. It is negative for a mode that decays.
        frequency: Its angular frequency, in radians/time.
        error: An estimate of how far the mesh moves those two numbers.
    """

    growth: float
    frequency: float
    error: float
    _inner: Frame = field(repr=False)
    """The steady state, with the mode's `PARTS` as further fields."""

    def __repr__(self) -> str:
        rates = f"growth {self.growth:.6g}, frequency {self.frequency:.7g}"
        return f"<Mode: {rates}, error {self.error:.1g}>"

    def sample(self, points: Any) -> dict[str, Array]:
        """The mode's shape at some points.

        Args:
            points: Positions, of shape (n, dim).

        Returns:
            A dictionary of complex arrays, with δρ as `rho` and δΩ as `omega`.
        """
        found = self._inner.sample(points)
        return {
            name: found[f"{name}_real"] + 1j * found[f"{name}_imag"] for name in ("rho", "omega")
        }

    def as_initial(self, amplitude: float, phase: float = 0.0) -> Initial:
        """The steady state with this mode added, as the `Initial` of a run at any level.

        Args:
            amplitude: The factor on the mode's shape. It is above −1, and at most 1.
            phase: The phase of the oscillation to start at, in radians.
        """
        return as_snapshot(disturbed(self._inner, "", amplitude, phase)).as_initial()


@dataclass(frozen=True, eq=False, repr=False)
class Modes(Sequence[Mode]):
    """A sequence of `Mode`, with the steady state that they belong to. `modes` returns one.

    Attributes:
        state: The steady state, as a `Snapshot`.
        distance: The relative L1 distance in density from the level's state to the steady one.
    """

    state: Snapshot
    distance: float
    _modes: tuple[Mode, ...]

    def __len__(self) -> int:
        return len(self._modes)

    @overload
    def __getitem__(self, index: int) -> Mode: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Mode]: ...
    def __getitem__(self, index: int | slice) -> Mode | Sequence[Mode]:
        return self._modes[index]

    def __repr__(self) -> str:
        rows = [f"mode{'growth':>14}{'frequency':>14}{'error':>10}"]
        for number, mode in enumerate(self, 1):
            rows.append(f"{number:4}{mode.growth:14.6g}{mode.frequency:14.7g}{mode.error:10.1g}")
        return "\n".join(rows)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a result folder with the steady state, and the modes as its further fields.

        They are called `mode1_rho_real`, `mode1_rho_imag`, `mode1_omega_real` and so on.

        Args:
            path: The folder.
            overwrite: Whether to replace a result that is already there.
        """
        state, fields, listed = inner(self.state), dict[str, Array](), []
        for number, mode in enumerate(self, 1):
            fields |= {f"mode{number}_{part}": inner(mode).fields[part] for part in PARTS}
            listed.append({"growth": mode.growth, "frequency": mode.frequency, "error": mode.error})
        whole = replace(state, fields={**state.fields, **fields})
        write_states(Path(path), [StoredState(whole, {"modes": listed}, {}, None)], overwrite)


def disturbed(frame: Frame, prefix: str, amplitude: float, phase: float = 0.0) -> Frame:
    """The state with the mode whose fields have this prefix. It has no flux, and is for starts."""
    require_number("amplitude", amplitude, above=-1)
    require_number("amplitude", amplitude, at_most=1)
    require_number("phase", phase)
    fields = frame.fields
    if f"{prefix}rho_real" not in fields:
        count = sum(name.endswith("_rho_real") for name in fields)
        raise InputError(
            f"the result holds {count or 'no'} modes, numbered from 1; see fe-swarm modes --out"
        )
    rho, turn = (
        np.cos(phase) * fields[f"{prefix}{name}_real"]
        - np.sin(phase) * fields[f"{prefix}{name}_imag"]
        for name in ("rho", "omega")
    )
    omega, coherence = fields["omega"], fields["coherence"]
    changed = {
        "rho": fields["rho"] + amplitude * rho,
        "omega": unit(coherence[..., None] * omega + amplitude * turn),
        "coherence": coherence + amplitude * np.sum(omega * turn, axis=2),
    }
    return replace(frame, fields=changed)
