"""Runs the demos at full size and the pages that show their output, and stores the pictures.

Give names, such as pillars or tutorial, to run only those.
"""

import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from tools.examples import blocks, write_cases

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
_PAGES = {"tutorial": ["arena", "pillar"], "figures": ["panels"]}


def keep(made: Path, name: str) -> None:
    """In full colour, since a palette would band the colour maps."""
    with Image.open(made) as image:
        image.convert("RGB").save(IMAGES / f"{name}.png", optimize=True)


def python(folder: Path, *arguments: str | Path) -> None:
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True)


def draw(name: str, script: Path | None, folder: Path) -> None:
    if script is not None:
        python(folder, script)
        keep(folder / f"{name}.png", name)
        return
    write_cases(page := ROOT / "docs" / f"{name}.md", folder)
    for line in "".join(blocks(page, "sh")).splitlines():
        python(folder, "-m", "fe_swarm", *shlex.split(line)[1:])
    python(folder, "-c", "\n".join(blocks(page, "python")))
    for picture in _PAGES[name]:
        keep(folder / f"{picture}.png", f"{name}-{picture}")


if __name__ == "__main__":
    demos = {script.stem: script for script in sorted(ROOT.glob("demos/*/*.py"))}
    for name in sys.argv[1:] or [*demos, *_PAGES]:
        print(f"\n{name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            draw(name, demos.get(name), Path(folder))
