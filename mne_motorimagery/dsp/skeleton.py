"""Ridges of the wavelet spectrum."""

from math import ceil

import numpy as np

from ._common import Array, Band
from .morlet import power_tiles

N_RIDGES = 2
# Peaks this far below the strongest power of the instant are numerical noise.
_NOISE_FLOOR = 1e-8


def find_ridges(
    x: Array, sfreq: float, freqs: Array, neighborhood: float, decim: int
) -> Array:
    """Return the strongest maxima of |W|^2 in hertz, as rows x ridges x times."""
    out = np.empty((len(x), N_RIDGES, ceil(x.shape[-1] / decim)))
    reach = neighborhood + 1e-9
    firsts = np.searchsorted(freqs, freqs - reach)
    lasts = np.searchsorted(freqs, freqs + reach, side="right")
    for rows, times, power in power_tiles(x, sfreq, freqs, decim):
        floor = _NOISE_FLOOR * power.max(axis=0)
        peaks = np.zeros_like(power)
        for k in range(1, len(freqs) - 1):
            below = power[min(firsts[k], k - 1) : k].max(axis=0)
            above = power[k + 1 : max(lasts[k], k + 2)].max(axis=0)
            is_peak = (power[k] > np.maximum(below, floor)) & (power[k] >= above)
            np.multiply(power[k], is_peak, out=peaks[k])
        for ridge in range(N_RIDGES):
            best = peaks.argmax(axis=0)
            # The grid's first frequency is never a peak, so index 0 means "none".
            out[rows, ridge, times] = np.where(best > 0, freqs[best], np.nan)
            np.put_along_axis(peaks, best[np.newaxis], 0, axis=0)
    return out


def dominant_band(ridge: Array, bands: list[Band]) -> Array:
    """Return the index of the first band that holds each frequency, or -1."""
    index = np.full(ridge.shape, -1, dtype=np.int16)
    for k, (low, high) in reversed(list(enumerate(bands))):
        index[(ridge >= low) & (ridge <= high)] = k
    return index
