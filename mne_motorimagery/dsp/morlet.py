"""The Morlet wavelet transform, computed in the frequency domain, and its ridges.

The signal is mirrored at both ends. That makes an offset irrelevant, allows a wavelet
longer than the signal, and turns the mean power into a weighted sum of squared cosine
coefficients.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import ceil, log, pi

import numpy as np
from scipy import fft

from ._common import Array, Band, flat_rows, slices, use_numba
from .cosines import low_cosines

BANDS = {"delta": (1.0, 5.0), "alpha": (8.0, 12.0), "beta": (14.0, 30.0)}

# Standard deviations of the Gaussian that are kept, in time and in frequency.
_REACH = 5.0
# Spacing of the quadrature nodes in log frequency; the wavelet's own width is 0.16.
_NODE_SPACING = 0.04
# The samples that are transformed at once.
_PIECE = 2**14

N_RIDGES = 2
# Peaks this far below the strongest power of the instant are numerical noise.
_NOISE_FLOOR = 1e-8


def mean_band_power(x: Array, sfreq: float, bands: list[Band]) -> Array:
    """Return the time mean of the band integral of |W|^2, shape (..., n_bands)."""
    n_times = x.shape[-1]
    overlap = 2 * _margin(sfreq, min(low for low, _ in bands))
    piece = fft.next_fast_len(max(_PIECE, 8 * overlap), real=True)
    total = np.zeros((*x.shape[:-1], len(bands)))
    start = 0
    # A piece is mirrored at its cuts too. The overlap, mirrored at the same two cuts,
    # carries the same two errors, so subtracting it leaves the exact sum.
    while start + piece < n_times:
        total += _summed_power(x[..., start : start + piece], sfreq, bands)
        start += piece - overlap
        total -= _summed_power(x[..., start : start + overlap], sfreq, bands)
    total += _summed_power(x[..., start:], sfreq, bands)
    # An offset leaks by rounding, which matters only where there is nothing else.
    total[flat_rows(x)] = 0
    return np.maximum(total, 0) / n_times


def mixed_band_power(
    x: Array, sfreq: float, mixtures: list[tuple[Array, Band]]
) -> Array:
    """Return `mean_band_power` of ``matrix @ x`` in its band, for each (matrix, band).

    The cosine transform is linear, so one serves them all.
    """
    n_times, out = x.shape[-1], []
    every = [_cosine_gains(n_times, sfreq, (band,))[:, 0] for _, band in mixtures]
    cosines = low_cosines(x - x[..., :1], max(map(len, every)))
    for (matrix, _), gains in zip(mixtures, every, strict=True):
        out.append(np.square(matrix @ cosines[..., : len(gains)]) @ gains)
    return np.array(out) / (2 * n_times**2)


def band_course(
    x: Array, sfreq: float, band: Band, exponent: int, decim: int = 1
) -> Array:
    """Integrate |W|^exponent over a band, at every ``decim``-th sample of each row."""
    freqs, weights = _nodes(*band)
    out = np.empty((len(x), ceil(x.shape[-1] / decim)))
    # The widest wavelet's bandwidth bounds how fast |W|^2 changes; |W| has corners.
    smooth_rate = (4 / exponent) * _REACH * band[1] / pi
    for rows, times in _pieces(x.shape, sfreq, band[0], decim):
        spectrum, n_fft, kept = _spectrum(x[rows], times, sfreq, band[0], decim)
        n_wanted = n_fft // decim
        n_points = min(n_wanted, fft.next_fast_len(ceil(smooth_rate * n_fft / sfreq)))
        course = np.zeros((len(spectrum), n_points))
        for freq, weight in zip(freqs, weights, strict=True):
            magnitude = np.abs(_transform(spectrum, n_fft, sfreq, freq, n_points))
            course += weight * magnitude**exponent
        if n_points < n_wanted:
            smooth = fft.rfft(course, norm="forward")[:, : (n_points + 1) // 2]
            course = fft.irfft(smooth, n_wanted, norm="forward")
        out[rows, times] = np.maximum(course[:, kept], 0)
    return out


def power_tiles(
    x: Array, sfreq: float, freqs: Array, decim: int = 1
) -> Iterator[tuple[slice, slice, Array]]:
    """Yield (rows, times, |W|^2 as freqs x rows x times) in tiles of bounded size."""
    # Faster wavelets are shorter, so each octave is mirrored only as far as it needs.
    octaves = np.maximum(freqs.min(), 2 ** np.floor(np.log2(freqs) - 0.5))
    for rows, times in _pieces(
        x.shape, sfreq, freqs.min(), decim, ceil(len(freqs) / 8)
    ):
        tile = np.empty((len(freqs), rows.stop - rows.start, times.stop - times.start))
        for lowest in np.unique(octaves):
            spectrum, n_fft, kept = _spectrum(x[rows], times, sfreq, lowest, decim)
            for k in np.flatnonzero(octaves == lowest):
                _write_power(tile[k], spectrum, n_fft, sfreq, freqs[k], decim, kept)
        yield rows, times, tile


def find_ridges(
    x: Array, sfreq: float, freqs: Array, neighborhood: float, decim: int
) -> Array:
    """Return the strongest maxima of |W|^2 in hertz, as rows x ridges x times."""
    out = np.empty((len(x), N_RIDGES, ceil(x.shape[-1] / decim)))
    reach = neighborhood + 1e-9
    # A peak is compared with the next frequency to each side, however far that is.
    positions = np.arange(len(freqs))
    firsts = np.minimum(np.searchsorted(freqs, freqs - reach), positions - 1)
    stops = np.maximum(np.searchsorted(freqs, freqs + reach, "right"), positions + 2)
    # The grid's first frequency is never a peak, so index 0 means "none".
    hertz = np.r_[np.nan, freqs[1:]]
    for rows, times, power in power_tiles(x, sfreq, freqs, decim):
        out[rows, :, times] = hertz[_strongest_peaks(power, firsts, stops)]
    return out


def dominant_band(ridge: Array, bands: list[Band]) -> Array:
    """Return the index of the first band that holds each frequency, or -1."""
    index = np.full(ridge.shape, -1, dtype=np.int16)
    for k, (low, high) in reversed(list(enumerate(bands))):
        index[(ridge >= low) & (ridge <= high)] = k
    return index


def _strongest_peaks(power: Array, firsts: Array, stops: Array) -> Array:
    """Return the peaks' places on the grid, or 0, as rows x ridges x times.

    A peak at ``k`` is the first largest value of ``power[firsts[k] : stops[k]]``.
    """
    floor = _NOISE_FLOOR * power.max(axis=0)
    if use_numba():
        from .morlet_kernel import two_strongest_peaks

        return two_strongest_peaks(power, floor, firsts, stops)
    peaks = np.zeros(power.shape)
    for k in range(1, len(power) - 1):
        below = power[firsts[k] : k].max(axis=0)
        above = power[k + 1 : stops[k]].max(axis=0)
        is_peak = (power[k] > np.maximum(below, floor)) & (power[k] >= above)
        np.multiply(power[k], is_peak, out=peaks[k])
    places = []
    for _ in range(N_RIDGES):
        places.append(peaks.argmax(axis=0))
        np.put_along_axis(peaks, places[-1][np.newaxis], 0, axis=0)
    return np.stack(places, axis=1)


def _margin(sfreq: float, lowest: float) -> int:
    return ceil(_REACH * sfreq / lowest)


def _response(nu: Array, freq: float) -> Array:
    """Return the wavelet's Fourier transform at ``nu`` hertz."""
    return pi**0.25 * np.sqrt(2 / freq) * np.exp(-2 * pi**2 * (nu / freq - 1) ** 2)


