"""The packaged cases. The first line of each says what it shows."""

import tomllib
from pathlib import Path

from fe_swarm.errors import InputError, require_choice

_HERE = Path(__file__).parent


def listing() -> dict[str, str]:
    files = sorted(_HERE.glob("*.toml"))
    return {
        file.stem: file.read_text(encoding="utf-8").split("\n")[0].lstrip("# ") for file in files
    }


def write(name: str, folder: Path) -> Path:
    """Copy a case and its mesh into `folder`, and return the path of the case."""
    require_choice("the example", name, listing())
    case = _HERE / f"{name}.toml"
    mesh = tomllib.loads(case.read_text(encoding="utf-8"))["mesh"].get("file")
    copies = {
        folder / file.name: file.read_bytes() for file in ([case, _HERE / mesh] if mesh else [case])
    }
    try:
        for copy, content in copies.items():
            if copy.exists() and copy.read_bytes() not in (b"", content):
                raise InputError(
                    f"{copy} exists and differs; move it, or choose a folder with --out"
                )
        folder.mkdir(parents=True, exist_ok=True)
        for copy, content in copies.items():
            copy.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return folder / case.name
