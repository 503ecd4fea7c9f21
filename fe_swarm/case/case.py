"""A checked case, and the domain, model, level and output that it describes."""

import inspect
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import fe_swarm
from fe_swarm.analysis import Check, mass_flux, mass_in
from fe_swarm.analysis.checking import Measure, checked
from fe_swarm.case import schema
from fe_swarm.case.expressions import field
from fe_swarm.case.grids import Grids
from fe_swarm.case.meshes import MeshSource
from fe_swarm.case.parameters import Parameters
from fe_swarm.case.populations import Cast, within
from fe_swarm.case.reading import read_tables
from fe_swarm.domain import Domain
from fe_swarm.errors import InputError, require_choice, require_number, suggestion, warn
from fe_swarm.front import inner
from fe_swarm.host.parallel import on_root
from fe_swarm.output import Save, folder
from fe_swarm.run.level import Level
from fe_swarm.run.loop import require_schedule
from fe_swarm.run.solver import Solver
from fe_swarm.state.levels import LEVELS


class Case:
    """A `timeless` one need have no [time]."""

    def __init__(
        self,
        path: Path,
        changes: Iterable[str] = (),
        allow_geo: bool = False,
        timeless: bool = False,
    ) -> None:
        self.path, self._allow_geo = path, allow_geo
        tables, self._grids, self._parameters = opened(path, changes)
        with _blame(self.path), self._parameters.in_formulas():
            self.tables = schema.validate({"time": {"end": 0}} | tables if timeless else tables)
            end, output = self.tables["time"]["end"], self.tables["output"]
            require_number("time.end", end, at_least=0)
            require_number("time.steady", self.tables["time"].get("steady", 1), above=0)
            require_schedule("output.every", output.get("every"), end)
            require_number("output.checkpoint_minutes", output["checkpoint_minutes"], above=0)
            require_number("output.average_from", output.get("average_from", 0), at_least=0)
        with _blame(path, "[mesh] "):
            self._mesh = MeshSource(self.tables["mesh"], self._grids, self._parameters)

    def run(self, name: str, out: Path, *, resume: bool, overwrite: bool, progress: bool) -> None:
        output = dict(self.tables["output"])
        average_from = output.pop("average_from", None)
        save = Save(out, **output, resume=resume, overwrite=overwrite)
        writer = inner(save)
        on_root(MPI.COMM_WORLD, writer.check)
        level = self.level(name, out if resume else None)
        writer.case, writer.sources = self._resolved(inner(level)), self._cast.sources
        writer.mesh_source = self._mesh.fingerprint
        writer.attachments, time = self._grids.files, self.tables["time"]
        level.run(
            time["end"],
            [save],
            progress=progress,
            average_from=average_from,
            steady=time.get("steady"),
        )

    def check(
        self,
        name: str,
        tolerance: float,
        average: bool,
        fluxes: Iterable[str],
        regions: Iterable[str],
        progress: bool,
    ) -> Check:
        """Measure the flux through each named boundary, and the mass in each region."""
        average_from = self.tables["output"].get("average_from") if average else None
        if average and average_from is None:
            raise InputError(f"{self.path}: --average needs average_from under [output]")
        require_choice("the level", name, schema.LEVELS)
        LEVELS[name].require_continuum()
        level = self.level(name)
        measures: dict[str, Measure] = {
            f"flux through {side}": partial(mass_flux, through=side) for side in fluxes
        }
        for text in regions:
            with _blame("--mass"), self._parameters.in_formulas():
                region = field(text, "xyz"[: level.domain.dim])
            measures[f"mass where {text}"] = partial(mass_in, region=region)
        end = self.tables["time"]["end"]
        return checked(level, end, tolerance, average_from, progress, measures)

    def level(self, name: str, resuming: Path | None = None) -> Level:
        require_choice("the level", name, schema.LEVELS)
        kind, options = getattr(fe_swarm, name.capitalize()), self.tables.get(name, {})
        with _blame(self.path, "[mesh] "):
            domain = self._mesh.domain(self.path.parent, resuming, self._allow_geo)
        with _blame(self.path), self._parameters.in_formulas():
            self._cast = Cast(self.tables, self._grids, domain)
            for population, model in self._cast.models.items() if LEVELS[name].follows else ():
                with within(population):  # a missing level is better news than its missing keys
                    LEVELS[name].behaviour_of(model)
            for key, parameter in inspect.signature(kind).parameters.items():
                required = (
                    parameter.kind is parameter.KEYWORD_ONLY
                    and parameter.default is parameter.empty
                )
                if required and key not in options:
                    raise InputError(f"{name}.{key} is missing; add it under [{name}]")
            return kind(domain, *self._cast.problem(resuming), **options)

    def _resolved(self, solver: Solver) -> dict[str, Any]:
        """The case with every default, in a form that runs from inside the result folder."""
        settings = {key: value for key, value in solver.settings().items() if value is not None}
        tables = self.tables | {solver.kind.name: self.tables.get(solver.kind.name, {}) | settings}
        tables["mesh"] = self._mesh.stored_table()
        tables |= self._cast.resolved()
        used = self._parameters.used_in(tables)  # the others have become plain numbers
        return self._grids.with_copies(({"parameters": used} if used else {}) | tables)


