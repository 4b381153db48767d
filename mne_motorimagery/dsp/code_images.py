"""Multiset code images: band energies, their ranking, and the count of each rank."""

from functools import lru_cache
from itertools import combinations, permutations
from math import ceil, factorial, log
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from ._common import Array, Band, slices, use_numba

_FILTER_ORDER = 4
# Rows that the kernel filters side by side.
_LANES = 64


def code_names(n_bands: int) -> list[str]:
    """Name the columns: the null code, then the rankings in lexicographic order."""
    digits = [str(band + 1) for band in range(n_bands)]
    return ["0" * n_bands, *map("".join, permutations(digits))]


def band_energies(
    x: Array, sfreq: float, bands: list[Band], interval: int, step: int
) -> Array:
    """Return the energy of each band in each interval, as bands x rows x intervals."""
    n_rows, n_times = x.shape
    out = np.empty((len(bands), n_rows, (n_times - interval) // step + 1))
    squares = _compiled_squares if use_numba() else _interval_squares
    for energy, band in zip(out, bands, strict=True):
        for rows in slices(n_rows, n_times):
            energy[rows] = squares(x[rows], _design(band, sfreq), interval, step)
    out /= sfreq
    return out


def count_codes(energies: Array, background: Array, threshold: Array) -> Array:
    """Count the messages of each row. The other arrays broadcast to ``energies``."""
    n_bands, n_rows, _ = energies.shape
    change = np.abs(np.diff(energies, axis=-1))
    change /= np.where(background > 0, background, np.inf)
    change *= change >= threshold
    n_codes = factorial(n_bands) + 1
    codes = _encode(change) + n_codes * np.arange(n_rows)[:, np.newaxis]
    return np.bincount(codes.ravel(), minlength=n_rows * n_codes).reshape(n_rows, -1)


class _Filter(NamedTuple):
    """The sections, their steady states, and the samples in which an echo dies out."""

    sos: Array
    steady: Array
    memory: int


@lru_cache(maxsize=64)
def _design(band: Band, sfreq: float) -> _Filter:
    zpk = signal.butter(_FILTER_ORDER, band, "bandpass", fs=sfreq, output="zpk")
    sos, rounding = signal.zpk2sos(*zpk), np.finfo(float).eps
    slowest_pole = min(np.abs(zpk[1]).max(), 1 - rounding)
    memory = ceil(log(rounding) / log(slowest_pole))
    return _Filter(sos, signal.sosfilt_zi(sos), memory)


def _padding(n_times: int) -> int:
    return min(3 * (2 * _FILTER_ORDER + 1), n_times - 1)


def _interval_squares(x: Array, band: _Filter, interval: int, step: int) -> Array:
    """Filter each row forward and back, and sum the squares in each interval."""
    passed = signal.sosfiltfilt(band.sos, x - x[:, :1], padlen=_padding(x.shape[1]))
    windows = sliding_window_view(passed, interval, axis=-1)[:, ::step]
    return np.einsum("rjt,rjt->rj", windows, windows)


def _compiled_squares(x: Array, band: _Filter, interval: int, step: int) -> Array:
    """Do the same by the kernel, which needs many rows, so a long one is cut up.

    The pieces overlap by margins in which the filter forgets the cut.
    """
    margin = ceil((band.memory + interval) / step)
    hop, length = 4 * margin * step, 6 * margin * step
    if x.shape[1] < 2 * hop + length:
        return _side_by_side(x, band, interval, step)
    pieces = sliding_window_view(x, length, axis=1)[:, ::hop]
    sums = _side_by_side(pieces.reshape(-1, length), band, interval, step)
    sums = sums.reshape(*pieces.shape[:2], -1)
    first, middles = sums[:, 0, :margin], sums[..., margin : 5 * margin]
    rest = _side_by_side(x[:, pieces.shape[1] * hop :], band, interval, step)
    return np.hstack([first, middles.reshape(len(x), -1), rest[:, margin:]])


def _side_by_side(x: Array, band: _Filter, interval: int, step: int) -> Array:
    from .code_images_kernel import interval_squares

    settings = band.sos, band.steady, _padding(x.shape[1]), interval, step
    columns = (
        np.array(x[rows].T, float, order="C") for rows in slices(len(x), 1, _LANES)
    )
    return np.hstack([interval_squares(part, *settings) for part in columns]).T


def _encode(change: Array) -> Array:
    """Give each ranking its column, by its Lehmer code and without sorting."""
    n_bands = len(change)
    n_behind = np.zeros(change.shape, np.int8)
    n_overtaken = np.zeros(change.shape, np.int8)
    for lower, higher in combinations(range(n_bands), 2):
        overtakes = change[higher] > change[lower]
        n_overtaken[higher] += overtakes
        n_behind[lower] += ~overtakes
    n_behind += n_overtaken
    factorials = np.array([factorial(k) for k in range(n_bands)])
    rank = (n_overtaken * factorials[n_behind]).sum(axis=0)
    return np.where(change.any(axis=0), rank + 1, 0)
