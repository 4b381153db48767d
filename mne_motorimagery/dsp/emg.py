"""Bursts of muscle activity in an EMG."""

import numpy as np
from scipy import ndimage, signal

from ._common import Array, Span

_HIGH_PASS = 25.0
# A median over this long ignores a heartbeat, whose spike lasts a tenth of a second.
_MEDIAN_SECONDS = 0.25
# The filters delay an onset by up to this much, and a trial must not end late.
_FILTER_LAG = 0.025
# Seconds at the start of a stretch in which the filters still ring.
_SETTLING = 0.5


def rectify(x: Array, sfreq: float, mains: list[float]) -> Array:
    """Return the absolute EMG, without drift or mains hum."""
    sections = [signal.butter(4, _HIGH_PASS, "highpass", fs=sfreq, output="sos")]
    for harmonic in sorted({k * hum for hum in mains for k in range(1, 9)}):
        if harmonic < sfreq / 2:
            # Twice over, the notch still holds when the mains frequency wanders.
            sections += 2 * [
                signal.tf2sos(*signal.iirnotch(harmonic, harmonic / 4, sfreq))
            ]
    # Run forward only, the filters cannot ring ahead of a burst and hasten its onset.
    return np.abs(signal.sosfilt(np.vstack(sections), x - x[0]))


def find_bursts(
    pieces: list[Array], sfreq: float, threshold: float, shortest: int, gap: int
) -> list[list[Span]]:
    """Return the bursts in each rectified stretch, against one resting level."""
    width = 2 * round(_MEDIAN_SECONDS * sfreq / 2) + 1
    sizes = [ndimage.median_filter(piece, width, mode="reflect") for piece in pieces]
    pooled = np.concatenate(sizes)
    # A dropout's zeros are not the muscle's resting level.
    pooled = pooled[pooled > 1e-6 * pooled.max()]
    level = threshold * np.quantile(pooled, 0.2) if len(pooled) else np.inf
    found = []
    for piece, size in zip(pieces, sizes, strict=True):
        edges = np.flatnonzero(np.diff(size > level, prepend=False, append=False))
        starts, stops = edges[::2], edges[1::2]
        joined = np.flatnonzero(starts[1:] - stops[:-1] < gap)
        spans = zip(
            np.delete(starts, joined + 1), np.delete(stops, joined), strict=True
        )
        found.append(
            [
                (_onset(piece, int(start), level, sfreq), int(stop))
                for start, stop in spans
                if stop - start >= shortest and stop > _SETTLING * sfreq
            ]
        )
    return found


def _onset(rectified: Array, rough: int, level: float, sfreq: float) -> int:
    """Find the sample near ``rough`` that best parts low values from high ones."""
    reach = round(_MEDIAN_SECONDS * sfreq)
    first = max(0, rough - reach)
    votes = np.cumsum((rectified[first : rough + reach] > level) - 0.45)
    return max(0, first + int(votes.argmin()) + 1 - round(_FILTER_LAG * sfreq))
