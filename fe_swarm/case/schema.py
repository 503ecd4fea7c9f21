"""The tables and keys of a case file. Ranges are checked by the objects that take the values."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    create_model,
)

from fe_swarm.case.expressions import Expression
from fe_swarm.errors import InputError, require_choice, suggestion
from fe_swarm.host.petsc_options import PREFIXES
from fe_swarm.models import KINDS, Model
from fe_swarm.state.pooling import chosen
from fe_swarm.state.population import require_name


def _number(value: Any) -> Any:
    """A formula such as "pi / 6" may stand for a number."""
    return float(Expression(value, ())()) if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    value = _number(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _formula(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("must be a number, or a formula in quotes")
    return value if isinstance(value, str) else float(value)


def _field(value: Any) -> Any:
    if not isinstance(value, dict):
        return _formula(value)
    if set(value) != {"grid"} or not isinstance(value["grid"], str):
        raise ValueError('gridded data are given as { grid = "FILE" }')
    return value


def _spin(value: Any) -> Any:
    """A constant formula becomes its number, which is how results have always stored it."""
    is_constant = isinstance(value, str) and not Expression(value, "xyzt").variables
    return _number(value) if is_constant else _field(value)


def _goal(value: Any) -> Any:
    """The model checks the rest."""
    if isinstance(value, dict) and "strength" in value:
        return value | {"strength": _number(value["strength"])}
    return value


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_whole)]
Word = Annotated[str, BeforeValidator(lambda v: v.strip().lower() if isinstance(v, str) else v)]
Field = Annotated[Any, PlainValidator(_field)]


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


def _letters(value: Any) -> Any:
    return list(value) if isinstance(value, str) else value


class Mesh(Schema):
    refine: Whole | None = None
    depth: Number | None = None
    layers: Whole | None = None
    height: Field = None


class Periodic(Mesh):
    periodic: Annotated[list[Word], BeforeValidator(_letters)] | None = None


class File(Periodic):
    file: str
    facets: str | None = None
    surface: bool | None = None
    h: Number | None = None


class GridTable(Periodic):
    shape: Word
    size: list[Number]
    h: Number
    cell: Word | None = None
    order: Whole | None = None


class Round(Periodic):
    shape: Word
    h: Number
    cell: Word = "triangle"
    order: Whole = 2


class Disk(Round):
    radius: Number


class Annulus(Round):
    radii: list[Number]


class Closed(Schema):
    shape: Word
    h: Number
    order: Whole = 2
    refine: Whole | None = None


class Sphere(Closed):
    radius: Number


class Torus(Closed):
    radii: list[Number]


_NUMERIC = ("points", "through", "centre", "center", "radius")


def _coordinates(value: Any) -> Any:
    """The value, with numbers for the formulas among points and radii.

    `fs.polygon` checks the rest.
    """
    if isinstance(value, dict):
        return {key: _coordinates(item) if key in _NUMERIC else item for key, item in value.items()}
    return list(map(_coordinates, value)) if isinstance(value, list) else _number(value)


def _sizes(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _formula(size) for name, size in value.items()}
    return _formula(value)


Coordinates = Annotated[Any, PlainValidator(_coordinates)]


class Polygon(Mesh):
    shape: Word
    points: Coordinates = None
    wkt: str | None = None
    geojson: str | None = None
    file: str | None = None
    centre: Coordinates = None
    center: Coordinates = None
    radius: Number | None = None
    sides: Any = None
    holes: Coordinates = None
    barriers: Coordinates = None
    h: Annotated[Any, PlainValidator(_sizes)]
    periodic: Annotated[list[Any], BeforeValidator(_letters)] | None = None
    arcs: bool | None = None
    snap: Number | None = None
    scale: Number | None = None
    plan_layers: str | list[str] | None = None
    cell: Word | None = None
    order: Whole | None = None


SHAPES: dict[str, type[Schema]] = {
    "rectangle": GridTable,
    "box": GridTable,
    "disk": Disk,
    "annulus": Annulus,
    "polygon": Polygon,
    "sphere": Sphere,
    "torus": Torus,
}


class StateTable(Schema):
    rho: Field = None
    theta: Field = None
    omega: list[Field] | None = None
    order: Field = None


class EarlierTable(Schema):
    result: str
    population: Word | None = None
    time: Number | None = None
    mode: Whole | None = None
    amplitude: Number | None = None
    phase: Number | None = None


class Filmed(Schema):
    time: Number | None = None
    fps: Number | None = None
    scale: Number | None = None
    origin: list[Number] | None = None
    flip_y: bool | None = None
    columns: str | list[str] | None = None
    decimal: str | None = None


class Tracked(Filmed):
    tracks: str
    population: Word | None = None
    frame: Whole | None = None
    part: str | None = None
    dim: Whole | None = None
    window: Whole | None = None
    mass: Number | None = None


class Measured(Filmed):
    velocities: str
    rho: Field = None
    order: Field = None
    per_frame: bool | None = None
    mask_zeros: bool | None = None


STARTS: dict[str, type[Schema]] = {
    "result": EarlierTable,
    "tracks": Tracked,
    "velocities": Measured,
}
"""The kinds of [initial] that name a file, by that key."""


class Boundary(StateTable):
    kind: Word
    angle: Field = None


class PopulationTable(Schema):
    model: dict[str, Any]
    initial: dict[str, Any] | None = None
    follows: dict[str, Number] | None = None
    avoids: dict[str, Number] | None = None
    boundary: dict[str, Any] | None = None


class Time(Schema):
    end: Number
    steady: Number | None = None


class Output(Schema):
    every: Number | None = None
    average_from: Number | None = None
    particles: bool = False
    checkpoint_minutes: Number = 10.0


_SOLVER_KEY = re.compile(rf"-?({'|'.join(PREFIXES)})?(ksp|pc|sub|mg|mat)_\w+", re.ASCII)
_WRITES_OR_RUNS = re.compile(
    "python|view|monitor|file|dump|log|save|ooc|reason|draw|plot|print|output|write|dir$|path"
)
# Options under mat_ go to other libraries, often by number, so only known ones pass. MUMPS's
# ICNTL 1 to 4 print to Fortran units, which are files, and 22 keeps its factors on the disk.
_PLAIN_MATRIX_KEY = re.compile(
    r"(solver_type|ordering_type|solve_on_host|factor_\w+|coarsen_\w+|mumps_cntl_\d+"
    r"|mumps_icntl_(6|7|8|10|1[2-4]|18|2[034589]|3[3-8]|48|58)|mumps_use_omp_threads"
    r"|superlu(_dist)?_(equil|[rc]|(row|col)perm|replacetinypivot|iterrefine|fact))$"
)


def _petsc(options: Any) -> Any:
    """PETSc can run code and write files, and a case file is only data."""
    for key, value in options.items() if isinstance(options, dict) else ():
        word, (_, _, matrix_key) = str(value).lower(), key.partition("mat_")
        if (
            not _SOLVER_KEY.fullmatch(key)
            or not re.fullmatch(r"[\w.,+-]*", word)
            or any(_WRITES_OR_RUNS.search(text) for text in (key, word))
            or (matrix_key and not _PLAIN_MATRIX_KEY.match(matrix_key))
        ):
            raise ValueError(f"'{key}' is not a plain solver setting; give it from Python")
    return options


PetscOptions = Annotated[dict[str, Any], BeforeValidator(_petsc)]


class Stepping(Schema):
    degree: Whole | None = None
    cfl: Number | None = None
    dt: Number | None = None
    backend: Word | None = None
    petsc: PetscOptions | None = None


class MacroTable(Stepping):
    flux: Word | None = None
    limiter: bool | None = None
    eta: Number | None = None
    epsilon: Number | None = None
    radius: Number | None = None
    runs: Whole | None = None
    perturbation: Number | None = None
    seed: Whole | None = None


class KineticTable(Stepping):
    epsilon: Number | None = None
    radius: Number | None = None
    directions: Whole | None = None


class ParticlesTable(Schema):
    count: Whole | None = None
    epsilon: Number | None = None
    radius: Number | None = None
    repulsion_radius: Number | None = None
    dt: Number | None = None
    runs: Whole | None = None
    seed: Whole | None = None
    petsc: PetscOptions | None = None


LEVELS: dict[str, type[Schema]] = {
    "macro": MacroTable,
    "kinetic": KineticTable,
    "particles": ParticlesTable,
}
TABLES = (
    "parameters",
    "mesh",
    "model",
    "initial",
    "populations",
    "boundary",
    "time",
    "output",
    *LEVELS,
)


def model_table(kind: type[Model]) -> type[Schema]:
    """A model's keys are the fields of its dataclass."""
    special = {"law": Word, "potential": Field, "steering": list[Field], "source": Field}
    special |= {"alignment": Word, "spin": Annotated[Any, PlainValidator(_spin)]}
    special["toward"] = Annotated[Any, PlainValidator(_goal)]
    keys: dict[str, Any] = {
        f.name.rstrip("_"): (
            special.get(f.name, Field if "variables" in f.metadata else Number),
            ... if f.default is dataclasses.MISSING else f.metadata.get("text", f.default),
        )
        for f in dataclasses.fields(kind)
    }
    return create_model(kind.__name__, __base__=Schema, kind=(Word, ...), **keys)


