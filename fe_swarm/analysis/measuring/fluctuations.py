"""How the mass in a box fluctuates, against the mass that it holds on average."""

import numpy as np

from fe_swarm.analysis.measuring.boxes import Boxes, running_sums
from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.analysis.measuring.images import Images
from fe_swarm.analysis.measuring.recording import SAVE_AGENTS, Recording
from fe_swarm.analysis.measuring.series import error_of_mean, judge_span
from fe_swarm.arrays import Array
from fe_swarm.errors import InputError

_LARGEST = 1 / 8
"""The share of the arena. In a larger box, the fixed total would hold the fluctuations down."""
_FEWEST = 5
"""The agents in the smallest box. Boxes with fewer show counting noise, whatever the swarm does."""
_CLEAR = (3.5, 7)
"""The least side of a box, in widths of the smoothing: the second if there is room for that."""


def fluctuations(recording: Recording, found: Findings) -> None:
    images = Images(recording, found)
    pixels, smoothing = images.pixels, images.smoothing
    volume = pixels.volume * pixels.coverage.sum()
    blocked = running_sums(pixels, (pixels.is_cut | (pixels.coverage < 1)).astype(int))
    sizes = _sizes(images, volume, blocked)
    shown = len(sizes)
    if smoothing:  # boxes of about a cell tell how grainy the agents are on the scale that is lost
        sizes.append(Boxes(pixels, max(1, round(smoothing.width / pixels.widths.mean())), blocked))
    shares = np.array([boxes.volume for boxes in sizes]) / volume
    rows, totals, middle = [], [], []
    for counts in images.counts():
        table, total = running_sums(pixels, counts), counts.sum()
        excess = [b.sums(table) - share * total for b, share in zip(sizes, shares, strict=True)]
        rows.append([np.mean(values**2) for values in excess])
        totals.append(total)
        middle.append(excess[shown // 2])
    squares = np.array(rows)
    if smoothing:
        kept = np.array([smoothing.squares(boxes.members()) for boxes in sizes]) / volume
        grain = squares[:, -1] / (kept[-1] - shares[-1] ** 2)
        squares += np.outer(grain, shares - kept)
    # What one box gains the rest must lose, so scattered agents have a binomial variance.
    variances = (squares / (1 - shares) / images.pooled)[:, :shown] * recording.mass_each**2
    mean = shares[:shown] * np.mean(totals) / images.pooled * recording.mass_each
    deviation = np.sqrt(variances.mean(axis=0))
    found.curves = {
        "side": np.array([boxes.volume for boxes in sizes[:shown]]) ** (1 / pixels.dim),
        "mean": mean,
        "deviation": deviation,
        "error": error_of_mean(variances) / (2 * deviation + 1e-300),
    }
    found.about["agent_mass"] = recording.mass_each if recording.level.has_agents else None
    if np.any(deviation < 1e-9 * mean):
        found.note("the density is uniform, so there is no exponent")
        found.scalars = {"exponent": np.nan, "exponent_error": np.nan}
        return
    slope, effects = _slope(mean), variances / (2 * deviation**2)
    found.scalars = {
        "exponent": float(slope @ np.log(deviation)),
        "exponent_error": float(error_of_mean(effects @ slope)),
    }
    judge_span(found, effects, 1.0)
    if not recording.level.has_agents:
        found.note("a continuum has no counting noise, so a smooth density has an exponent near 1")
    else:
        _judge_power_law(found, effects)
    if (steady := _steady_share(np.array(middle))) > 0.3:
        found.doubt(
            f"about {min(steady, 1):.0%} of the variance is a pattern that stays in place, such as "
            "a crowd at a wall. That raises the exponent towards 1, though nothing fluctuates"
        )


def _sizes(images: Images, volume: float, blocked: Array) -> list[Boxes]:
    """Boxes of sizes in even steps of the logarithm, between the least and most that tell."""
    pixels, recording = images.pixels, images.recording
    width = pixels.volume ** (1 / pixels.dim)
    most = min(int((_LARGEST * volume) ** (1 / pixels.dim) / width + 1e-6), *pixels.shape)
    while most > 1 and len(Boxes(pixels, most, blocked)) < 3:
        most = int(0.9 * most)
    least = most / 16
    if recording.level.has_agents:
        least = min((_FEWEST * volume / recording.count) ** (1 / pixels.dim) / width, most / 3)
    if images.smoothing:
        blur = images.smoothing.width / width
        least = max(least, np.clip(most / 2, _CLEAR[0] * blur, _CLEAR[1] * blur))
    least = max(least, 1)
    if most < 1.3 * least:
        remedy = f"; use a finer mesh, or {SAVE_AGENTS}" if images.smoothing else ""
        raise InputError(f"the arena has no room for boxes of several sizes{remedy}")
    count = int(np.clip(4 * np.log2(most / least), 5, 16))
    sides = np.unique(np.geomspace(least, most, count).round().astype(int))
    return [boxes for side in sides if len(boxes := Boxes(pixels, int(side), blocked))]


def _slope(mean: Array) -> Array:
    """The weights that give the least-squares slope of a curve against the logarithm of `mean`."""
    return np.linalg.pinv(np.column_stack([np.log(mean), np.ones(len(mean))]))[0]


def _judge_power_law(found: Findings, effects: Array) -> None:
    """The exponent's error does not show whether there is one exponent at all."""
    mean, logs = found.curves["mean"], np.log(found.curves["deviation"])
    if mean[-1] < 10 * mean[0]:
        found.note(
            f"the boxes span a factor of only {mean[-1] / mean[0]:.2g} in mass, so the exponent is "
            "the slope at that scale, and may differ at others"
        )
    if len(mean) < 4 or len(effects) < 4:
        return
    halves = np.zeros((2, len(mean)))
    for row, part in zip(halves, np.array_split(np.arange(len(mean)), 2), strict=True):
        row[part] = _slope(mean[part])
    small, large = halves @ logs
    if abs(large - small) > max(0.15, 3 * error_of_mean(effects @ (halves[1] - halves[0]))):
        found.doubt(
            f"this is no power law: the slope is {small:.2f} for the smaller boxes, and "
            f"{large:.2f} for the larger ones"
        )


def _steady_share(excess: Array) -> float:
    """The share of the variance that the two halves of the span have in common, box by box."""
    if len(excess) < 4:
        return 0.0
    early, late = (half.mean(axis=0) for half in np.array_split(excess, 2))
    return float(np.mean(early * late) / np.mean(excess**2))
