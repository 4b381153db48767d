"""Bursts of muscle activity in an EMG."""

import numpy as np
from scipy import ndimage, signal

from ._common import Array

_HIGH_PASS = 25.0
# A median over this long ignores a heartbeat, whose spike lasts a tenth of a second.
_MEDIAN_SECONDS = 0.25


def envelope(x: Array, sfreq: float, mains: list[float]) -> Array:
    """Return the EMG's size over time, without drift, mains hum or heartbeats."""
    sections = [signal.butter(4, _HIGH_PASS, "highpass", fs=sfreq, output="sos")]
    harmonics = {k * hum for hum in mains for k in range(1, 9) if k * hum < sfreq / 2}
    for harmonic in sorted(harmonics):
        notch = signal.iirnotch(harmonic, harmonic / 4, fs=sfreq)
        sections.append(signal.tf2sos(*notch))
    # Run forward only, the filters cannot ring ahead of a burst and hasten its onset.
    rectified = np.abs(signal.sosfilt(np.vstack(sections), x - x[0]))
    width = 2 * round(_MEDIAN_SECONDS * sfreq / 2) + 1
    return ndimage.median_filter(rectified, width, mode="reflect")


def sharpen_onset(size: Array, start: int, level: float, sfreq: float) -> int:
    """Go back from a threshold crossing to where the envelope left ``level``."""
    first = max(0, start - round(2 * _MEDIAN_SECONDS * sfreq))
    quiet = np.flatnonzero(size[first:start] <= level)
    return first + int(quiet[-1]) + 1 if len(quiet) else first
