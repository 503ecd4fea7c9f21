"""Runs the demos at full size, or those named, and stores their figures for the manual."""

import subprocess
import sys
from pathlib import Path

from PIL import Image

HERE = Path(__file__).resolve().parent
IMAGES = HERE.parent / "docs" / "images"


def shrink(path: Path) -> None:
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(
            256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
        )
    small.save(path, optimize=True)


if __name__ == "__main__":
    for script in sorted(HERE.glob("*/*.py")):
        if script.stem in (sys.argv[1:] or [script.stem]):
            print(f"\n{script.stem}", flush=True)
            subprocess.run([sys.executable, script], cwd=IMAGES, check=True)
            shrink(IMAGES / f"{script.stem}.png")