def opened(path: Path, changes: Iterable[str]) -> tuple[dict[str, Any], Grids, Parameters]:
    """A case's tables as they are written, the reader of its grids, and its parameters."""
    changes = list(changes)
    tables = on_root(MPI.COMM_WORLD, lambda: read_tables(path, changes))
    grids = Grids(partial(_beside, path))
    targets = [change.partition("=")[0].strip().lower() for change in changes]
    with _blame(path):
        parameters = Parameters(tables, grids)
        for name in parameters.unused_in(tables):
            if f"parameters.{name}" in targets:
                known = parameters.used_in(tables)
                hint = f"; {suggestion(name, known)}" if known else ""
                raise InputError(f"--set gives parameters.{name}, which no formula uses{hint}")
            warn(f"{path}: no formula uses parameters.{name}")
    is_stored = path.name == folder.CASE and path.with_name(folder.RUN).exists()
    if is_stored and any(target.startswith("parameters.") for target in targets):
        warn(
            "in a result's own case, a parameter changes only the formulas; numbers that were "
            "computed from it stay as they were. To change those too, use the original case"
        )
    return tables, grids, parameters


def read_domain(path: Path, changes: Iterable[str], allow_geo: bool) -> Domain:
    """The arena of a case, which needs no table but [mesh]."""
    tables, grids, parameters = opened(path, changes)
    with _blame(path), parameters.in_formulas():
        table = schema.validate_mesh(tables)
    with _blame(path, "[mesh] "):
        source = MeshSource(table, grids, parameters)
        return source.domain(path.parent, None, allow_geo)


def read_for_data(
    path: Path, changes: Iterable[str], key: str, files: list[Path]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The case's [initial], if its `key` names one of these files; and its [output]."""
    tables, _, parameters = opened(path, changes)
    with _blame(path), parameters.in_formulas():
        schema.validate_mesh(tables)
        output, initial = schema.check("output", schema.Output, tables.get("output", {})), {}
        each = [tables, *tables.get("populations", {}).values()]
        starts = (table.get("initial") for table in each if isinstance(table, dict))
        if filmed := [start for start in starts if isinstance(start, dict) and key in start]:
            initial = schema.check("initial", schema.STARTS[key], filmed[0])
        own = _beside(path, initial[key]).resolve() if initial else None
        same = own and any(
            own in (file, file.parent) or file.match(str(own)) for file in map(Path.resolve, files)
        )
    return initial if same else {}, output


@contextmanager
def _blame(case: Path | str, table: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{case}: {table}{error}") from None


def _beside(case: Path, name: str) -> Path:
    """A path as the case's author wrote it, perhaps on another system."""
    if "\ufffd" in name or "\0" in name:
        raise InputError(
            f"the path {name!r} has letters that cannot be read; save the case as UTF-8"
        )
    path = case.parent
    try:
        for part in Path(name.replace("\\", "/")).expanduser().parts:
            # An accent can be one character or two, and systems differ in which they store.
            spellings = [path / unicodedata.normalize(form, part) for form in ("NFC", "NFD")]
            path = next(
                (other for other in (path / part, *spellings) if other.exists()), path / part
            )
    except (OSError, RuntimeError) as error:
        raise InputError(f"the path '{name}' cannot be used ({error})") from None
    return path
