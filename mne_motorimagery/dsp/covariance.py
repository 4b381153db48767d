"""Spatial covariances of band-limited analytic signals."""

from math import ceil

import numpy as np
from scipy import fft

from ._common import Array, Band

_LOADING = 1e-3


def mirrored_spectrum(x: Array, sfreq: float, top: float) -> tuple[Array, Array]:
    """Return the spectrum of ``x`` followed by its mirror image, up to ``top`` hertz.

    The second result is the frequencies.
    """
    freqs = np.arange(x.shape[-1]) * sfreq / (2 * x.shape[-1])
    freqs = freqs[freqs <= top]
    return fft.dct(x - x[..., :1], norm="ortho")[..., : len(freqs)].copy(), freqs


def band_gain(freqs: Array, band: Band) -> Array:
    """Return the gain of a fourth-order Butterworth band-pass run both ways."""
    low, high = band
    safe = np.maximum(freqs, 1e-6 * low)
    return 1 / (1 + ((safe**2 - low * high) / (safe * (high - low))) ** 8)


def band_covariances(spectrum: Array, freqs: Array, band: Band) -> Array:
    """Return one Hermitian matrix a trial; the imaginary part holds the phase lags.

    Each instant is weighed down by its Mahalanobis size, so that a blink or a burst of
    noise does not take over the trial. The trial's overall power is kept.
    """
    gain = band_gain(freqs, band)
    passed = np.flatnonzero(gain > 0.01 * gain.max())
    n_points = fft.next_fast_len(ceil(len(passed) * 0.75))
    # The half-sample shift centres the points, so both ends of the trial count alike.
    shift = gain[passed] * np.exp(0.5j * np.pi * np.arange(len(passed)) / n_points)
    z = fft.ifft(spectrum[..., passed] * shift, 2 * n_points, norm="forward")
    z = z[..., :n_points] / np.sqrt(n_points * len(freqs))
    plain = _loaded((z @ z.conj().mT).real)
    size = (z.conj() * (np.linalg.inv(plain) @ z)).real.sum(axis=1, keepdims=True)
    typical = size.mean(axis=-1, keepdims=True)
    weights = np.divide(typical, size, out=np.ones(size.shape), where=size > 0)
    return (z * weights) @ z.conj().mT


def _loaded(matrices: Array) -> Array:
    """Raise the diagonal a little, so that even a flat trial can be inverted."""
    level = np.einsum("nii->n", matrices) / matrices.shape[-1]
    level = np.where(level > 0, _LOADING * level, 1)
    return matrices + level[:, np.newaxis, np.newaxis] * np.eye(matrices.shape[-1])
