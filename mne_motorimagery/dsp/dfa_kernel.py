"""The compiled form of the DFA residuals. Imported only when numba is in use."""

import numpy as np
from numba import njit

from ._common import Array

_TILE = 512
# Differences of running sums stay exact enough while a tile is this many segments long.
_MAX_SPREAD = 48


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def squared_residuals(x: Array, scales: Array, bases: Array) -> Array:
    """Sum the squared residuals of all segments, cut from both ends, per scale.

    ``bases`` holds each scale's orthonormal polynomials, one scale after another.
    """
    n_rows, n_times = x.shape
    out = np.zeros((n_rows, len(scales)))
    tile = max(_TILE, 6 * scales[-1])
    profile = np.empty(min(n_times, tile + scales[-1]))
    sums = np.zeros((len(profile) + 1, 3))
    for row in range(n_rows):
        for first in range(0, n_times, tile):
            _fill_profile(x[row, first : first + len(profile)], profile, sums)
            column = 0
            for k, length in enumerate(scales):
                spare = n_times % length
                last = min(first + tile, n_times - length + 1) - first
                for origin in (0, spare):
                    start = (origin - first) % length
                    if len(bases) == 2 and len(profile) <= _MAX_SPREAD * length:
                        out[row, k] += _detrend_by_sums(sums, start, last, length)
                    else:
                        out[row, k] += _detrend(
                            profile, start, last, length, bases, column
                        )
                column += length
    return out


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def _fill_profile(values: Array, profile: Array, sums: Array) -> None:
    """Integrate one tile about its own mean, with running sums of y, t y and y^2.

    That differs from the whole profile by a straight line, which detrending removes,
    and keeps the numbers small.
    """
    origin = values[0]
    mean = 0.0
    for i in range(len(values)):
        profile[i] = values[i] - origin
        mean += profile[i]
    mean /= len(values)
    y = level = moment = squares = 0.0
    for i in range(len(values)):
        y += profile[i] - mean
        profile[i] = y
        level, moment, squares = level + y, moment + i * y, squares + y * y
        sums[i + 1, 0], sums[i + 1, 1], sums[i + 1, 2] = level, moment, squares


@njit(cache=True, nogil=True, fastmath={"contract"}, inline="always")
def _detrend_by_sums(sums: Array, start: int, stop: int, length: int) -> float:
    """Do what `_detrend` does for a straight line, in constant time a segment."""
    total, per_level, per_slope = 0.0, 1 / length, 12 / (length * (length**2 - 1.0))
    for at in range(start, stop, length):
        level = sums[at + length, 0] - sums[at, 0]
        slope = sums[at + length, 1] - sums[at, 1] - (at + (length - 1) / 2) * level
        squares = sums[at + length, 2] - sums[at, 2]
        total += max(
            squares - level * level * per_level - slope * slope * per_slope, 0.0
        )
    return total


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, inline="always")
def _detrend(
    profile: Array, start: int, stop: int, length: int, bases: Array, column: int
) -> float:
    """Sum the squared residuals of the segments that begin in [start, stop)."""
    total = 0.0
    line = bases[1, column : column + length]
    for at in range(start, stop, length):
        segment = profile[at : at + length]
        origin = segment[0]
        squares = level = slope = 0.0
        for i in range(length):
            value = segment[i] - origin
            squares += value * value
            level += value
            slope += value * line[i]
        squares -= level * level / length + slope * slope
        for degree in range(2, len(bases)):
            curve = bases[degree, column : column + length]
            weight = 0.0
            for i in range(length):
                weight += (segment[i] - origin) * curve[i]
            squares -= weight * weight
        total += max(squares, 0.0)
    return total
