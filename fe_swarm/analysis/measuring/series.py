"""Means over time, with standard errors that allow for the correlation between snapshots."""

import numpy as np

from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.arrays import Array

_ENOUGH = 8
"""With fewer independent snapshots than this, an error is itself only a guess."""


def independent(series: Array) -> Array:
    """How many independent samples each column is worth. Time runs along the first axis.

    The autocorrelations are summed in pairs until a pair is no longer positive, beyond which they
    are noise. This is Geyer's initial positive sequence.
    """
    count = len(series)
    power = np.abs(np.fft.rfft(series - series.mean(axis=0), 2 * count, axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: count - count % 2]
    if count < 4:
        return np.full(series.shape[1:], float(count))
    pairs = (covariance[::2] + covariance[1::2]) / (covariance[0] + 1e-300)
    kept = np.logical_and.accumulate(pairs > 0, axis=0)
    length, lags = 2 * np.sum(pairs * kept, axis=0) - 1, 2 * kept.sum(axis=0) - 1
    # Taking out the series' own mean has lowered every autocorrelation in the sum.
    length /= np.maximum(1 - lags / count, 0.5) ** 2
    return np.clip(count / np.maximum(length, 1), 2, count)


def error_of_mean(series: Array) -> Array:
    """The standard error of each column's mean; NaN for a single snapshot."""
    if len(series) < 2:
        return np.full(series.shape[1:], np.nan)
    return series.std(axis=0) / np.sqrt(independent(series) - 1)


def ratio_of_means(above: Array, below: Array) -> tuple[Array, Array]:
    """The ratio, and each snapshot's first-order effect on it, whose mean has the same error."""
    ratio = above.sum(axis=0) / below.sum(axis=0)
    return ratio, (above - ratio * below) / below.mean(axis=0)


def judge_span(found: Findings, series: Array, size: float) -> None:
    """Say if the span is too short for errors. Changes far below `size` are round-off."""
    if len(series) == 1:
        found.about["independent"] = 1.0
        found.note("one snapshot gives no errors")
        return
    worth = float(np.median(independent(series)))
    found.about["independent"] = worth
    if worth < _ENOUGH and series.std(axis=0).max() > 1e-9 * size:
        found.doubt(
            f"the {len(series):,} snapshots are worth only about {worth:.0f} independent ones, so "
            "the errors are rough, and may be too small. If the swarm is still settling, start "
            "later (--from, or start= in Python); otherwise record for longer"
        )
