"""A blink reference made of the EEG itself. Signals are trials x channels x times."""

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import convolve1d, maximum_filter1d
from scipy.signal import butter, find_peaks, firwin, sosfiltfilt

from ._common import Array

BAND = (1.0, 8.0)
# The reference is halved here, so that little of it reaches the mu rhythm.
_CUTOFF = 6.5
_HALF_FILTER = 0.25
_HALF_BLINK = 0.15
# A blink stands this many robust standard deviations above the frontal signal.
_HEIGHT = 4.0
_RIDGE = 1e-3


def band_pass(x: Array, sfreq: float) -> Array:
    """Keep the band in which blinks stand out most."""
    sos = butter(2, BAND, "bandpass", fs=sfreq, output="sos")
    return sosfiltfilt(sos, x, padlen=min(x.shape[-1] - 1, round(sfreq)))


def find_blinks(parts: list[Array], sfreq: float) -> list[Array]:
    """Return which samples of each part are the peak of a blink.

    A part has two band-passed channels: the mean at the front, and that of the rest.
    """
    half = round(_HALF_BLINK * sfreq)
    spread = 1.4826 * np.median(np.concatenate([abs(x[:, 0]).ravel() for x in parts]))
    found = []
    for index, part in enumerate(parts):
        for trial, (front, rest) in enumerate(part):
            peaks, _ = find_peaks(front, _HEIGHT * spread, distance=2 * half)
            # A movement, or a fault of the reference electrode, shows everywhere.
            peaks = peaks[front[peaks] > 2 * abs(rest[peaks])]
            found += [(index, trial, peak, front[peak]) for peak in peaks]
    if found:
        # One electrode pop would outweigh all the blinks in a covariance.
        limit = 4 * np.median([height for *_, height in found])
        found = [blink for blink in found if blink[-1] < limit]
    masks = [np.zeros(x[:, 0].shape, bool) for x in parts]
    for index, trial, peak, _ in found:
        masks[index][trial, peak] = True
    return masks


def during_blinks(peaks: Array, sfreq: float) -> Array:
    """Widen a mask of peaks to the whole blinks."""
    return maximum_filter1d(peaks, 2 * round(_HALF_BLINK * sfreq) + 1)


def spatial_filter(inside: Array, outside: Array, target: Array) -> Array:
    """Return the weights that estimate the blink in a ``target`` mixture of channels.

    This is the multichannel Wiener filter of Somers et al. (2018), given the
    covariances in blinks and elsewhere. Unlike one component, it also catches the
    turn of the eye that follows the lid.
    """
    # The ridge copes with an average reference and with flat channels.
    outside = outside + _RIDGE * np.trace(outside) / len(outside) * np.eye(len(outside))
    ratios, vectors = eigh(inside, outside)
    gains = 1 - 1 / np.maximum(ratios, 1)
    # Even where other artifacts outweigh the blinks, their best direction stays.
    gains[-1] = max(gains[-1], _RIDGE)
    return vectors @ (gains * (vectors.T @ outside @ target))


def low_pass(sfreq: float) -> Array:
    """Return the taps of a short symmetric filter, which a stream can run too."""
    return firwin(2 * round(_HALF_FILTER * sfreq) + 1, _CUTOFF, fs=sfreq)


def artifact(sources: Array, weights: Array, coef: Array, taps: Array) -> Array:
    """Mix the slow and the fast part of the reference by the two rows of ``coef``."""
    reference = weights @ sources
    slow = convolve1d(reference, taps, mode="nearest")
    return coef.T @ np.stack([slow, reference - slow], axis=1)
