"""Reads a case file into tables, with the command line's changes."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fe_swarm.errors import InputError
from fe_swarm.host.text import read_text

MAX_BYTES = 1_000_000
_HINTS = {
    r"=\s*[-+]?\d+,\d": "write decimals with a point, as in 0.5",
    r"[“”‘’„]": "use straight quotes",
    r'"[^"]*\\': "write paths with / or within single quotes",
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r";": "separate values with commas, and start comments with #",
    r"=\s*[-+]?\.\d|\d\.(\s|$)": "put a digit on both sides of a decimal point",
    r"=\s*[^\s\"'\[{]": "put words and formulas in quotes",
    r"^[^=\[]*$": "start a title or comment with #",
}


def read_tables(path: Path, changes: Iterable[str] = ()) -> dict[str, Any]:
    """`changes` are of the form table.key=value."""
    if (path / "case.toml").is_file():
        raise InputError(f"{path} is a folder; its case is {path / 'case.toml'}")
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: it is larger than {MAX_BYTES:,} bytes, so it is not a case file")
    text = read_text(path).replace("\xa0", " ")
    try:
        tables = _folded(tomllib.loads(text), ())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {_explain(error, text)}") from None
    return changed(tables, changes)


def changed(tables: dict[str, Any], changes: Iterable[str]) -> dict[str, Any]:
    for change in changes:
        _apply(tables, change)
    return tables


def _explain(error: Exception, text: str) -> str:
    found = re.search(r"at line (\d+)", str(error))
    if found is None:
        return str(error)
    line = text.split("\n")[int(found[1]) - 1].strip()
    hint = next((f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
    return f"{error} in `{line[:80]}`" + ("" if "overwrite" in str(error) else hint)


def _fold(key: str, within: tuple[str, ...]) -> str:
    """Letter case does not matter, except that a boundary is named as in the mesh."""
    is_side = (within[2:] if within[:1] == ("populations",) else within) == ("boundary",)
    is_name = is_side or (within[:1] == ("mesh",) and within[-1] in ("h", "sides"))
    return key if is_name and key.lower() != "default" else key.lower()


def _folded(given: Any, within: tuple[str, ...]) -> Any:
    if isinstance(given, list):
        return [_folded(item, within) for item in given]
    if not isinstance(given, dict):
        return given
    result = {}
    for key, value in given.items():
        if (name := _fold(key, within)) in result:
            raise InputError(f"{'.'.join([*within, name])} is given twice")
        result[name] = _folded(value, (*within, name))
    return result


def _apply(tables: dict[str, Any], change: str) -> None:
    target, equals, text = change.partition("=")
    names = target.strip().split(".")
    if not equals or len(names) < 2 or not all(names):
        raise InputError(f"--set takes table.key=value, as in --set mesh.h=0.1, not '{change}'")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text.strip()  # a word or a formula whose quotes the shell took
    table = tables
    within: tuple[str, ...] = ()
    for name in names[:-1]:
        name = _fold(name, within)
        if not isinstance(table.setdefault(name, {}), dict):
            table[name] = {"default" if within == ("mesh",) else "kind": table[name]}
        table, within = table[name], (*within, name)
    name = _fold(names[-1], within)
    table[name] = _folded(value, (*within, name))