@lru_cache(maxsize=256)
def _nodes(low: float, high: float) -> tuple[Array, Array]:
    """Return frequencies and weights that integrate over a band (Gauss-Legendre)."""
    width = log(high / low)
    points, weights = np.polynomial.legendre.leggauss(2 + ceil(width / _NODE_SPACING))
    freqs = low * np.exp(width * (points + 1) / 2)
    return freqs, weights * freqs * width / 2


@lru_cache(maxsize=32)
def _cosine_gains(n_times: int, sfreq: float, bands: tuple[Band, ...]) -> Array:
    nu = np.arange(n_times) * sfreq / (2 * n_times)
    nu = nu[nu <= max(high for _, high in bands) * (1 + _REACH / (2 * pi))]
    gains = np.zeros((len(nu), len(bands)))
    for column, band in enumerate(bands):
        for freq, weight in zip(*_nodes(*band), strict=True):
            gains[1:, column] += weight * _response(nu[1:], freq) ** 2 / 2
    return gains


def _summed_power(x: Array, sfreq: float, bands: list[Band]) -> Array:
    gains = _cosine_gains(x.shape[-1], sfreq, tuple(bands))
    # Normalising the sums is less work than normalising every coefficient.
    return np.square(low_cosines(x, len(gains))) @ gains / (2 * x.shape[-1])


