"""Writes the frames of a figure as a GIF or, through ffmpeg, as an MP4."""

import io
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, warn

type Colours = Callable[[int], Array]
"""It gives at most so many of the colours that a figure uses, as rows of red, green and blue."""

_DPI = {".gif": 80, ".mp4": 120}
_GREYS = 40
"""This many of a GIF's 256 colours are kept for text, lines and the outside."""
_FASTEST_GIF = 50
"""Browsers take a delay of under two hundredths of a second for a tenth."""


def has_ffmpeg() -> bool:
    from matplotlib.animation import FFMpegWriter

    return bool(FFMpegWriter.isAvailable())


def movie_path(path: Path) -> Path:
    """The path, with a suffix that can be written here."""
    suffix = path.suffix.lower()
    if not suffix:
        return path.with_suffix(".mp4" if has_ffmpeg() else ".gif")
    if suffix not in _DPI:
        raise InputError(f"an animation is a .gif or an .mp4 file, not {path}")
    if suffix == ".mp4" and not has_ffmpeg():
        raise InputError("an MP4 needs ffmpeg, which was not found; install it, or write a .gif")
    return path


@contextmanager
def recording(figure: Any, path: Path, fps: int, colours: Colours | None) -> Iterator[Any]:
    """Gives the function that takes a frame. If no `colours` are known, the frames tell them."""
    from matplotlib.animation import FFMpegWriter

    dpi = _DPI[path.suffix.lower()]
    if path.suffix.lower() == ".gif":
        pictures = []
        yield lambda: pictures.append(_pixels(figure, dpi))
        palette = _palette(colours or partial(_seen_in, pictures))
        frames = [_indexed(picture, palette) for picture in pictures]
        if fps > _FASTEST_GIF:
            warn(
                f"most viewers play a GIF of over {_FASTEST_GIF} frames a second far too slowly; "
                "lower fps, or write an .mp4"
            )
        # A GIF counts in hundredths of a second, so the delays take turns to keep the mean.
        delays = (10 * np.diff(np.round(np.arange(len(frames) + 1) * 100 / fps))).tolist()
        frames[0].save(
            path, "GIF", save_all=True, append_images=frames[1:], duration=delays, loop=0
        )
        return
    quality = ["-crf", "17", "-pix_fmt", "yuv420p"]  # the format that browsers and slides play
    name = path.absolute()  # ffmpeg would take "a:b" for a protocol, and "-a" for an option
    try:
        with FFMpegWriter(fps, "h264", extra_args=quality).saving(figure, name, dpi) as writer:
            yield writer.grab_frame
    except subprocess.CalledProcessError as error:
        raise InputError(
            f"ffmpeg failed ({str(error.stderr).strip()[-300:]}); write a .gif"
        ) from None


def _palette(colours: Colours) -> Any:
    """One for all frames, and mostly the colour map. Each frame's own would band and flicker."""
    from PIL import Image

    greys = np.linspace([0, 0, 0], [1, 1, 1], _GREYS)  # 0.85, of the outside, is nearly one
    table = np.vstack([colours(256 - _GREYS), greys])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * table).astype(np.uint8).tobytes())
    return palette


def _seen_in(pictures: list[Array], count: int) -> Array:
    """Rare colours count for more than their share, so that small marks keep theirs."""
    from PIL import Image

    distinct, index = _distinct(np.array(pictures[:: len(pictures) // 10 + 1]))
    sample = np.repeat(distinct, np.sqrt(np.bincount(index.ravel())).astype(int), axis=0)
    image = Image.fromarray(sample[None].astype(np.uint8)).quantize(count, kmeans=20)
    return np.reshape(image.getpalette() or [], (-1, 3))[:count] / 255


def _pixels(figure: Any, dpi: int) -> Array:
    from PIL import Image

    figure.savefig(stream := io.BytesIO(), format="png", dpi=dpi, pil_kwargs={"compress_level": 0})
    return np.asarray(Image.open(stream).convert("RGB"))


def _distinct(pixels: Array) -> tuple[Array, Array]:
    """The colours that occur, and the place of each pixel's among them."""
    codes, index = np.unique(pixels @ np.array([2**16, 2**8, 1]), return_inverse=True)
    return codes[:, None] >> np.array([16, 8, 0]) & 255, index


def _indexed(pixels: Array, palette: Any) -> Any:
    """Each pixel takes the nearest colour. Pillow's own search drops the two last bits of each."""
    from PIL import Image
    from scipy.spatial import KDTree

    distinct, index = _distinct(pixels)
    nearest = KDTree(np.reshape(palette.getpalette(), (-1, 3))).query(distinct)[1]
    frame = Image.fromarray(nearest[index].reshape(pixels.shape[:2]).astype(np.uint8))
    frame.putpalette(palette.getpalette())
    return frame
