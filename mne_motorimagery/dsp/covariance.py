"""Spatial covariances of band-limited analytic signals.

A root of a covariance C is any matrix R with C = R R^H. A short trial holds few
independent instants of a narrow band, so its root has far fewer columns than there are
channels, and is much cheaper to work with.
"""

from math import ceil

import numpy as np
from scipy import fft

from ._common import Array, Band
from .cosines import low_cosines

_LOADING = 1e-3


def mirrored_spectrum(x: Array, sfreq: float, top: float) -> tuple[Array, Array]:
    """Return the spectrum of ``x`` followed by its mirror image, up to ``top`` hertz.

    The second result is the frequencies.
    """
    freqs = np.arange(x.shape[-1]) * sfreq / (2 * x.shape[-1])
    freqs = freqs[freqs <= top]
    spectrum = low_cosines(x - x[..., :1], len(freqs)) / np.sqrt(2 * x.shape[-1])
    spectrum[..., 0] /= np.sqrt(2)
    return spectrum, freqs


def band_gain(freqs: Array, band: Band) -> Array:
    """Return the gain of a fourth-order Butterworth band-pass run both ways."""
    low, high = band
    safe = np.maximum(freqs, 1e-6 * low)
    return 1 / (1 + ((safe**2 - low * high) / (safe * (high - low))) ** 8)


def band_roots(spectrum: Array, freqs: Array, band: Band) -> Array:
    """Return trials x channels x instants; the imaginary part holds the phase lags.

    Each instant is weighed down by its Mahalanobis size, so that a blink or a burst of
    noise does not take over the trial. The trial's overall power is kept.
    """
    gain = band_gain(freqs, band)
    passed = np.flatnonzero(gain > 0.01 * gain.max())
    n_points = fft.next_fast_len(ceil(len(passed) * 0.75))
    # The half-sample shift centres the points, so both ends of the trial count alike.
    shift = gain[passed] * np.exp(0.5j * np.pi * np.arange(len(passed)) / n_points)
    z = fft.ifft(spectrum[..., passed] * shift, 2 * n_points, norm="forward")
    z = np.multiply(z[..., :n_points], (n_points * len(freqs)) ** -0.5, order="C")
    parts = _mahalanobis_sizes(as_real(z))
    size = parts[:, np.newaxis, ::2] + parts[:, np.newaxis, 1::2]
    typical = size.mean(axis=-1, keepdims=True)
    z *= np.sqrt(np.divide(typical, size, out=np.ones(size.shape), where=size > 0))
    return z


def as_real(roots: Array) -> Array:
    """View each complex column as two real ones."""
    return np.ascontiguousarray(roots).view(roots.real.dtype)


def real_covariances(roots: Array) -> Array:
    """Return the real part of each covariance."""
    return as_real(roots) @ as_real(roots).mT


def mixed(matrix: Array, roots: Array) -> Array:
    """Return ``matrix @ roots`` for a real matrix, with half the work."""
    return (matrix.astype(roots.real.dtype) @ as_real(roots)).view(roots.dtype)


def narrowed(roots: Array) -> Array:
    """Return roots of the same covariances that have no more columns than rows."""
    n_rows = roots.shape[-2]
    if roots.shape[-1] <= n_rows:
        return roots
    matrices = roots @ roots.conj().mT
    power = np.einsum("nii->n", matrices).real[:, np.newaxis, np.newaxis]
    # Just more than rounding, so that a singular or an empty one has a factor too.
    margin = np.where(power > 0, 1e-14 * power, 1) * np.eye(n_rows)
    return np.linalg.cholesky(matrices + margin) * (power > 0)


def log_roots(roots: Array, ridge: float) -> Array:
    """Return roots of log(I + C / ridge), the matrix logarithm.

    C has the same eigenvalues as the small matrix R^H R, apart from zeros.
    """
    values, vectors = np.linalg.eigh(roots.conj().mT @ roots)
    values = np.maximum(values, 1e-30)[:, np.newaxis]
    return roots @ (vectors * np.sqrt(np.log1p(values / ridge) / values))


def _mahalanobis_sizes(x: Array) -> Array:
    """Return each column's squared size, with the diagonal of x x^T raised a little."""
    n_rows, n_columns = x.shape[-2:]
    # Either product gives the same sizes, and the smaller is quicker to invert.
    gram = x.mT @ x if n_columns < n_rows else x @ x.mT
    level = np.einsum("nii->n", gram)[:, np.newaxis, np.newaxis] / n_rows
    loading = np.where(level > 0, _LOADING * level, 1) * np.eye(gram.shape[-1])
    inverse = np.linalg.inv(gram + loading)
    if n_columns < n_rows:
        return np.vecdot(inverse, gram)
    return np.einsum("nij,nij->nj", x, inverse @ x)
