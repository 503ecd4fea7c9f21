"""Installs the conda packages of environment.yml into a folder: `environment.py FOLDER [MPI]`.

It uses micromamba, mamba or conda, and without them the library py-rattler, from PyPI. It runs
before anything is installed, so it keeps to the standard library of Python 3.9.
"""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CHANNEL = "conda-forge"
RATTLER = "py-rattler>=0.20,<1"


def packages(mpi: str) -> list[str]:
    """The file's conda dependencies, with this MPI library."""
    text = (Path(__file__).parents[1] / "environment.yml").read_text()
    listed = re.findall(r"^  - ([^\s:]+)(?!\S)", text.partition("dependencies:")[2], re.MULTILINE)
    return [mpi if name == "mpich" else name for name in listed]


def with_conda(program: str, folder: Path, specs: list[str]) -> None:
    action = "install" if (folder / "conda-meta" / "history").exists() else "create"
    options = ["--yes", "--quiet", "--prefix", str(folder), "--override-channels", "-c", CHANNEL]
    subprocess.run([program, action, *options, *specs], check=True)


def with_rattler(folder: Path, specs: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        fetch = ["install", "--quiet", "--only-binary=:all:", "--target", scratch, RATTLER]
        subprocess.run([*_pip(Path(scratch)), *fetch], check=True)
        sys.path.insert(0, scratch)
        # Its older releases take a build only in the form "name version build".
        _solve_and_install(folder, [spec.replace("=*=", " * ") for spec in specs])


def _pip(scratch: Path) -> list[str]:
    """The command that runs pip, which some Pythons have only in their virtual environments."""
    own = [sys.executable, "-m", "pip"]
    if subprocess.run([*own, "--version"], capture_output=True).returncode == 0:
        return own
    made = subprocess.run([sys.executable, "-m", "venv", scratch / "venv"], capture_output=True)
    if made.returncode:
        sys.exit(
            f"error: {sys.executable} has no pip, and there is no micromamba, mamba or conda. "
            "Install one of them, as with `apt install python3-pip`"
        )
    return [str(scratch / "venv" / "bin" / "python"), "-m", "pip"]


def _solve_and_install(folder: Path, specs: list[str]) -> None:
    import asyncio

    import rattler

    async def install() -> None:
        machine = rattler.VirtualPackage.detect()
        records = await rattler.solve([CHANNEL], specs, virtual_packages=machine)
        await rattler.install(records, folder, show_progress=sys.stderr.isatty())

    asyncio.run(install())
    (folder / "conda-meta" / "history").touch()  # by this, conda knows an environment


def set_aside(folder: Path) -> None:
    """A plain virtual environment may hold packages of the user's, so it is kept."""
    kept = Path(tempfile.mkdtemp(prefix=f"{folder.name}-old-", dir=folder.parent))
    folder.replace(kept)
    print(f"{folder.name} was no conda environment. It is now {kept.name}, which you may delete.")


def main(name: str, mpi: str = "mpich") -> None:
    folder, specs = Path(name).absolute(), packages(mpi)
    if folder.exists() and not (folder / "conda-meta").exists():
        set_aside(folder)
    # Shells often know these as functions, and keep the program's path in a variable.
    names = ("micromamba", "mamba", "conda", os.getenv("MAMBA_EXE"), os.getenv("CONDA_EXE"))
    program = next((path for each in names if each and (path := shutil.which(each))), None)
    print(f"Installing DOLFINx from {CHANNEL} into {name}, with {program or 'py-rattler'}.")
    sys.stdout.flush()
    try:
        if program:
            with_conda(program, folder, specs)
        else:
            with_rattler(folder, specs)
    except Exception as error:
        sys.exit(f"error: the installation failed ({error}); docs/installation.md has other ways")
    # As a virtual environment has, for job scripts and for those without conda.
    path = shlex.quote(str(folder / "bin"))
    (folder / "bin" / "activate").write_text(f'export PATH={path}:"$PATH"\nhash -r 2>/dev/null\n')


if __name__ == "__main__":
    main(*sys.argv[1:])
