"""The height of the mu rhythm above a spectrum's 1/f background."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import periodogram
from scipy.stats import trim_mean

from ._common import Array

MU = 8.0, 14.0
_RANGE = 3.0, 35.0
WINDOW_SECONDS = 2.0
_SMOOTHING_HERTZ = 0.5


class Spectra(NamedTuple):
    """Frequencies in hertz; channels x frequencies in dB; each channel's peak."""

    freqs: Array
    decibels: Array
    backgrounds: Array
    heights: Array
    frequencies: Array


def find_peaks(windows: Array, sfreq: float) -> Spectra:
    """Measure windows x channels x times, after Blankertz et al. (2010)."""
    freqs, power = periodogram(windows, sfreq, "hann", detrend="linear")
    kept = (freqs >= _RANGE[0]) & (freqs <= _RANGE[1])
    # A trimmed mean keeps a few windows with artifacts out.
    decibels = 10 * np.log10(trim_mean(power, 0.1, axis=0) + 1e-300)
    decibels = gaussian_filter1d(decibels, _SMOOTHING_HERTZ / freqs[1])[:, kept]
    freqs = freqs[kept]
    backgrounds = np.array([_background(freqs, row) for row in decibels])
    inside = (freqs >= MU[0]) & (freqs <= MU[1])
    excess = (decibels - backgrounds)[:, inside]
    peaks = freqs[inside][excess.argmax(axis=1)]
    return Spectra(freqs, decibels, backgrounds, excess.max(axis=1), peaks)


def _background(freqs: Array, decibels: Array) -> Array:
    """Fit a power law beside the mu band, then again without beta and other peaks."""
    x, beside = np.log(freqs), (freqs <= MU[0] - 1) | (freqs >= MU[1] + 1)
    rough = np.polyval(np.polyfit(x[beside], decibels[beside], 1), x)
    kept = beside & (decibels <= rough + 1e-9)
    return np.polyval(np.polyfit(x[kept], decibels[kept], 1), x)
