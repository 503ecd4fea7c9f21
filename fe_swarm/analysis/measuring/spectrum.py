"""The structure factor of the density."""

import numpy as np

from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.analysis.measuring.images import Images
from fe_swarm.analysis.measuring.recording import SAVE_AGENTS, Recording
from fe_swarm.analysis.measuring.series import error_of_mean, judge_span, ratio_of_means
from fe_swarm.arrays import Array
from fe_swarm.errors import InputError

_PIXELS = 6
"""The shortest wave spans this many, so that little of still shorter ones is mistaken for it."""
_BLUR = 0.8
"""The greatest wavenumber times the width of the smoothing. There it halves a wave's power."""


def spectrum(recording: Recording, found: Findings) -> None:
    images = Images(recording, found)
    pixels, smoothing = images.pixels, images.smoothing
    turns = np.meshgrid(*map(np.fft.fftfreq, pixels.shape), indexing="ij")
    per_pixel = np.stack(turns, axis=-1).reshape(-1, pixels.dim)
    k = 2 * np.pi * per_pixel @ np.linalg.inv(pixels.steps).T
    size, most = np.linalg.norm(k, axis=1), 2 * np.pi / (_PIXELS * pixels.widths.max())
    most = min(most, _BLUR / smoothing.width) if smoothing else most
    used = np.flatnonzero((size > 0) & (size <= most))
    if not len(used):
        raise InputError(
            f"the cells are too large to show any wave; use a finer mesh, or {SAVE_AGENTS}"
        )
    k, size, shell = k[used], size[used], _shells(size[used])

    def waves(image: Array) -> Array:
        from scipy.fft import fftn

        return fftn(image).ravel()[used]

    # The arena's own shape has waves, which are no structure, and which take up some of the noise.
    even = pixels.coverage / pixels.coverage.sum()
    scattered = 1 - np.abs(waves(even)) ** 2
    # Pixels weaken a wave, but not the counting noise of points.
    by_pixels = np.prod(np.sinc(per_pixel[used]) ** 2, axis=1)
    by_mesh = np.exp(-np.sum(k @ smoothing.spread * k, axis=1)) if smoothing else 1.0
    are_points = smoothing.width < pixels.widths.min() / 4 if smoothing else recording.has_agents
    powers, scales = [], []
    for counts in images.counts():
        total = counts.sum()
        noise = are_points * total * scattered
        power = np.abs(waves(counts - total * even)) ** 2 / by_mesh
        powers.append(np.bincount(shell, noise + (power - noise) / by_pixels))
        scales.append(np.bincount(shell, total * scattered))
    value, effects = ratio_of_means(np.array(powers), np.array(scales))
    found.curves = {
        "wavenumber": np.bincount(shell, size) / np.bincount(shell),
        "value": value.clip(min=0),
        "error": error_of_mean(effects),
    }
    # The long waves are the slow ones.
    judge_span(found, effects[:, :5], max(value.max(), 1e-9 * recording.count))
    if not recording.level.has_agents:
        found.note("a continuum has no counting noise, and a unit of its mass counts as one agent")


def _shells(size: Array) -> Array:
    """Number the shells, which are one least wavenumber thick. The longest waves stay apart."""
    steps = size / size.min()
    return np.unique(np.where(steps < 2.5, steps.round(6), steps.round()), return_inverse=True)[1]
