"""The tables of a case that say what the agents do and how they start, for one model or several."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from fe_swarm.case.building import build_fields, build_model, build_side
from fe_swarm.case.grids import Grids
from fe_swarm.case.tracked import measured_frame, tracked_start
from fe_swarm.domain import Domain
from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.models import Model
from fe_swarm.output import Result, folder
from fe_swarm.stability.mode import disturbed
from fe_swarm.state import Initial, Population
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.detail import Detail
from fe_swarm.state.frame import Frame
from fe_swarm.state.pooling import chosen
from fe_swarm.state.snapshot import as_snapshot
from fe_swarm.velocities import read_velocities


class Cast:
    """It builds the swarm of a case's checked `tables`. A plain [model] has the name ""."""

    def __init__(self, tables: Mapping[str, Any], grids: Grids, domain: Domain) -> None:
        self._tables, self._grids, self._domain = tables, grids, domain
        self._variables = "xyz"[: domain.dim]
        self._each: Mapping[str, Any] = tables.get("populations") or {"": tables}
        self.sources: dict[str, Frame] = {}
        """The earlier states that it starts from, by the folder of their copy in a result."""
        self._measured: dict[str, dict[str, Any]] = {}
        """The starts from velocities, as they read from a result's copy of their frame."""
        self.models: dict[str, Model] = {}
        for name, table in self._each.items():
            with within(name):
                self.models[name] = build_model(
                    table["model"],
                    self._variables,
                    grids,
                    names=tuple(filter(None, self._each)),
                    label=self._label(name),
                )

    def problem(self, resuming: Path | None) -> tuple[Any, Initial | None, Conditions]:
        """What a level takes after its domain."""
        sides = self._sides("", self._tables)
        if "" in self._each:
            return self.models[""], self._initial("", resuming), sides
        populations = {}
        for name, table in self._each.items():
            with within(name):
                weights = {key: table.get(key) for key in ("follows", "avoids")}
                start, own = self._initial(name, resuming), self._sides(name, table)
                populations[name] = Population(self.models[name], start, **weights, boundaries=own)
        return populations, None, sides

    def resolved(self) -> dict[str, Any]:
        """Its tables, with the starts that a result keeps a copy of taken from there."""
        each = {}
        for name, table in self._each.items():
            initial = self._measured.get(name, table["initial"])
            if _copy_of(name) in self.sources:  # the copy has any mode added
                kept = {k: v for k, v in initial.items() if k == "time" and "result" in initial}
                initial = {"result": _copy_of(name)} | kept
            each[name] = {**table, "initial": initial}
        return {"initial": each[""]["initial"]} if "" in each else {"populations": each}

    def _label(self, name: str) -> str:
        """It gives each of several populations random fields of its own."""
        return f"{name}." if name and len(self._each) > 1 else ""

    def _sides(self, name: str, table: Mapping[str, Any]) -> Conditions:
        return {
            key: build_side(key, side, self._variables, self._grids, self._label(name))
            for key, side in table.get("boundary", {}).items()
        }

    def _initial(self, name: str, resuming: Path | None) -> Initial:
        table = self._each[name].get("initial", {})
        if "velocities" in table:
            return self._from_velocities(name, table)
        if not {"result", "tracks"} & set(table):
            label = self._label(name)
            return Initial(**build_fields("initial", table, self._variables, self._grids, label))
        earlier = self._grids.beside(table["result" if "result" in table else "tracks"])
        if resuming and not earlier.exists() and (resuming / _copy_of(name)).exists():
            earlier, table = resuming / _copy_of(name), {}  # that copy has any mode added
        if "tracks" in table:
            source = tracked_start(earlier, table, inner(self._domain).data)
        else:
            source = inner(Result(earlier).snapshot(table.get("time")))
        if wanted := table.get("population") or (name if source.populations else ""):
            source = source.populations[chosen(wanted, source.populations, str(earlier))]
        if "mode" in table:
            size, phase = table.get("amplitude", 0.01), table.get("phase", 0.0)
            source = disturbed(source, f"mode{table['mode']}_", size, phase)
        elif {"amplitude", "phase"} & set(table):
            raise InputError("initial.amplitude and initial.phase need an initial.mode")
        # Read now, since this run may be about to overwrite that folder.
        source = self.sources[_copy_of(name)] = replace(source, detail=Detail(source.detail()))
        return as_snapshot(source).as_initial()

    def _from_velocities(self, name: str, table: Mapping[str, Any]) -> Initial:
        columns = measured_frame(self._grids.beside(table["velocities"]), table)
        given = {key: table[key] for key in ("rho", "order") if key in table}
        copy = self._grids.attach("velocities", columns)
        self._measured[name] = {"velocities": copy, "mask_zeros": False} | given
        fields = build_fields("initial", given, self._variables, self._grids, self._label(name))
        return read_velocities(columns, mask_zeros=False).as_initial(**fields)


def _copy_of(name: str) -> str:
    return f"{folder.INITIAL}/{name}".removesuffix("/")


@contextmanager
def within(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"[populations.{name}] {error}" if name else str(error)) from None
