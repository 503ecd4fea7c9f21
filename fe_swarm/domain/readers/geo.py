"""Has Gmsh run a .geo script. Only a user's explicit consent may lead here."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from fe_swarm.domain.readers import formats
from fe_swarm.domain.readers.raw import RawMesh
from fe_swarm.errors import InputError, warn

_THROUGH_PYTHON = "import sys, gmsh; gmsh.initialize(sys.argv, run=True); gmsh.finalize()"


def read(path: Path) -> RawMesh:
    """Gmsh gets a process of its own, since a script can end it and its libraries can clash."""
    with tempfile.TemporaryDirectory() as folder:
        made = Path(folder) / "made.msh"
        done = subprocess.run(
            [*_gmsh(), str(path.absolute()), "-3", "-format", "msh41", "-o", str(made)],
            cwd=path.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        lines = (done.stdout + done.stderr).splitlines()
        errors = [line.partition(":")[2].strip() for line in lines if line.startswith("Error")]
        if errors or done.returncode or not made.exists():
            said = errors or lines[-1:] or ["it wrote no mesh"]
            raise InputError(f"Gmsh could not mesh it: {'; '.join(said[:2])}")
        for line in [line for line in lines if line.startswith("Warning")][:1]:
            warn(f"{path}: Gmsh says: {line.partition(':')[2].strip()}")
        return formats.read(made)


def _gmsh() -> list[str]:
    if importlib.util.find_spec("gmsh"):
        return [sys.executable, "-P", "-c", _THROUGH_PYTHON]  # -P: no gmsh.py from that folder
    if program := shutil.which("gmsh"):
        return [program]
    raise InputError("a .geo file needs Gmsh; install it with `pip install gmsh`")