def _pieces(
    shape: tuple[int, ...], sfreq: float, lowest: float, decim: int, depth: int = 1
) -> Iterator[tuple[slice, slice]]:
    """Yield the rows and output times to work on at once, ``depth`` values for each."""
    n_rows, n_out = shape[0], ceil(shape[1] / decim)
    margin = ceil(_margin(sfreq, lowest) / decim)
    for times in slices(n_out, 1, max(_PIECE // max(decim, depth), 4 * margin)):
        length = times.stop - times.start
        for rows in slices(n_rows, max(length * depth, (length + 2 * margin) * decim)):
            yield rows, times


def _spectrum(
    x: Array, times: slice, sfreq: float, lowest: float, decim: int
) -> tuple[Array, int, slice]:
    """Return the spectrum around some output times, its FFT length and their place."""
    n_times, length = x.shape[-1], times.stop - times.start
    margin = ceil(_margin(sfreq, lowest) / decim)
    n_fft = decim * fft.next_fast_len(length + 2 * margin, real=True)
    index = (np.arange(n_fft) + (times.start - margin) * decim) % (2 * n_times)
    piece = x.take(np.minimum(index, 2 * n_times - 1 - index), axis=1)
    spectrum = fft.rfft(piece - piece[:, :1], norm="forward")
    return spectrum, n_fft, slice(margin, margin + length)


@lru_cache(maxsize=256)
def _wavelet_band(n_fft: int, sfreq: float, freq: float) -> tuple[int, Array]:
    """Return the first bin that the wavelet passes, and its gains from there on."""
    centre, reach = freq * n_fft / sfreq, _REACH / (2 * pi)
    first = max(1, int(centre * (1 - reach)))
    last = min(n_fft // 2 + 1, ceil(centre * (1 + reach)) + 1)
    return first, _response(np.arange(first, last) * sfreq / n_fft, freq)


def _write_power(
    out: Array,
    spectrum: Array,
    n_fft: int,
    sfreq: float,
    freq: float,
    decim: int,
    kept: slice,
) -> None:
    """Write |W|^2 at the ``kept`` ones of every ``decim``-th sample."""
    if use_numba():
        from .morlet_kernel import fold, write_squares

        folded = np.zeros((len(spectrum), n_fft // decim), complex)
        fold(folded, spectrum, *_wavelet_band(n_fft, sfreq, freq))
        values = fft.ifft(folded, norm="forward", overwrite_x=True)
        write_squares(out, values, kept.start)
    else:
        values = _transform(spectrum, n_fft, sfreq, freq, n_fft // decim)
        np.square(np.abs(values[:, kept]), out=out)


def _transform(
    spectrum: Array, n_fft: int, sfreq: float, freq: float, n_points: int
) -> Array:
    """Return W, but for its phase, at ``n_points`` evenly spaced times."""
    first, gains = _wavelet_band(n_fft, sfreq, freq)
    band = spectrum[:, first : first + len(gains)]
    # Shifting the band to zero changes only the phase; folding it decimates in time.
    folded = np.zeros((len(spectrum), n_points), complex)
    np.multiply(band[:, :n_points], gains[:n_points], out=folded[:, : len(gains)])
    for start in range(n_points, len(gains), n_points):
        part = band[:, start : start + n_points] * gains[start : start + n_points]
        folded[:, : part.shape[1]] += part
    return fft.ifft(folded, norm="forward", overwrite_x=True)
