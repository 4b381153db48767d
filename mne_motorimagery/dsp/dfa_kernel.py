"""The compiled form of the DFA residuals. Imported only when numba is in use."""

import numpy as np

from ._common import Array, kernel

_TILE = 512
# Differences of running sums stay exact enough while a tile is this many segments long.
_MAX_SPREAD = 48
# Rows whose running sums advance together. A row's own sums wait on one another.
_LANES = 16


def squared_residuals(x: Array, scales: Array, bases: Array) -> Array:
    """Sum the squared residuals of all segments, cut from both ends, per scale.

    ``bases`` holds each scale's orthonormal polynomials, one scale after another.
    """
    tile = max(_TILE, 6 * int(scales[-1]))
    # A segment that begins in a tile may end beyond it.
    reach = min(x.shape[1], tile + int(scales[-1]))
    if len(bases) == 2 and len(x) >= _LANES and reach <= _MAX_SPREAD * scales[0]:
        return _side_by_side(x, scales, tile, reach)
    return _row_by_row(x, scales, bases, tile, reach)


@kernel(fastmath={"contract", "reassoc"})
def _row_by_row(x: Array, scales: Array, bases: Array, tile: int, reach: int) -> Array:
    n_rows, n_times = x.shape
    out = np.zeros((n_rows, len(scales)))
    profile = np.empty(reach)
    sums = np.zeros((3, len(profile) + 1))
    for row in range(n_rows):
        for first in range(0, n_times, tile):
            _fill_profile(x[row, first : first + len(profile)], profile, sums)
            column = 0
            for k, length in enumerate(scales):
                last = min(first + tile, n_times - length + 1) - first
                for start in (-first % length, (n_times - first) % length):
                    if len(bases) == 2 and len(profile) <= _MAX_SPREAD * length:
                        out[row, k] += _detrend_by_sums(sums, start, last, length)
                    else:
                        out[row, k] += _detrend(
                            profile, start, last, length, bases, column
                        )
                column += length
    return out


@kernel(fastmath={"reassoc"})
def _mean(values: Array) -> float:
    """Average about the first value, so that a flat signal gives exactly that."""
    total = 0.0
    for i in range(len(values)):
        total += values[i] - values[0]
    return values[0] + total / len(values)


# Each step waits for the last, and a plain sum is quicker than the fused multiply-add
# that this would otherwise inherit from its caller.
@kernel(fastmath=False)
def _fill_profile(values: Array, profile: Array, sums: Array) -> None:
    """Integrate one tile about its own mean, with running sums for `_detrend_by_sums`.

    That differs from the whole profile by a straight line, which detrending removes,
    and keeps the numbers small. The sums are of y, of that sum again, and of y^2.
    """
    mean = _mean(values)
    # Single rows are written faster than a table is.
    first, second, third = sums[0, 1:], sums[1, 1:], sums[2, 1:]
    y = once = twice = squares = 0.0
    for i in range(len(values)):
        y += values[i] - mean
        profile[i] = y
        once, twice, squares = once + y, twice + once, squares + y * y
        first[i], second[i], third[i] = once, twice, squares


@kernel(fastmath={"contract"}, error_model="numpy")
def _detrend_by_sums(sums: Array, start: int, stop: int, length: int) -> float:
    """Do what `_detrend` does for a straight line, in constant time a segment."""
    if start >= stop:
        return 0.0
    levels = slopes = 0.0
    # An unsigned index spares numba its test for counting from the end.
    first = at = np.uint64(start)
    while np.int64(at) < stop:
        end = at + np.uint64(length)
        level = sums[0, end] - sums[0, at]
        # Summing by parts gives minus the moment about the segment's middle.
        slope = sums[1, end] - sums[1, at] - length * sums[0, at]
        slope -= (length - 1) / 2 * level
        levels, slopes, at = levels + level * level, slopes + slope * slope, end
    fitted = (levels + 12 * slopes / (length**2 - 1)) / length
    return max(sums[2, at] - sums[2, first] - fitted, 0.0)


@kernel(fastmath={"contract", "reassoc"}, inline="always")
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


@kernel(error_model="numpy")
def _side_by_side(x: Array, scales: Array, tile: int, reach: int) -> Array:
    """Do what `_row_by_row` does by sums, for `_LANES` rows in each instruction."""
    n_rows, n_times = x.shape
    out = np.empty((n_rows, len(scales)))
    sums = np.zeros((4, (reach + 1) * _LANES))
    steps, totals = np.empty((reach, _LANES)), np.empty(_LANES)
    for row in range(0, n_rows, _LANES):
        # The last rows are joined by some that are done, to fill the lanes.
        rows = slice(min(row, n_rows - _LANES), row + _LANES)
        block, result = x[rows], out[rows]
        result[:] = 0
        for first in range(0, n_times, tile):
            count = min(reach, n_times - first)
            _centre_lanes(block, first, steps[:count])
            _fill_lanes(steps[:count].ravel(), sums[0], sums[1], sums[2], sums[3])
            for k, length in enumerate(scales):
                last = min(first + tile, n_times - length + 1) - first
                for start in (-first % length, (n_times - first) % length):
                    if start < last:
                        _detrend_lanes(sums, start, last, length, totals)
                        for lane in range(_LANES):
                            result[lane, k] += totals[lane]
    return out


@kernel()
def _centre_lanes(x: Array, first: int, steps: Array) -> None:
    """Write one tile of the rows as times x lanes, each about its mean."""
    tile, means = x[:, first:], np.empty(_LANES)
    for lane in range(_LANES):
        means[lane] = _mean(x[lane, first : first + len(steps)])
    for i in range(len(steps)):
        for lane in range(_LANES):
            steps[i, lane] = tile[lane, i] - means[lane]


@kernel()
def _fill_lanes(
    steps: Array, once: Array, twice: Array, squares: Array, profile: Array
) -> None:
    """Make the sums of `_fill_profile`, with a row's next sample `_LANES` further."""
    for i in range(len(steps)):
        y, so_far = profile[i] + steps[i], once[i]
        profile[i + _LANES], once[i + _LANES] = y, so_far + y
        twice[i + _LANES] = twice[i] + so_far
        squares[i + _LANES] = squares[i] + y * y


@kernel(fastmath={"contract"}, error_model="numpy")
def _detrend_lanes(
    sums: Array, start: int, stop: int, length: int, totals: Array
) -> None:
    """Put into ``totals`` what `_detrend_by_sums` gives for each lane."""
    once, twice, squares = sums[0], sums[1], sums[2]
    n_lanes, slope_weight = np.uint64(len(totals)), 12 / (length**2 - 1)
    totals[:] = 0
    for begin in range(start, stop, length):
        at, end = np.uint64(begin * _LANES), np.uint64((begin + length) * _LANES)
        for lane in range(n_lanes):
            level = once[end + lane] - once[at + lane]
            slope = twice[end + lane] - twice[at + lane] - length * once[at + lane]
            slope -= (length - 1) / 2 * level
            totals[lane] += level * level + slope_weight * slope * slope
    for lane in range(n_lanes):
        total = squares[end + lane] - squares[np.uint64(start * _LANES) + lane]
        totals[lane] = max(total - totals[lane] / length, 0.0)