def _require_tables(tables: Mapping[str, Any], required: Iterable[str]) -> None:
    for name, table in tables.items():
        if name not in TABLES:
            raise InputError(f"there is no table [{name}]; {suggestion(name, TABLES)}")
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a table, written as [{name}] with its keys below")
    for name in required:
        if name not in tables:
            raise InputError(
                f"the table [{name}] is missing; `fe-swarm example mill` shows a whole case"
            )


def validate_mesh(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The [mesh] table alone, of a case that need have no other."""
    _require_tables(tables, ["mesh"])
    mesh = tables["mesh"]
    if "file" in mesh and str(mesh.get("shape")).strip().lower() != "polygon":
        if "h" in mesh and "shape" not in mesh and not mesh.get("surface"):
            raise InputError(
                'a mesh file takes no mesh.h: use refine or, for an outline, shape = "polygon". '
                "Only with surface = true does h remesh it"
            )
        return check("mesh", File, mesh)
    return check("mesh", _variant("mesh", mesh, "shape", SHAPES), mesh)


def validate_model(tables: Mapping[str, Any], population: str | None = None) -> dict[str, Any]:
    """The same for [model], or for the model of one population."""
    if "populations" not in tables and population is None:
        _require_tables(tables, ["model"])
        return _model("model", tables["model"])
    _require_tables(tables, [])
    each = tables.get("populations", {})
    if population is None and len(each) != 1:
        raise InputError(f"choose one of its populations with --population: {', '.join(each)}")
    name = chosen(population or next(iter(each)), each, "the case")
    return _population(name, each[name], {})["model"]


def _model(name: str, table: Mapping[str, Any]) -> dict[str, Any]:
    return check(name, model_table(_variant(name, table, "kind", KINDS)), table)


def _initial(name: str, table: Mapping[str, Any]) -> dict[str, Any]:
    kind = next((kind for key, kind in STARTS.items() if key in table), StateTable)
    return check(name, kind, table)


def _sides(name: str, table: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: check(f"{name}.{key}", Boundary, side if isinstance(side, dict) else {"kind": side})
        for key, side in table.items()
    }


def _population(name: str, table: Any, shared: Mapping[str, Any] | None) -> dict[str, Any]:
    """`shared` is the case's own [initial], if it has one."""
    require_name(name)
    name = f"populations.{name}"
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table, written as [{name}] with its keys below")
    found = check(name, PopulationTable, table)
    if (initial := found.get("initial", shared)) is None:
        raise InputError(f"{name}.initial is missing; add it under [{name}]")
    found["model"] = _model(f"{name}.model", found["model"])
    found["initial"] = _initial(f"{name}.initial", initial)
    if "boundary" in found:
        found["boundary"] = _sides(f"{name}.boundary", found["boundary"])
    return found


def _swarm(tables: Mapping[str, Any]) -> dict[str, Any]:
    """[model] and [initial], or [populations]."""
    if "populations" not in tables:
        return {"model": validate_model(tables), "initial": _initial("initial", tables["initial"])}
    if "model" in tables:
        raise InputError("with [populations], each has a model of its own; leave out [model]")
    if not (given := tables["populations"]):
        raise InputError("[populations] is empty; add a table such as [populations.sheep]")
    each = {name: _population(name, table, tables.get("initial")) for name, table in given.items()}
    if "initial" in tables and all("initial" in table for table in given.values()):
        raise InputError(
            "every population has an initial of its own, so [initial] would have no effect; "
            "leave out one or the other"
        )
    return {"populations": each}


def validate(tables: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The case with its defaults filled in, but no parameters and no keys without a value."""
    swarm = () if "populations" in tables else ("model", "initial")
    _require_tables(tables, ("mesh", *swarm, "time"))
    case = {"mesh": validate_mesh(tables), **_swarm(tables)}
    schemas: dict[str, Any] = {"time": Time, "output": Output, **LEVELS}
    case |= {name: check(name, schema, tables.get(name, {})) for name, schema in schemas.items()}
    case["boundary"] = _sides("boundary", {"default": "wall", **tables.get("boundary", {})})
    return {name: case[name] for name in TABLES if case.get(name)}


def _variant[T](name: str, table: Mapping[str, Any], key: str, choices: Mapping[str, T]) -> T:
    if key not in table:
        others = " (or file, for a mesh of your own)" if name == "mesh" else ""
        raise InputError(f"{name}.{key} is missing{others}; choose from: {', '.join(choices)}")
    require_choice(f"{name}.{key}", word := str(table[key]).strip().lower(), choices)
    return choices[word]


def check(name: str, schema: type[Schema], table: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return {key: value for key, value in schema.model_validate(table) if value is not None}
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the spelling is the better news.
        error = min(failure.errors(), key=lambda item: item["type"] != "extra_forbidden")
    key = error["loc"][0]
    if error["type"] == "extra_forbidden":
        tables: dict[str, type[Schema]] = {"time": Time, "output": Output, **LEVELS}
        homes = [f"[{home}]" for home, other in tables.items() if key in other.model_fields]
        hint = f"; it is a key of {' and '.join(homes)}" if homes else ""
        raise InputError(
            f"{name}.{key} is not a key here; {suggestion(key, schema.model_fields)}{hint}"
        )
    if error["type"] == "missing":
        raise InputError(f"{name}.{key} is missing; add it under [{name}]")
    if error["type"] == "value_error":
        raise InputError(f"{name}.{key}: {error['ctx']['error']}")
    raise InputError(f"{name}.{key} {error['msg'].removeprefix('Input ')}, not {error['input']!r}")
